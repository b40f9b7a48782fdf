"""What the robot's roles need to deal with its driver: joint states in, and commands out."""

from __future__ import annotations

from qec_ros.arm.feed import JointFeed
from qec_ros.arm.joint_sample import WAITING, JointSample, StateReader, UnusableSample
from qec_ros.arm.sampling import Downsampler
from qec_ros.arm.shaper import CommandShaper
from qec_ros.arm.sources import Origin
from qec_ros.arm.supervisor import Supervisor
from qec_ros.arm.tracking import JointErrors
from qec_ros.clock import nanoseconds
from qec_ros.config.robot_settings import DriveSettings
from qec_ros.config.role_settings import Timing
from qec_ros.control.robots import Arm
from qec_ros.control.teleoperation import FeedbackPlant
from qec_ros.faults import Fault
from qec_ros.loop.messages import CommandTopic, JointState, JointStatePublishers
from qec_ros.loop.role import Role

_DRIVER_PATIENCE_NS = 3_000_000_000


def joint_feed(role: Role, joints: Arm | tuple[str, ...], settings: Timing) -> JointFeed:
    """Return a role's judge of `joint_states`."""
    feed = JointFeed.of(joints, settings, lambda: role.now.plant_ns, role.faults, wary=True)

    def on_publishers(publishers: JointStatePublishers) -> None:
        feed.publishers = publishers.names

    role.on(JointStatePublishers, on_publishers)
    return feed


def stamp_and_origin(role: Role, message: JointState) -> tuple[int, Origin]:
    """Return a joint state's stamp, or the time now if it has none, and where it came from."""
    origin = Origin(message.number, message.published_ns, role.now.system_ns)
    return message.stamp_ns or role.now.ros_ns, origin


def open_shaper(role: Role, settings: DriveSettings, stops_at_limits: bool = True) -> CommandShaper:
    """Return what completes the feedback and knows the safe command, and let it see the arm."""
    arm = settings.plant
    if isinstance(arm, Arm) and arm.is_supervised:
        feed = joint_feed(role, arm, settings)
        supervisor = Supervisor(arm, settings, lambda: role.now.steady_ns, feed, stops_at_limits)
        role.on(
            JointState, lambda m: supervisor.on_joint_state(m.sample, *stamp_and_origin(role, m))
        )
        return supervisor
    constant = CommandShaper(settings, len(settings.input_limit or ()))
    if isinstance(arm, (Arm, FeedbackPlant)):
        constant.unseen = unseen = set(arm.names if isinstance(arm, Arm) else arm.leader.joints)
        role.on(JointState, lambda state: unseen.difference_update(state.sample.name))
    return constant


class DriverMonitor:
    """Finds out whether a role's commands go anywhere."""

    def __init__(self, role: Role) -> None:
        self.topic = CommandTopic("", is_taken=True)
        self._role = role
        self._taken_ns = role.now.steady_ns
        role.on(CommandTopic, self._on_topic)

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

    def _on_topic(self, topic: CommandTopic) -> None:
        self.topic = topic


class Sampler:
    """Has `feed` judge each message, and `reader` make a state of those that are due.

    Attributes:
        too_slow: why the driver's rate keeps the loop from running; empty if it does not.
    """

    def __init__(
        self,
        feed: JointFeed,
        reader: StateReader,
        longest_interval: float | None,
        spacing: float | None = None,
    ) -> None:
        """With `longest_interval`, no state is made until samples are known to come that often.

        A driver that is stated to send every `spacing` seconds is not judged between steps.
        """
        self._spacing_ns = nanoseconds(spacing or 0)
        self._rest_ns = nanoseconds(feed.expected.period - 1.5 * spacing) if spacing else 0
        self._taken_ns, self._has_rested = 0, False
        self.feed = feed
        self.too_slow = ""
        self._state: list[float] = []
        self._reader = reader
        self._longest_interval = longest_interval
        self._downsampler = Downsampler(feed.expected.period, feed.faults)

    def on_joint_state(
        self, sample: JointSample, stamp_ns: int, origin: Origin, wanted: bool
    ) -> tuple[list[float], int] | None:
        """Return the state and its stamp, or count why a message can't be used.

        While no state is `wanted`, messages only teach the feed whom to believe.
        """
        feed, reader = self.feed, self._reader
        if 0 < origin.published_ns - self._taken_ns < self._rest_ns and feed.has_one_source:
            self._has_rested = True
            return None
        has_rested, self._has_rested = self._has_rested, False
        try:
            whole = feed.on_joint_state(sample, stamp_ns, origin)
            if whole is None or sample.frame_id == WAITING:
                return None
            is_too_slow = self._longest_interval and not self._keeps_up(self._longest_interval)
            if is_too_slow or not wanted:
                return None
            if has_rested:
                self._downsampler.passed_over(feed.message_ns - self._spacing_ns)
            if not (feed.expected.lockstep or self._downsampler.is_due(feed.message_ns)):
                return None
            if feed.message_ns != feed.time_ns and self._state:
                # A repeated reading is no sample of a moving arm. If no frame went out for it,
                # the gaps would show when the arm moves.
                if feed.absent:
                    self._state = [0.0] * len(self._state)
                    why = "joint_states repeats itself: it is paused, or stuck"
                    feed.faults.count(Fault.TIME_STANDS_STILL, why)
            elif isinstance(reader, JointErrors):
                self._state = reader.state_of(feed)
            else:
                self._state = reader.read(*whole)
        except UnusableSample as error:
            feed.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
            return None
        self._downsampler.taken(feed.message_ns)
        self._taken_ns = origin.published_ns
        return self._state, whole[1]

    def _keeps_up(self, longest_interval: float) -> bool:
        interval, period, self.too_slow = self.feed.interval, self.feed.expected.period, ""
        if self.feed.is_slow:
            why = f"joint_states comes {self.feed.rates}, and rate is {1 / period:g} Hz"
            if interval > longest_interval:
                why += f". This loop needs {1 / longest_interval:.0f} Hz, so it does not run"
            why += "; take the driver's full-rate topic, or lower rate"
            self.too_slow = why if interval > longest_interval else ""
            self.feed.faults.count(Fault.SLOW_JOINT_STATES, why)
        return 0 < interval <= longest_interval
