"""The audit's estimators on 15 runs of the default arm. It prints a table of docs/security.md."""

import numpy as np
from hand_stepped import HandStepped

from qec_ros.ciphers.quantized import _logs
from qec_ros.config.resolve import load_loop
from qec_ros.loop.frames import parse_frame
from qec_ros.recording.audit.estimates import estimate_sizes, estimate_trajectory
from qec_ros.recording.audit.evidence import KeyRange

RUNS, STEPS = 15, 400
NAMES = ("key_bits", "bandwidth_bits", "alpha", "key_error_rate")
ROWS = [(4, 16, 0.1, 0), (8, 24, 1, 0), (16, 32, 1, 0)]


def run_errors(row):
    """Return each run's errors: of the angle's size, of it at a median step, of the trajectory."""
    truth, words = np.empty((2, STEPS, 3, RUNS))
    for seed in range(RUNS):
        loop = load_loop(**dict(zip(NAMES, row, strict=True)), cipher="quantized", seed=seed)
        offline, state = HandStepped(loop.settings), np.array([1.0, 0, 0])
        for step in range(STEPS):
            truth[step, :, seed] = state
            state = loop.plant.model.step(state, offline.step(state.tolist()))
            payload = parse_frame(offline.state_frame).payload
            words[step, :, seed] = _logs(payload, 3, loop.settings.bandwidth_bits)
    keys = KeyRange.of(loop.settings.cipher_parameters)
    angle = np.abs(truth[:, 0])
    size_misses = estimate_sizes(words, keys)[:, 0] - angle
    path = estimate_trajectory(words, keys, loop.plant.model, loop.gain)
    path_misses = path * np.sign((path * truth).sum(axis=(0, 1))) - truth
    return (
        np.linalg.norm(size_misses, axis=0) / np.linalg.norm(angle, axis=0),
        np.median(np.abs(size_misses) / angle, axis=0),
        np.linalg.norm(path_misses, axis=(0, 1)) / np.linalg.norm(truth, axis=(0, 1)),
    )


if __name__ == "__main__":
    for row in ROWS:
        cells = [f"{100 * np.median(e):.2g}% ({100 * e.max():.2g}%)" for e in run_errors(row)]
        print("| " + " | ".join([*map(str, row), *cells]) + " |")
