"""The `actuator_decryptor` node: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import math
import sys
import time
from contextlib import suppress
from functools import partial

from std_msgs.msg import Float64MultiArray

from qec_ros.keys.link_keys import COMMAND_HOP
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.commands import HELD_LABEL, SAFE_LABEL, EffortWriter
from qec_ros.loop.emulation import EmulatedLink
from qec_ros.loop.schedule import ClockSchedule, StepSchedule
from qec_ros.loop.scorecard import ACTUATOR_FILE, ActuatorOutcome
from qec_ros.msg import CommandCiphertext
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.diagnostics import ERROR, OK, WARN, Status
from qec_ros.nodes.plumbing.failsafe import Failsafe
from qec_ros.nodes.plumbing.filter_topics import AppliedFeedback
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.key_exchange import Collector
from qec_ros.nodes.plumbing.robot_topics import Takers, open_compensation
from qec_ros.settings.table import ACTUATOR


class ActuatorDecryptor:
    """Turns `command_ciphertext` into `effort_commands`."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._settings = settings = host.settings
        compensation = open_compensation(host)
        self._actuator = Actuator(
            settings,
            compensation,
            host.link_key(COMMAND_HOP),
            host.faults,
            time.time_ns(),
            host.sealed_law("robot"),
        )
        self._writer = EffortWriter(settings.cipher_parameters.inputs)
        self._by_clock = ClockSchedule(settings, self._actuator)
        self._by_step = StepSchedule(
            settings, EmulatedLink(settings) if settings.emulate_link else None
        )
        self._now_ns = host.spinner.now_ns if settings.use_sim_time else time.monotonic_ns
        self._wakes_ns: int | None = None
        self._trouble = ""
        self._efforts = host.node.create_publisher(
            Float64MultiArray, topics.EFFORT_COMMANDS, topics.RELIABLE
        )
        self._applied = AppliedFeedback(host, compensation) if settings.filter_poles else None
        self._takers = Takers(host, [self._efforts])
        frames = host.spinner.subscribe(
            CommandCiphertext,
            topics.COMMAND_CIPHERTEXT,
            self._on_lockstep_frame if settings.lockstep else self._on_frame,
            topics.ciphertext_input(settings.lockstep),
            raw=True,
            node=host.link,
        )
        self._collector = Collector(host, self._actuator, lambda: frames.get_publisher_count() > 0)
        self._failsafe = Failsafe(host, compensation, self._send)
        host.cleanup.callback(self._leave_outcome)

    def status(self) -> Status:
        """Say whether the safe command is being sent and why, and how the link is doing."""
        keys, round_trips = self._actuator.keys, self._by_clock.round_trips
        cause = self._actuator.braking or round_trips.problem or self._failsafe.watchdog.cause
        figures: dict[str, object] = {
            "frames": self._actuator.steps,
            "safe": bool(cause),
            "key_steps_left": 0 if keys is None else keys.steps_left,
        }
        if link := round_trips.figures():
            figures |= {name: round(value, 6) for name, value in link._asdict().items()}
        if round_trips.is_too_slow:
            self._host.faults.count("link_too_slow", round_trips.problem)
        if self._host.node.count_publishers(self._efforts.topic_name) > 1:
            self._host.faults.count("rival_commands", "another node publishes on the command topic")
        problems = [f"safe command: {cause}", self._collector.problem] if cause else []
        message = "; ".join(
            filter(None, [*problems, self._actuator.problem, self._takers.problem()])
        )
        if message and (self._actuator.steps or link) and not self._host.run_is_over:
            self._trouble = message
        if not message:
            return Status(OK, "running", figures)
        return Status(ERROR if self._actuator.steps or link else WARN, message, figures)

    def _on_frame(self, frame: bytes, _: object) -> None:
        self._by_clock.add(frame, time.time_ns(), self._now_ns())
        if self._by_clock.round_trips.is_too_slow:
            self._failsafe.trip("the link is too slow")
        self._apply_due()

    def _apply_due(self) -> None:
        now_ns = self._now_ns()
        command = self._by_clock.take(now_ns)
        was_held_up = self._now_ns() - now_ns > 1e9 * self._settings.timeout
        if command and not (self._actuator.braking or was_held_up):
            from_ns = self._applied.first_step_of(command) if self._applied else None
            self._send(str(command.sample_time_ns), command.inputs, from_ns)
            self._failsafe.watchdog.feed()
        due_ns = self._by_clock.due_ns
        if due_ns is not None and (self._wakes_ns is None or due_ns < self._wakes_ns):
            seconds = (due_ns - self._now_ns()) / 1e9
            if self._settings.use_sim_time:  # Which can only be polled.
                seconds = self._settings.period / 8
            self._wakes_ns = due_ns
            self._host.spinner.after(seconds, partial(self._wake, due_ns))

    def _wake(self, due_ns: int) -> None:
        if due_ns == self._wakes_ns:
            self._wakes_ns = None
            self._apply_due()

    def _on_lockstep_frame(self, frame: bytes, _: object) -> None:
        """The plant waits for a command at each step, whatever the link does to the answer."""
        if (place := self._actuator.place_of(frame)) is None:
            return
        schedule, stamp = self._by_step, str(place[3])
        inputs = schedule.step(self._actuator, frame, time.time_ns())
        content = SAFE_LABEL if schedule.is_safe else HELD_LABEL
        if schedule.command:
            content = str(schedule.command.sample_time_ns)
            self._failsafe.watchdog.feed()
        self._send(stamp if content == stamp else f"{stamp}:{content}", inputs, place[3])

    def _send(self, label: str, inputs: list[float], from_ns: int | None = None) -> None:
        if self._applied:  # First, so that the sensor has it by the state that follows.
            self._applied.publish(inputs, from_ns)
        if not any(map(math.isnan, inputs)):  # No position is safe for an arm that is yet unseen.
            self._efforts.publish(self._writer.write(label, inputs))

    def _leave_outcome(self) -> None:
        if (folder := self._host.run_folder) is not None:
            link = self._by_clock.round_trips.figures(answers=sys.maxsize)
            braked = self._host.faults.counts["braked"]
            with suppress(OSError):
                ActuatorOutcome(link, braked, self._trouble).save(folder.path / ACTUATOR_FILE)


def main() -> int:
    """Run the node."""
    return run_node(ACTUATOR, ActuatorDecryptor)


if __name__ == "__main__":
    sys.exit(main())
