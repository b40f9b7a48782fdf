"""The time, as a role is given it with each message."""

from __future__ import annotations


class Now:
    """One reading of the clocks, in nanoseconds.

    Attributes:
        steady_ns: the clock that wake-ups are set on. It is never set, and runs on in a sleep.
        system_ns: the system clock, which frames carry. It can be set back.
        simulated_ns: the latest /clock with `use_sim_time`; otherwise None.
        ros_ns: the time that stamps are in.
        plant_ns: the time that passes for the plant, in which timeouts and delays are measured.
    """

    __slots__ = ("plant_ns", "ros_ns", "simulated_ns", "steady_ns", "system_ns")

    def __init__(self, steady_ns: int, system_ns: int, simulated_ns: int | None = None) -> None:
        self.steady_ns, self.system_ns, self.simulated_ns = steady_ns, system_ns, simulated_ns
        self.ros_ns = system_ns if simulated_ns is None else simulated_ns
        self.plant_ns = steady_ns if simulated_ns is None else simulated_ns


def begins_a_step(stamp_ns: int, command_period: float, commands_a_step: int) -> bool:
    """In lockstep, tell by its stamp whether a joint state is one that the sensor encrypts."""
    return commands_a_step == 1 or stamp_ns // nanoseconds(command_period) % commands_a_step == 0


def nanoseconds(seconds: float) -> int:
    """Return a duration in whole nanoseconds."""
    return round(1e9 * seconds)
