"""Encrypted control over ROS 2, with keys from quantum key distribution."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# The public API, which docs/python.md lists. A name is loaded when it is first used, so that a node
# carries only what it needs.
_API = {
    "recording.audit.attacks": ["Findings"],
    "analysis.batch": ["Runs", "simulate_runs"],
    "analysis.check": ["Check", "check_loop"],
    "analysis.design": ["Design", "NoDesign", "design_loop"],
    "lab.paper.reproduce": ["reproduce"],
    "lab.paper.study": ["Study"],
    "analysis.simulation": ["Simulation", "simulate"],
    "analysis.stability": ["require_stable"],
    "analysis.sweep": ["Sweep"],
    "analysis.threshold": ["key_error_threshold", "mean_squares"],
    "recording.traffic": ["Traffic"],
    "recording.bags.api": ["audit_bag", "read_bag"],
    "analysis.physics": ["PhysicsRun", "simulate_physics"],
    "analysis.sealing": ["Sealing", "seal_loop"],
    "ciphers": [
        "CIPHERS",
        "CipherError",
        "CipherParameters",
        "FailedCheck",
        "SealedLaw",
        "draw_key",
        "make_decryptor",
        "make_encryptor",
        "make_evaluator",
        "seal",
    ],
    "errors": ["InputError", "KeyAbort", "QecError", "RunError"],
    "config.resolve": ["Loop", "load_loop"],
}

if TYPE_CHECKING:
    from qec_ros.analysis.batch import Runs as Runs
    from qec_ros.analysis.batch import simulate_runs as simulate_runs
    from qec_ros.analysis.check import Check as Check
    from qec_ros.analysis.check import check_loop as check_loop
    from qec_ros.analysis.design import Design as Design
    from qec_ros.analysis.design import NoDesign as NoDesign
    from qec_ros.analysis.design import design_loop as design_loop
    from qec_ros.analysis.physics import PhysicsRun as PhysicsRun
    from qec_ros.analysis.physics import simulate_physics as simulate_physics
    from qec_ros.analysis.sealing import Sealing as Sealing
    from qec_ros.analysis.sealing import seal_loop as seal_loop
    from qec_ros.analysis.simulation import Simulation as Simulation
    from qec_ros.analysis.simulation import simulate as simulate
    from qec_ros.analysis.stability import require_stable as require_stable
    from qec_ros.analysis.sweep import Sweep as Sweep
    from qec_ros.analysis.threshold import key_error_threshold as key_error_threshold
    from qec_ros.analysis.threshold import mean_squares as mean_squares
    from qec_ros.ciphers import CIPHERS as CIPHERS
    from qec_ros.ciphers import CipherError as CipherError
    from qec_ros.ciphers import CipherParameters as CipherParameters
    from qec_ros.ciphers import FailedCheck as FailedCheck
    from qec_ros.ciphers import SealedLaw as SealedLaw
    from qec_ros.ciphers import draw_key as draw_key
    from qec_ros.ciphers import make_decryptor as make_decryptor
    from qec_ros.ciphers import make_encryptor as make_encryptor
    from qec_ros.ciphers import make_evaluator as make_evaluator
    from qec_ros.ciphers import seal as seal
    from qec_ros.config.resolve import Loop as Loop
    from qec_ros.config.resolve import load_loop as load_loop
    from qec_ros.errors import InputError as InputError
    from qec_ros.errors import KeyAbort as KeyAbort
    from qec_ros.errors import QecError as QecError
    from qec_ros.errors import RunError as RunError
    from qec_ros.lab.paper.reproduce import reproduce as reproduce
    from qec_ros.lab.paper.study import Study as Study
    from qec_ros.recording.audit.attacks import Findings as Findings
    from qec_ros.recording.bags.api import audit_bag as audit_bag
    from qec_ros.recording.bags.api import read_bag as read_bag
    from qec_ros.recording.traffic import Traffic as Traffic
else:
    __all__ = [name for names in _API.values() for name in names]

    def __getattr__(name: str) -> object:
        for module, names in _API.items():
            if name in names:
                return getattr(importlib.import_module(f"qec_ros.{module}"), name)
        raise AttributeError(f"module 'qec_ros' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
