"""The `sensor_encryptor` node: encrypts `joint_states` with one-time keys."""

from __future__ import annotations

import sys
import time
from typing import Any

from std_msgs.msg import Float64MultiArray

from qec_ros.arm.sampler import Sampler
from qec_ros.arm.scoring import ExternalRun
from qec_ros.arm.sources import Origin
from qec_ros.arm.tracking import JointErrors
from qec_ros.keys.link_keys import STATE_HOP
from qec_ros.loop.commands import label_of
from qec_ros.loop.filters import Filters
from qec_ros.loop.joint_sample import (
    JointSample,
)
from qec_ros.loop.sensor import Sensor
from qec_ros.msg import StateCiphertext
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.diagnostics import OK, WARN, Progress, Status
from qec_ros.nodes.plumbing.filter_topics import Filtering
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.key_exchange import Announcer
from qec_ros.nodes.plumbing.readiness import Readiness
from qec_ros.nodes.plumbing.robot_topics import (
    hear_joint_states,
    open_joint_feed,
    open_state_reader,
)
from qec_ros.settings.node_parameters import SEALED_AWAY
from qec_ros.settings.table import SENSOR

_PUBLIC = (
    "cipher",
    "key_bits",
    "bandwidth_bits",
    "alpha",
    "state_bounds",
    "gain_bounds",
    "rate",
    "link_delay",
    "link_loss",
    "max_missed_steps",
    "delay_tolerance",
)


class SensorEncryptor:
    """Turns each joint state that is due into a frame on `state_ciphertext`."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._settings = settings = host.settings
        self._sensor = Sensor(
            settings, host.link_key(STATE_HOP), host.faults, host.sealed_law("robot")
        )
        self._sampler = Sampler(reader=open_state_reader(host), feed=open_joint_feed(host))
        self._held: tuple[list[float], int] | None = None
        self._progress = Progress(settings.period)
        self._frames = host.link.create_publisher(
            StateCiphertext, topics.STATE_CIPHERTEXT, topics.CIPHERTEXT_OFFER
        )
        # Before joint_states, so that a command is heard before the state that follows it.
        self._run = self._open_run() if settings.trace or settings.duration else None
        bank = settings.filter_bank
        self._filtering = Filtering(host, Filters(bank, settings), self._release) if bank else None
        hear_joint_states(host, self._on_state)
        self._announcer = announcer = Announcer(host, self._sensor, self._on_receipt)
        self._readiness = Readiness(host, self._frames, lambda: announcer.problem)

    def status(self) -> Status:
        """Say what the loop waits for, and give the public settings for a recording's readers."""
        self._readiness.update()
        keys, steps = self._sensor.keys, self._sensor.steps
        stopped = self._progress.has_stopped(steps)
        hidden = SEALED_AWAY if self._settings.cipher == "sealed" else ()
        figures = {name: getattr(self._settings, name) for name in _PUBLIC if name not in hidden}
        figures |= {"frames": steps, "key_steps_left": 0 if keys is None else keys.steps_left}
        problem = self._readiness.problem
        if stopped and not problem:
            problem = "waiting for usable joint_states"
        return Status(WARN if problem else OK, problem or "running", figures)

    def _on_state(self, sample: JointSample, stamp_ns: int, origin: Origin) -> None:
        has_begun = self._readiness.ever or self._host.run_folder is None
        # With no stamp, simulated time has yet to start.
        if due := self._sampler.hear(sample, stamp_ns, origin, wanted=has_begun and stamp_ns != 0):
            if self._settings.lockstep:
                self._hold(*due)
            else:  # A frame ages from when its sample was taken, even if this node is held up.
                self._send(*due, origin.taken_ns)

    def _hold(self, state: list[float], time_ns: int) -> None:
        """In lockstep the plant waits, so a state can too: for key, the trace and the filters."""
        offered_again = self._held is not None and self._held[1] == time_ns
        self._held = state, time_ns
        self._announcer.restock()
        self._release(impatient=offered_again)

    def _release(self, impatient: bool = False) -> None:
        keys, run = self._sensor.keys, self._run
        if self._held is None or (keys is not None and not keys.steps_left):
            return
        # The plant may hear a command, and publish the next state, before this node hears it.
        awaits = run is not None and run.awaits_answer
        awaits |= self._filtering is not None and self._filtering.lacks_input_before(self._held[1])
        if impatient or not awaits:
            held, self._held = self._held, None
            self._send(*held, time.time_ns())

    def _send(self, state: list[float], time_ns: int, now_ns: int) -> None:
        if self._filtering:
            state = self._filtering.filters.step(state, time_ns)
        if frame := self._sensor.step(state, time_ns, now_ns):
            if self._run is not None:
                self._run.add(self._sampler.feed.time_ns, state, time_ns)
                if self._run.finished:
                    if isinstance(self._sampler.reader, JointErrors):
                        self._run.scorecard.blocked = self._sampler.reader.blocked
                    self._host.spinner.stop()
                    return
            self._frames.publish(frame)

    def _on_receipt(self) -> None:
        self._readiness.update()
        self._release()

    def _open_run(self) -> ExternalRun:
        host, parameters = self._host, self._settings.cipher_parameters
        trace = host.open_trace(parameters.states, parameters.inputs)
        run = ExternalRun(self._settings, trace, host.faults)
        host.leave_outcome(run.scorecard)

        def on_command(command: Any, _: object) -> None:
            run.command.receive(label_of(command), command.data)
            self._release()

        qos = topics.control_input(self._settings.lockstep)
        host.spinner.subscribe(Float64MultiArray, topics.EFFORT_COMMANDS, on_command, qos)
        return run


def main() -> int:
    """Run the node."""
    return run_node(SENSOR, SensorEncryptor)


if __name__ == "__main__":
    sys.exit(main())
