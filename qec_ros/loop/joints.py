"""The loop's state in a `sensor_msgs/JointState`, with joints matched by name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from qec_ros.errors import InputError

FIELDS = ("position", "velocity", "effort")
WAITING = "waiting"
"""The `frame_id` of a simulated plant that has not started. Such a state is not encrypted."""


class UnusableSample(ValueError):
    """A joint state lacks a value that the loop needs. The message names it, but holds no value."""


class JointSample(NamedTuple):
    """The fields of a `sensor_msgs/JointState`, but for its stamp."""

    frame_id: str
    name: Sequence[str]
    position: Sequence[float]
    velocity: Sequence[float]
    effort: Sequence[float]


class StateReader(Protocol):
    """Makes the loop's state of a joint state."""

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the state at the sample's time, or raise `UnusableSample`."""


class StateFields:
    """Picks each state from one field of one joint, given as `joint/field`."""

    def __init__(self, state_fields: Sequence[str]) -> None:
        self.places = [entry.rpartition("/")[::2] for entry in state_fields]
        if any(field not in FIELDS for _, field in self.places):
            raise InputError(f"state_fields: each must be joint/field, with a field of {FIELDS}")

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the state, or raise `UnusableSample`."""
        index = {name: at for at, name in enumerate(sample.name)}
        state = []
        for joint, field in self.places:
            try:
                state.append(getattr(sample, field)[index[joint]])
            except (KeyError, IndexError):
                raise UnusableSample(f"joint_states has no {field} of {joint}") from None
        return state
