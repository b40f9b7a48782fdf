"""What only the robot's side has of a running loop: its motion, and its reference."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from qec_ros.arm.joint_sample import WAITING, JointSample
from qec_ros.config import values
from qec_ros.errors import InputError
from qec_ros.recording.traffic import printable
from qec_ros.recording.watch.series import Series

SIGNALS_SHOWN = 7
_LEAST_SPAN = 0.1
"""Of the plot of positions, so that a still arm does not seem to swing."""
_LONGEST_NAME = 40


class RobotView:
    """Follows the plaintext topics. Times are in seconds.

    Attributes:
        motion: the first signals and their references. `error` is the first one's distance from
            its own, `distance` the largest of all, and `low` and `high` keep the plot's span.
        shows_follower: whether the signals are a follower's, and the references its leader's.
    """

    def __init__(self) -> None:
        places = range(SIGNALS_SHOWN)
        columns = (f"{kind}{i}" for kind in ("position", "reference") for i in places)
        self.motion = Series(*columns, "error", "distance", "low", "high")
        self.shows_follower = self.is_of_a_leader = False
        self._joints: tuple[str, ...] = ()
        self._follower_joints: tuple[str, ...] = ()
        self._shown: tuple[str, ...] = ()
        self._reference: dict[str, float] = {}

    @property
    def names(self) -> list[str]:
        """Of the signals in `motion`, fit to print."""
        return [printable(name, _LONGEST_NAME) for name in self._shown]

    @property
    def _names(self) -> tuple[str, ...]:
        return self._follower_joints if self.shows_follower else self._joints

    def on_parameters(self, parameters: Mapping[str, object]) -> None:
        """Learn from a node's parameters which joints the loop drives, and where to."""
        self._joints, self._reference, self.is_of_a_leader = (), {}, False
        with suppress(InputError):
            if plant := parameters.get("plant"):
                section = values.section(plant)
                self._joints = joints = values.entry(section, "joints", values.names)
                self.is_of_a_leader = section.get("type") == "leader"
                self._follower_joints = values.optional(
                    section, "follower_joints", values.names, joints
                )
            elif fields := parameters.get("state_fields"):  # A built-in plant
                places = [field.rpartition("/")[::2] for field in values.names(fields)]
                wanted = values.numbers(parameters.get("set_point") or [0.0] * len(places))
                pairs = zip(places, wanted, strict=False)
                self._reference = {name: at for (name, kind), at in pairs if kind == "position"}
                self._joints = tuple(self._reference)

    def on_reference(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Take the reference of these joints, or with no names that of each of the loop's own."""
        pairs = zip(names or self._names, positions, strict=False)
        self._reference |= {name: position for name, position in pairs if name in self._names}

    def on_joint_state(self, sample: JointSample, time: float) -> None:
        """Take a joint state. One that has none of the loop's joints is another driver's."""
        positions = dict(zip(sample.name, sample.position, strict=False))
        shown = (self._names or tuple(positions))[:SIGNALS_SHOWN]
        if sample.frame_id == WAITING or not positions.keys() & shown:
            return
        self._shown, padding = shown, [math.nan] * (SIGNALS_SHOWN - len(shown))
        measured = [positions.get(name, math.nan) for name in shown]
        wanted = [self._reference.get(name, math.nan) for name in shown]
        errors = [abs(q - reference) for q, reference in zip(measured, wanted, strict=True)]
        span = measured[0] - _LEAST_SPAN / 2, measured[0] + _LEAST_SPAN / 2
        self.motion.add(
            time, [*measured, *padding, *wanted, *padding, errors[0], max(errors), *span]
        )
