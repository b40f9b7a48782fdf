import pytest

from qec_ros.clock import Now
from qec_ros.config.role_settings import Timing
from qec_ros.config.table import Settings
from qec_ros.loop.watchdog import ClockWatchdog

MS = 1_000_000


def test_the_safe_command_is_due_once_the_last_allowed_step_is_half_a_period_overdue():
    dog = ClockWatchdog(Timing.of(Settings(rate=100, max_missed_steps=8)))
    assert dog.cause
    dog.feed_at(Now(1000 * MS, 0))
    assert (dog.check(Now(1084 * MS, 0)), dog.cause) == (1085 * MS, "")
    assert (dog.check(Now(1085 * MS, 0)), dog.cause) == (1095 * MS, "no good command for 8 steps")
    dog.feed_at(Now(1090 * MS, 0))
    assert not dog.cause


@pytest.mark.parametrize(
    ("wall_ms", "simulated_ms", "cause"),
    [
        (900, 100, ""),  # A slow simulator misses no step.
        (10, 105, "no good command for 10 steps"),
        (1000, 0, "simulated time is paused"),
        (10, -4000, "simulated time jumped back"),
    ],
)
def test_on_simulated_time_steps_are_counted_in_that_time(wall_ms, simulated_ms, cause):
    dog = ClockWatchdog(Timing.of(Settings(use_sim_time=True)))
    dog.check(fed := Now(50_000 * MS, 0, 5000 * MS))
    dog.feed_at(fed)
    dog.check(Now((50_000 + wall_ms) * MS, 0, (5000 + simulated_ms) * MS))
    assert dog.cause == cause
