"""What the benchmark of the whole loop measures. Unlike the benchmark, this needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass

STOCK = "stock"
"""The unencrypted loop in plain rclpy."""
FLOOR = "floor"
"""Three processes that wait and send as ours do, and only pass bytes on."""
RATE = 100
RATES = (125, 250, 375, 500, 750, 1000, 1250, 1500, 2000, 2500, 3000, 4000)
ANSWERED_SHARE = 0.99


@dataclass(frozen=True)
class Pace:
    """One loop at `RATE`. Latency runs from sending a joint state to hearing its command."""

    steps: int
    median_ms: float
    p99_ms: float
    cpu_ms_per_step: float
    first_command_s: float


@dataclass(frozen=True)
class Memory:
    """Each role's resident megabytes after `steps` steps, and by how much they grew over them."""

    steps: int
    megabytes: dict[str, float]
    growth_megabytes: dict[str, float]


@dataclass(frozen=True)
class HighestRate:
    """The highest of `RATES` at which `ANSWERED_SHARE` of the steps were answered; 0 if none.

    Attributes:
        before_stale: within the default `max_missed_steps`, after which a command is dropped.
        within_one_step: before the next state was due.
    """

    before_stale: int
    within_one_step: int


@dataclass(frozen=True)
class WholeArm:
    """A loop with an arm's dynamics and a `link_delay`, against the clock.

    Attributes:
        on_time_share: of its commands, those that came within the step that they were due in.
        applied_share: those that came at all.
    """

    joints: int
    rate: int
    link_delay_ms: float
    steps: int
    on_time_share: float
    applied_share: float
    cpu_ms_per_step: float


@dataclass(frozen=True)
class LoopSpeed:
    """Each by loop: `STOCK`, `FLOOR`, or a cipher. `whole_arm` is None without Pinocchio."""

    pace: dict[str, Pace]
    highest_rate: dict[str, HighestRate]
    memory: dict[str, Memory]
    whole_arm: WholeArm | None = None
