"""What the robot's roles need to deal with its driver: joint states in, and commands out."""

from __future__ import annotations

from qec_ros.arm.supervisor import Supervisor
from qec_ros.errors import named
from qec_ros.joint_states.feed import JointFeed
from qec_ros.joint_states.sources import Origin
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.faults import Fault
from qec_ros.roles.messages import CommandTopic, JointState, JointStatePublishers
from qec_ros.roles.role import Role
from qec_ros.settings import values
from qec_ros.settings.arm_section import Arm, driven_names, interface_of, read_arm
from qec_ros.settings.of_roles import DriveSettings, Timing

_DRIVER_PATIENCE_NS = 3_000_000_000


def joint_feed(role: Role, joints: Arm | tuple[str, ...], settings: Timing) -> JointFeed:
    """Return a role's judge of `joint_states`."""
    feed = JointFeed.of(joints, settings, lambda: role.now.plant_ns, role.faults, wary=True)

    def note(publishers: JointStatePublishers) -> None:
        feed.publishers = publishers.names

    role.on(JointStatePublishers, note)
    return feed


def stamp_and_origin(role: Role, message: JointState) -> tuple[int, Origin]:
    """Return a joint state's stamp, or the time now if it has none, and where it came from."""
    origin = Origin(message.number, message.published_ns, role.now.system_ns)
    return message.stamp_ns or role.now.ros_ns, origin


def open_compensation(
    role: Role, settings: DriveSettings, stops_at_limits: bool = True
) -> Compensation:
    """Return what completes the feedback and knows the safe command, and let it hear the arm."""
    has_urdf = not values.is_unset((settings.plant or {}).get("urdf"))
    if not has_urdf and interface_of(settings.plant) == "effort":
        constant = Compensation(settings, len(settings.input_limit or ()))
        if str((settings.plant or {}).get("type")).strip().lower() == "external":
            constant.unseen = unseen = set(driven_names(settings.plant or {}))
            role.on(JointState, lambda state: unseen.difference_update(state.sample.name))
        return constant
    with named("plant"):
        arm = read_arm(settings.plant)
        feed = joint_feed(role, arm, settings)
        compensation = Supervisor(arm, settings, lambda: role.now.steady_ns, feed, stops_at_limits)
    role.on(JointState, lambda m: compensation.hear(m.sample, *stamp_and_origin(role, m)))
    return compensation


class DriverWatch:
    """Finds out whether a role's commands go anywhere."""

    def __init__(self, role: Role) -> None:
        self.topic = CommandTopic("", is_taken=True)
        self._role = role
        self._taken_ns = role.now.steady_ns
        role.on(CommandTopic, self._note)

    def problem(self) -> str:
        """Say, and count, that nothing has taken the commands for a while; else return empty."""
        role = self._role
        if self.topic.is_taken or role.run_is_over:
            self._taken_ns = role.now.steady_ns
        if role.now.steady_ns - self._taken_ns < _DRIVER_PATIENCE_NS:
            return ""
        problem = f"nothing takes {self.topic.name}, so no command reaches the arm"
        role.faults.count(Fault.NO_DRIVER, f"{problem}; start its driver, or remap the topic")
        return problem

    def _note(self, topic: CommandTopic) -> None:
        self.topic = topic
