"""What the benchmark of the whole loop measures. Unlike the benchmark, this needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass

STOCK = "stock"
"""The unencrypted loop in plain rclpy."""
RATE = 100
RATES = (250, 500, 750, 1000, 1250, 1500, 2000, 2500, 3000, 4000)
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
class LoopSpeed:
    """By loop: `STOCK`, or a cipher.

    Attributes:
        highest_rate: the highest of `RATES` at which `ANSWERED_SHARE` of the steps were answered
            within one period; 0 if none.
    """

    pace: dict[str, Pace]
    highest_rate: dict[str, int]
    memory: dict[str, Memory]
