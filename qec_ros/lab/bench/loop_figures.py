"""What the benchmark of the whole loop measures. Unlike the benchmark, this needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass, field

from qec_ros.lab.bench.intervals import Interval, Ratio

STOCK = "stock"
"""The unencrypted loop in plain rclpy."""
FLOOR = "floor"
"""Three processes that wait and send as ours do, and only pass bytes on."""
RATE = 100
RATES = (125, 250, 375, 500, 750, 1000, 1250, 1500, 2000, 2500, 3000, 4000)
ANSWERED_SHARE = 0.99
TURN_STEPS = 104
"""One key block, so that each turn holds one fetch, as each second of a real run does."""


@dataclass(frozen=True)
class Turns:
    """One loop's samples at `RATE`.

    Attributes:
        latencies_ms: for each turn, the latency of each of its steps.
        cpu_ms_per_step: for each turn, the three roles' CPU time.
    """

    latencies_ms: list[list[float]] = field(default_factory=list)
    cpu_ms_per_step: list[float] = field(default_factory=list)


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
class PacedArm:
    """The arm of `WholeArm` on the same joint states, with a lower `rate` and a `command_rate`.

    Attributes:
        answered_share: of the joint states, those that had a command within two periods.
        cpu_ms_per_step: for each joint state.
        interval: of the share that was not answered so.
        cpu_interval: of its CPU time over that of `WholeArm`.
    """

    rate: int
    link_delay_ms: float
    answered_share: float
    cpu_ms_per_step: float
    interval: Interval | None
    cpu_interval: Interval | None


@dataclass(frozen=True)
class WholeArm:
    """A loop with an arm's dynamics and a `link_delay`, against the clock.

    Attributes:
        on_time_share: of its commands, those that came within the step that they were due in.
        applied_share: those that came at all.
        interval: of the share that was not on time.
    """

    joints: int
    rate: int
    link_delay_ms: float
    steps: int
    on_time_share: float
    applied_share: float
    cpu_ms_per_step: float
    interval: Interval | None = None
    paced: PacedArm | None = None


@dataclass(frozen=True)
class LoopSpeed:
    """Each by loop: `STOCK`, `FLOOR`, or a cipher. `whole_arm` is None without Pinocchio."""

    pace: dict[str, Pace]
    highest_rate: dict[str, HighestRate]
    memory: dict[str, Memory]
    whole_arm: WholeArm | None = None
    ratios: list[Ratio] = field(default_factory=list)
