"""The time, as a role is given it with each message."""

from __future__ import annotations

from typing import NamedTuple


class Now(NamedTuple):
    """One reading of the clocks, in nanoseconds.

    Attributes:
        steady_ns: the monotonic clock, which wake-ups are set on.
        system_ns: the system clock, which frames carry. It can be set back.
        simulated_ns: the latest /clock with `use_sim_time`; otherwise None.
    """

    steady_ns: int
    system_ns: int
    simulated_ns: int | None = None

    @property
    def ros_ns(self) -> int:
        """The time that stamps are in."""
        return self.system_ns if self.simulated_ns is None else self.simulated_ns

    @property
    def plant_ns(self) -> int:
        """The time that passes for the plant, in which timeouts and delays are measured."""
        return self.steady_ns if self.simulated_ns is None else self.simulated_ns


def nanoseconds(seconds: float) -> int:
    """Return a duration in whole nanoseconds."""
    return round(1e9 * seconds)
