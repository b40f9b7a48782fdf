"""The released parts of a node of one's own. Each runs today's part in a role by itself."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from qec_ros.arm.tracking import JointErrors
from qec_ros.errors import named
from qec_ros.joint_states.feed import JointFeed
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.commands import SAFE_LABEL
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.joint_sample import StateFields, StateReader
from qec_ros.loop.sensor import Sensor
from qec_ros.nodes.plumbing import key_topics, robot_topics
from qec_ros.nodes.plumbing.carrier import Carrier
from qec_ros.nodes.plumbing.host import Host
from qec_ros.nodes.plumbing.order_topics import OrderTopics
from qec_ros.released.arm_drive import ArmDrive
from qec_ros.released.clocked import Watchdog
from qec_ros.roles import failsafe, key_exchange, readiness
from qec_ros.roles.driver import stamp_and_origin
from qec_ros.roles.messages import JointState, KeyReceipt, LinkPeers, SensorMemory
from qec_ros.roles.orders import Orders
from qec_ros.roles.role import Role
from qec_ros.settings import values
from qec_ros.settings.arm_section import Arm, read_arm
from qec_ros.settings.of_roles import DriveSettings, EndSettings, SensorSettings, Timing


class _Part(Carrier):
    def __init__(self, host: Host) -> None:
        super().__init__(host, Role(host.now(), host.faults))


class Announcer(_Part):
    """The sensor's side of the key exchange."""

    def __init__(self, host: Host, sensor: Sensor, on_receipt: Callable[[], None]) -> None:
        super().__init__(host)
        self._part = key_exchange.Announcer(self.role, EndSettings.of(host.settings), sensor)
        self.role.on(KeyReceipt, lambda _: host.spinner.after(0, on_receipt))
        key_topics.carry_announcer(self)

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing."""
        self.status()
        return self._part.problem

    def restock(self) -> None:
        """Order a block, if one is needed."""
        self._part.restock()
        self.deliver(None)


class Collector(_Part):
    """The actuator's side of the key exchange."""

    def __init__(self, host: Host, actuator: Actuator, linked: Callable[[], bool]) -> None:
        super().__init__(host)
        self._part = key_exchange.Collector(self.role, EndSettings.of(host.settings), actuator)
        self.observe(lambda: LinkPeers(int(linked())))
        key_topics.carry_collector(self)

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing is known to be missing."""
        self.status()
        return self._part.problem


class Readiness(_Part):
    """The `loop_ready` topic."""

    def __init__(self, host: Host, frames: Any, key_problem: Callable[[], str]) -> None:
        super().__init__(host)
        awaits_recorder = host.settings.wait_for_recorder and host.run_folder is not None
        self._part = readiness.Readiness(self.role, key_problem, awaits_recorder)
        key_topics.carry_readiness(self, frames)

    @property
    def ever(self) -> bool:
        """Whether the loop has been ready at any time."""
        return self._part.ever

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing."""
        self.look_around()
        return self._part.problem

    def update(self) -> None:
        """Publish, if the answer has changed."""
        self.look_around()
        self._part.update()
        self.deliver(None)


class Failsafe(_Part):
    """Calls `send` with the label and the inputs at every step while `watchdog` has a cause."""

    def __init__(
        self, host: Host, drive: Compensation, send: Callable[[str, list[float]], None]
    ) -> None:
        super().__init__(host)
        self.route(list, lambda inputs: send(SAFE_LABEL, inputs))
        part = failsafe.Failsafe(self.role, Timing.of(host.settings), drive, self.role.send)
        self.watchdog = Watchdog(host.settings, host.spinner.now_ns)
        part.watchdog = self.watchdog.wrapped
        if not host.settings.lockstep:
            part.watch_the_clock()


class ReferenceTopics(_Part):
    """Hands set points and trajectories to the reference."""

    def __init__(self, host: Host, arm: Arm, errors: JointErrors) -> None:
        super().__init__(host)
        Orders(self.role, arm, errors, SensorMemory())
        self.route(SensorMemory, lambda _: None)
        robot_topics.hear_commands(self)
        OrderTopics(self, arm)


def open_joint_feed(host: Host) -> JointFeed:
    """Return what gathers the loop's joints from the publishers of `joint_states`."""
    settings = host.settings
    if settings.state_fields is not None:
        joints = tuple(joint for joint, _ in StateFields(settings.state_fields).places)
    else:
        joints = values.entry(settings.plant or {}, "joints", values.names)
    return JointFeed(joints, settings.period, settings.timeout, host.spinner.now_ns)


def open_state_reader(host: Host) -> StateReader:
    """Return what makes the loop's state of a joint state."""
    if host.settings.state_fields is not None:
        return StateFields(host.settings.state_fields)
    arm = _arm_of(host)
    errors = JointErrors(arm, SensorSettings.of(host.settings), host.faults)
    ReferenceTopics(host, arm, errors)
    return errors


def open_drive(host: Host) -> Compensation:
    """Return what completes the decrypted feedback, and knows the safe command."""
    settings = DriveSettings.of(host.settings)
    if values.is_unset((settings.plant or {}).get("urdf")):
        return Compensation(settings, len(settings.input_limit or ()))
    now_ns = host.spinner.now_ns if settings.use_sim_time else time.monotonic_ns
    drive, part = ArmDrive(_arm_of(host), settings, now_ns), _Part(host)
    part.role.on(JointState, lambda m: drive.hear(m.sample, *stamp_and_origin(part.role, m)))
    robot_topics.hear_joint_states(part)
    return drive


def _arm_of(host: Host) -> Arm:
    with named("plant"):
        return read_arm(host.settings.plant)
