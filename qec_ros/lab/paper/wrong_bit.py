"""What one wrong bit in the actuator's key does to each scheme."""

from __future__ import annotations

from typing import Any

import numpy as np

from qec_ros.ciphers import CipherError
from qec_ros.lab.paper.schemes import Classical, schemes
from qec_ros.lab.paper.study import Result, Study

_RUNS_PER_SLOW_TRIAL = 20


def wrong_bit(study: Study) -> Result:
    """Decrypt the same commands with the right key, and with one random bit of it flipped."""
    found, left_out = schemes(study)
    bounds = np.array(study.base.settings.state_bounds)
    rows: list[list[Any]] = []
    for scheme in found:
        trials = max(2, study.runs // (_RUNS_PER_SLOW_TRIAL if scheme.is_slow else 1))
        states = study.generator().uniform(-0.5, 0.5, (trials, len(bounds))) * bounds
        size = np.sqrt(np.mean(np.sum((states @ study.gain.T) ** 2, axis=1))) or 1.0
        changes = []
        for state, key in zip(states.tolist(), scheme.keys(trials), strict=True):
            command = scheme.evaluate(scheme.encrypt(state, *key))
            right = scheme.decrypt(command, *key)
            try:
                wrong = scheme.decrypt_with_wrong_bit(command, key)
            except CipherError:
                continue
            changes.append(np.linalg.norm(np.subtract(wrong, right)) / size)
        spread = np.percentile(changes, [50, 95]).tolist() if changes else [None, None]
        lasts = "every step" if isinstance(scheme, Classical) else "one step"
        rows.append([scheme.name, trials, 1 - len(changes) / trials, *spread, lasts])
    return Result(
        "One wrong key bit",
        "Each trial takes a random state within half its bounds. A command is lost when its tag "
        "or check fails, or it decrypts out of range. Otherwise the input changes, here relative "
        "to the rms of K x. A long-lived key stays wrong until it is replaced.",
        ["scheme", "trials", "share lost", "median change", "95th percentile", "affects"],
        rows,
        left_out=left_out,
    )
