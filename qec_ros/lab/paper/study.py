"""What the experiments share: the loop they start from, and the form of their results."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qec_ros.analysis.simulation import DEFAULT_DURATION
from qec_ros.analysis.stability import require_stable
from qec_ros.analysis.threshold import model_and_gain
from qec_ros.config.load import load_settings
from qec_ros.config.plant_section import NOISES
from qec_ros.config.resolve import Loop, read_loop
from qec_ros.config.secrecy import idle_settings
from qec_ros.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_RUNS = 100_000
_LEAST_STEPS = 500
TAKEN = (
    *("plant", "controller", "gain", "gain_bounds", "state_bounds", "input_limit", "rate"),
    *("duration", "key_bits", "alpha", "privacy_zeta", "seed", "allow_unstable"),
    *("initial_state", "input_range"),
)
"""The settings that the experiments take from the user. They choose the others themselves."""


@dataclass(frozen=True, eq=False)
class Result:
    """One experiment's table, its figure if it has one, and how to read them."""

    title: str
    method: str
    header: list[str]
    rows: list[list[Any]]
    figure: Figure | None = None
    left_out: list[str] = field(default_factory=list)
    digits: int = 3


class Study:
    """The loop on which `reproduce` runs the paper's experiments.

    Its cipher is the paper's `quantized`, its keys are free of errors, and its seed is 1 unless one
    is given.

    Args:
        runs: the runs behind each curve, from 1 to 100,000. Slower experiments take fewer.
        **settings: as for `load_loop`. With none, it is the paper's arm.

    Attributes:
        base: that loop.
        unused: the settings that were given and that no experiment takes.

    Raises:
        InputError: a setting is refused, or the loop is unstable or starts at rest.
    """

    def __init__(self, runs: int = 1000, **settings: object) -> None:
        if not 1 <= runs <= MAX_RUNS:
            raise InputError(f"runs: must be from 1 to {MAX_RUNS:,}, not {runs}")
        given = load_settings(settings)
        self.runs = runs
        self.unused = sorted(given.given - {*TAKEN, "config"})
        self._settings: dict[str, object] = {"cipher": "quantized", "seed": 1, "key_error_rate": 0}
        self._settings |= {name: getattr(given, name) for name in TAKEN if name in given.given}
        if given.plant:  # The experiments are about the cipher's errors alone.
            self._settings["plant"] = {k: v for k, v in given.plant.items() if k not in NOISES}
        self._settings.setdefault("duration", max(DEFAULT_DURATION, _LEAST_STEPS / given.rate))
        self.base = self.loop()
        if self.base.law.mpc:
            raise InputError("controller: the paper's experiments are for a linear law, not mpc")
        self.model, self.gain = model_and_gain(self.base)
        require_stable(self.base)
        if not any(self.base.plant.initial_state):
            raise InputError("plant: initial_state is zero, so the experiments would show nothing")

    def loop(self, **changes: object) -> Loop:
        """Return the loop with these settings changed. None restores a setting's default."""
        settings = self._settings | changes
        idle = idle_settings(str(settings["cipher"]))
        return read_loop(
            {
                name: value
                for name, value in settings.items()
                if value is not None and name not in idle
            }
        )

    def generator(self) -> np.random.Generator:
        """Return a new generator from the seed, so that no experiment depends on another."""
        return np.random.default_rng(self.base.settings.seed)
