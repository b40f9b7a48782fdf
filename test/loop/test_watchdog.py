from types import SimpleNamespace

import pytest

from qec_ros.loop import watchdog
from qec_ros.settings.table import Settings


@pytest.fixture
def clocks(monkeypatch):
    now = SimpleNamespace(wall=50.0, simulated_ns=0)
    monkeypatch.setattr(watchdog, "time", SimpleNamespace(monotonic=lambda: now.wall))
    return now


def test_the_safe_command_is_due_after_the_stated_steps_and_no_later(clocks):
    dog = watchdog.Watchdog(Settings(rate=64, max_missed_steps=8), lambda: 0)
    assert dog.cause
    dog.feed()
    clocks.wall += 7 / 64
    wait = dog.check()
    assert (dog.cause, wait) == ("", 1 / 64)
    clocks.wall += wait
    assert (dog.check(), dog.cause) == (1 / 64, "no good command for 8 steps")
    dog.feed()
    assert not dog.cause


@pytest.mark.parametrize(
    ("wall", "simulated", "cause"),
    [
        (0.9, 0.09, ""),  # A slow simulator misses no step.
        (0.01, 0.1, "no good command for 10 steps"),
        (1.0, 0.0, "simulated time is paused"),
        (0.01, -4.0, "simulated time jumped back"),
    ],
)
def test_on_simulated_time_steps_are_counted_in_that_time(clocks, wall, simulated, cause):
    dog = watchdog.Watchdog(Settings(use_sim_time=True), lambda: clocks.simulated_ns)
    clocks.simulated_ns = 5 * 10**9
    dog.check()
    dog.feed()
    clocks.wall += wall
    clocks.simulated_ns += round(simulated * 1e9)
    dog.check()
    assert dog.cause == cause
