"""The topics that the sensor's filters need. Both are plaintext, and stay on the robot's side.

`applied_feedback` is a `std_msgs/Float64MultiArray` from the actuator: the feedback's share of each
command that it sends. Its label is the stamp of the step from which the command acts, or "safe",
or "waiting" for the safe command of an actuator that has yet to apply any other.

`set_point` is a `sensor_msgs/JointState`, whose positions are for the outputs y0, y1 and so on.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from qec_ros.errors import InputError
from qec_ros.loop.actuator import Command
from qec_ros.loop.commands import SAFE_LABEL, EffortWriter, label_of
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.filters import Filters, moved_set_point
from qec_ros.loop.joint_sample import WAITING
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.host import Host
from qec_ros.settings.kinds import show
from qec_ros.settings.table import TABLE


class AppliedFeedback:
    """The actuator's end of `applied_feedback`."""

    def __init__(self, host: Host, compensation: Compensation) -> None:
        self._compensation = compensation
        self._host = host
        self._writer = EffortWriter(host.settings.cipher_parameters.inputs)
        self._publisher = host.node.create_publisher(
            Float64MultiArray, topics.APPLIED_FEEDBACK, topics.RECENT
        )
        self._safe_label = WAITING

    def first_step_of(self, command: Command) -> int:
        """Return the stamp of the step in which a command that is sent now begins to act."""
        settings = self._host.settings
        age_ns = time.time_ns() - command.sent_time_ns
        if settings.use_sim_time:
            age_ns = self._host.spinner.now_ns() - command.sample_time_ns
        late = min(max(int(age_ns / 1e9 * settings.rate), 0), settings.max_missed_steps)
        return command.sample_time_ns + round((settings.delay_steps or late) * 1e9 / settings.rate)

    def publish(self, inputs: list[float], from_ns: int | None) -> None:
        """Say what acts from the step with this stamp on. With none it is the safe command."""
        if from_ns is not None:
            self._safe_label = SAFE_LABEL
        label = self._safe_label if from_ns is None else str(from_ns)
        self._publisher.publish(self._writer.write(label, self._compensation.feedback_in(inputs)))


class Filtering:
    """The sensor's end of both topics. `on_heard` is called after each word from the actuator."""

    def __init__(self, host: Host, filters: Filters, on_heard: Callable[[], None]) -> None:
        self._host = host
        self.filters = filters
        self._on_heard = on_heard
        self._heard_ns: int | None = None
        self._kept = host.run_folder and host.run_folder.path / "set_point"
        if host.settings.filter_poles:
            host.spinner.subscribe(
                Float64MultiArray, topics.APPLIED_FEEDBACK, self._on_applied, topics.RECENT
            )
        if host.settings.state_fields is not None:
            if self._kept:  # A sensor that is started again must not send the plant back.
                with suppress(OSError, InputError):
                    kept = TABLE["set_point"].read(self._kept.read_text())
                    filters.set_point = kept or filters.set_point
            hear_set_points(host, lambda: filters.set_point, self._move, counts=True)

    def lacks_input_before(self, time_ns: int) -> bool:
        """In lockstep, tell whether the input of the step before this one has yet to be heard."""
        last_ns = self.filters.time_ns
        return bool(self._host.settings.filter_poles) and last_ns not in (
            None,
            time_ns,
            self._heard_ns,
        )

    def _on_applied(self, message: Any, _: object) -> None:
        label, feedback, filters = label_of(message)[:20], list(message.data), self.filters
        is_known = label.isdecimal() or label in (SAFE_LABEL, WAITING)
        if (
            not is_known
            or len(feedback) != self._host.settings.inputs
            or not math.hypot(*feedback) < 1e100
        ):
            self._host.faults.count("bad_feedback", "a message on applied_feedback is malformed")
            return
        if label == SAFE_LABEL and not filters.has_run:  # This sensor has joined a running loop.
            filters.forget()
        filters.has_run |= label != WAITING
        self._heard_ns = int(label) if label.isdecimal() else None
        filters.hear(feedback, self._heard_ns)
        self._on_heard()

    def _move(self, set_point: Sequence[float]) -> None:
        self.filters.set_point = set_point
        if self._kept:
            with suppress(OSError):
                self._kept.write_text(show(list(set_point)))


def hear_set_points(
    host: Host,
    present: Callable[[], Sequence[float]],
    move: Callable[[Sequence[float]], None],
    counts: bool = False,
) -> None:
    """Call `move` with each sound set point. A node that `counts` reports the others."""

    def on_message(message: Any, _: object) -> None:
        try:
            move(moved_set_point(present(), message.name, message.position))
        except InputError as error:
            if counts:
                host.faults.count("reference_refused", f"{topics.SET_POINT}: {error}")

    host.spinner.subscribe(JointState, topics.SET_POINT, on_message, topics.RELIABLE)
