"""What only the robot's side has of a running loop: its motion, its reference and its status."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from qec_ros.arm.joint_sample import WAITING, JointSample
from qec_ros.config import values
from qec_ros.config.table import ACTUATOR, SENSOR
from qec_ros.errors import InputError
from qec_ros.faults import FRAME_FAULTS
from qec_ros.recording.bags.diagnostics import NodeStatus
from qec_ros.recording.traffic import printable
from qec_ros.recording.watch.series import Series

SIGNALS_SHOWN = 7
_LONGEST_NAME = 40


class RobotView:
    """Follows the plaintext topics. Times are in seconds.

    Attributes:
        motion: the first signals and their references, and the first one's distance from its own.
        statuses: the latest of the sensor and of the actuator.
    """

    def __init__(self) -> None:
        places = range(SIGNALS_SHOWN)
        columns = (f"{kind}{i}" for kind in ("position", "reference") for i in places)
        self.motion = Series(*columns, "error")
        self.statuses: dict[str, NodeStatus] = {}
        self._joints: tuple[str, ...] = ()
        self._shown: tuple[str, ...] = ()
        self._reference: dict[str, float] = {}

    @property
    def names(self) -> list[str]:
        """Of the signals in `motion`, fit to print."""
        return [printable(name, _LONGEST_NAME) for name in self._shown]

    @property
    def rejected_answers(self) -> int:
        """How many frames the actuator has refused as forged, damaged or repeated."""
        counts = (self.figure(ACTUATOR, fault.value) for fault in FRAME_FAULTS)
        return sum(round(count) for count in counts if count)

    @property
    def key_seconds(self) -> float | None:
        """For how long the sensor's stock of key will last."""
        steps, rate = self.figure(SENSOR, "key_steps_left"), self.figure(SENSOR, "rate")
        return steps / rate if steps is not None and rate else None

    def figure(self, node: str, name: str) -> float | None:
        """Return a number from a node's latest status, if it has one."""
        with suppress(KeyError, InputError):
            return values.number(self.statuses[node].values[name])
        return None

    def on_parameters(self, parameters: Mapping[str, object]) -> None:
        """Learn from the sensor's parameters which joints the loop drives, and where to."""
        self._joints, self._reference = (), {}
        with suppress(InputError):
            if plant := parameters.get("plant"):
                self._joints = values.entry(values.section(plant), "joints", values.names)
            elif fields := parameters.get("state_fields"):  # A built-in plant
                places = [field.rpartition("/")[::2] for field in values.names(fields)]
                wanted = values.numbers(parameters.get("set_point") or [0.0] * len(places))
                pairs = zip(places, wanted, strict=False)
                self._reference = {name: at for (name, kind), at in pairs if kind == "position"}
                self._joints = tuple(self._reference)

    def on_reference(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Take the reference of these joints, or with no names that of each of the loop's own."""
        pairs = zip(names or self._joints, positions, strict=False)
        self._reference |= {name: position for name, position in pairs if name in self._joints}

    def on_joint_state(self, sample: JointSample, time: float) -> None:
        """Take a joint state. One that has none of the loop's joints is another driver's."""
        positions = dict(zip(sample.name, sample.position, strict=False))
        shown = (self._joints or tuple(positions))[:SIGNALS_SHOWN]
        if sample.frame_id == WAITING or not positions.keys() & shown:
            return
        self._shown, padding = shown, [math.nan] * (SIGNALS_SHOWN - len(shown))
        measured = [positions.get(name, math.nan) for name in shown]
        wanted = [self._reference.get(name, math.nan) for name in shown]
        self.motion.add(
            time, [*measured, *padding, *wanted, *padding, abs(measured[0] - wanted[0])]
        )

    def on_status(self, status: NodeStatus) -> None:
        """Take a status from the loop's own namespace."""
        if status.name in (SENSOR, ACTUATOR):
            self.statuses[status.name] = status
