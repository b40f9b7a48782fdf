"""The `sensor_encryptor` node: encrypts `joint_states` with one-time keys."""

from __future__ import annotations

import sys
import time
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from qec_ros.arm.sampling import Freshness, Thinning
from qec_ros.arm.scoring import ExternalRun
from qec_ros.keys.link_keys import STATE_HOP
from qec_ros.loop.commands import label_of
from qec_ros.loop.joint_sample import (
    WAITING,
    JointSample,
    JointStateParser,
    UnusableSample,
    stamp_ns,
)
from qec_ros.loop.sensor import Sensor
from qec_ros.msg import StateCiphertext
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.diagnostics import OK, WARN, Progress, Status
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.key_exchange import Announcer
from qec_ros.nodes.plumbing.readiness import Readiness
from qec_ros.nodes.plumbing.robot_topics import open_joint_feed, open_state_reader
from qec_ros.settings.table import SENSOR

_PUBLIC = ("cipher", "key_bits", "bandwidth_bits", "alpha", "state_bounds", "gain_bounds", "rate")


class SensorEncryptor:
    """Turns each joint state that is due into a frame on `state_ciphertext`."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._settings = settings = host.settings
        self._sensor = Sensor(settings, host.link_key(STATE_HOP), host.faults)
        self._reader = open_state_reader(host)
        self._feed = open_joint_feed(host)
        self._parser = JointStateParser()
        self._thinning = Thinning(settings.period, host.faults)
        self._freshness = Freshness(settings.timeout)
        self._held: tuple[list[float], int] | None = None
        self._progress = Progress(settings.period)
        self._frames = host.link.create_publisher(
            StateCiphertext, topics.STATE_CIPHERTEXT, topics.CIPHERTEXT_OFFER
        )
        # Before joint_states, so that a command is heard before the state that follows it.
        self._run = self._open_run() if settings.trace or settings.duration else None
        qos = topics.control_input(settings.lockstep)
        host.spinner.subscribe(JointState, topics.JOINT_STATES, self._on_state, qos, raw=True)
        self._announcer = announcer = Announcer(host, self._sensor, self._on_receipt)
        self._readiness = Readiness(host, self._frames, lambda: announcer.problem)

    def status(self) -> Status:
        """Say what the loop waits for, and give the public settings for a recording's readers."""
        self._readiness.update()
        keys, steps = self._sensor.keys, self._sensor.steps
        stopped = self._progress.has_stopped(steps)
        figures = {name: getattr(self._settings, name) for name in _PUBLIC}
        figures |= {"frames": steps, "key_steps_left": 0 if keys is None else keys.steps_left}
        problem = self._readiness.problem
        if stopped and not problem:
            problem = "waiting for usable joint_states"
        return Status(WARN if problem else OK, problem or "running", figures)

    def _on_state(self, data: bytes, info: dict[str, Any]) -> None:
        if not self._readiness.ever and self._host.run_folder is not None:
            return
        try:
            time_ns = stamp_ns(data) or self._host.spinner.now_ns()
            heard = self._feed.hear(self._parser.parse(data), time_ns)
            if heard is None or not self._is_due(*heard, info["source_timestamp"]):
                return
            state, time_ns = self._reader.read(*heard), heard[1]
        except UnusableSample as error:
            self._host.faults.count("unusable_joint_state", str(error))
            return
        if self._settings.lockstep:
            self._hold(state, time_ns)
        else:
            self._send(state, time_ns)
            self._thinning.taken(time_ns)

    def _is_due(self, sample: JointSample, time_ns: int, published_ns: int) -> bool:
        if sample.frame_id == WAITING:
            return False
        if self._settings.lockstep:
            return True
        if not self._freshness.is_fresh(published_ns, time.time_ns()):
            self._host.faults.count("stale", "a joint state waited too long to be used")
            return False
        return self._thinning.is_due(time_ns)

    def _hold(self, state: list[float], time_ns: int) -> None:
        """In lockstep the plant waits, so a state can too: for key, and for the trace."""
        offered_again = self._held is not None and self._held[1] == time_ns
        self._held = state, time_ns
        self._announcer.restock()
        self._release(impatient=offered_again)

    def _release(self, impatient: bool = False) -> None:
        keys, run = self._sensor.keys, self._run
        if self._held is None or (keys is not None and not keys.steps_left):
            return
        # The plant may hear a command, and publish the next state, before this node hears it.
        if impatient or run is None or not run.awaits_answer:
            held, self._held = self._held, None
            self._send(*held)

    def _send(self, state: list[float], time_ns: int) -> None:
        if frame := self._sensor.step(state, time_ns, time.time_ns()):
            if self._run is not None:
                self._run.add(time_ns, state)
                if self._run.finished:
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
