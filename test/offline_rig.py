"""The offline runner around a built-in plant, for tests that need no arm."""

from qec_ros import load_loop
from qec_ros.sim.runner import Runner

EQUAL_KEYS = {"key_source": "bell", "key_error_rate": 0, "seed": 1}
STABLE = {  # It comes to no harm while the loop is down.
    "plant": {"type": "linear", "continuous": True, "A": [[-1]], "B": [[1]]},
    "gain": [-1],
    "state_bounds": 2,
}


def runner_of(**settings):
    return Runner(load_loop(**EQUAL_KEYS | settings))


def listen(runner, kind):
    """Return a list that gains each message of this kind."""
    runner.network.listen(kind, (heard := []).append)
    return heard
