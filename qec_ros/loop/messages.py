"""What roles are told, and what they send. Nodes carry most of these on topics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # The controller's process must not load these.
    from qec_ros.arm.commands import CommandLabel
    from qec_ros.arm.goal import Goal
    from qec_ros.arm.joint_sample import JointSample
    from qec_ros.arm.motion import Motion
    from qec_ros.control.trajectory import Waypoints
    from qec_ros.keys.buffer import AnnouncedBlock, KeyBlock

# Between a role and whatever runs it.


class Wake:
    """The time that the role asked for has come."""


class Stop:
    """The node is about to end. The role answers `Stopped`, at once or when its arm is at rest."""


class Stopped:
    """The role has sent its last message."""


class Reset:
    """A call of the `reset` service."""


class ModeChange(NamedTuple):
    """The supervisor's mode, which the actuator tells the sensor."""

    mode: str


class RunIsOver:
    """The role that keeps the score has reached the end of `duration`."""


class StatusChanged:
    """The role's status should be published now."""


class NoAnswer(NamedTuple):
    """The state with this stamp will never be answered. Only an offline run can know that."""

    stamp_ns: int


class LinkPeers(NamedTuple):
    """How many nodes are at the other end of the role's own topics on the control path."""

    connected: int


class ControllerRefusal(NamedTuple):
    """The fault for which the controller says that it has just dropped frames; empty if none."""

    cause: str


class JointStatePublishers(NamedTuple):
    """The nodes that publish `joint_states`, for naming a stray one."""

    names: Sequence[str]


class CommandTopic(NamedTuple):
    """The topic that the role sends commands on: whether a driver takes it, and who else sends."""

    name: str
    is_taken: bool
    publishers: int = 1


class SensorMemory(NamedTuple):
    """What a sensor leaves for the one that replaces it, if it is killed.

    Attributes:
        reference_was_set: whether the loop has driven the arm, or has taken an order for it.
        set_point: the latest one of a built-in plant. For an arm, where it belongs; None if it has
            an order that it has not finished.
    """

    reference_was_set: bool = False
    set_point: Sequence[float] | None = None


class ActuatorMemory(NamedTuple):
    """What an actuator leaves for the one that replaces it, so that the run goes on as it was.

    Attributes:
        applied, lost, late: the run's steps.
        last_step: the number of the last one that was answered; -1 before the first.
        safe_seconds, seconds: the time under the safe command, and all the time that was counted.
        plant_ns: the plant's time up to which that is.
        followed: the steps in which a follower kept up, and those in which it should have.
        fault: the names of the limit and the joint of an arm's latched fault; empty if it has none.
    """

    applied: int = 0
    lost: int = 0
    late: int = 0
    last_step: int = -1
    safe_seconds: float = 0.0
    seconds: float = 0.0
    plant_ns: int = 0
    followed: Sequence[int] = (0, 0)
    fault: Sequence[str] = ()


# One step's way around the loop.


class JointState(NamedTuple):
    """A message on `joint_states`.

    Attributes:
        stamp_ns: 0 if it has none.
        number: its place among its publisher's messages. Not every middleware gives one.
        published_ns: its publisher's system clock.
    """

    sample: JointSample
    stamp_ns: int
    number: int | None = None
    published_ns: int = 0


class FollowerState(NamedTuple):
    """A message on the follower's own `joint_states`."""

    sample: JointSample


class LeaderPose(NamedTuple):
    """Where the leader would have the follower's joints be, whether or not they are sent there."""

    names: Sequence[str]
    positions: Sequence[float]
    stamp_ns: int = 0


class StateFrame(NamedTuple):
    """A serialized `StateCiphertext`, and its publisher's system clock."""

    data: bytes
    published_ns: int = 0


class CommandFrame(NamedTuple):
    """A serialized `CommandCiphertext`."""

    data: bytes


class DriverCommand(NamedTuple):
    """A message on `effort_commands`: efforts, velocities or positions."""

    label: CommandLabel
    values: Sequence[float]


class GuardCommand(NamedTuple):
    """A guard's safe command, which goes on the same topic while the actuator is silent."""

    label: CommandLabel
    values: Sequence[float]


class Feedforward(NamedTuple):
    """The reference's motion.

    Attributes:
        sent_ns: the system time, by which a bag that is played has no effect.
        has_order: whether an arm's order, or a stream of them, is under way.
    """

    motion: Motion
    sent_ns: int
    has_order: bool = False


class AppliedFeedback(NamedTuple):
    """The feedback's share of a command, which the actuator reports to the sensor's filters.

    Attributes:
        from_ns: the stamp of the step from which it acts; None for the safe command.
        has_run: whether this actuator has ever sent any command but the safe one.
    """

    values: Sequence[float]
    from_ns: int | None
    has_run: bool


class LoopReady(NamedTuple):
    """Whether a state would now be answered with a command."""

    is_ready: bool


class RecorderReady(NamedTuple):
    """Whether the recorder listens."""

    is_ready: bool


# Orders.


class SetPoint(NamedTuple):
    """Where the named joints or outputs are to go. The stamp times a stream of them; 0 is none."""

    names: Sequence[str]
    positions: Sequence[float]
    stamp_ns: int = 0


class Trajectory(NamedTuple):
    """Checked points, and the ROS time at which they start; 0 is now. With none, the arm stops."""

    points: Waypoints | None
    start_ns: int = 0


class Clutch(NamedTuple):
    """Whether the operator has uncoupled the leader, to re-centre it."""

    is_pressed: bool


class StartGoal(NamedTuple):
    """A trajectory whose sender waits for its result."""

    goal: Goal
    start_ns: int = 0


class CancelGoal(NamedTuple):
    """Its sender has withdrawn it."""

    goal: Goal


# Keys.


class KeyAnnouncement(NamedTuple):
    """The sensor's session, and each block that it holds."""

    session: int
    sent_time_ns: int
    settings_digest: int
    blocks: Sequence[AnnouncedBlock]


class KeyReceipt(NamedTuple):
    """The actuator's answer: whether a controller is `linked`, and each block's fate."""

    session: int
    linked: bool
    held: Sequence[str] = ()
    lost: Sequence[str] = ()


class SiteAnnouncement(NamedTuple):
    """A `KeyAnnouncement` on its way between two sites, as `SiteChannel` has sealed it."""

    text: str
    tag: bytes


class SiteReceipt(NamedTuple):
    """The same for a `KeyReceipt`."""

    text: str
    tag: bytes


class NewBlockRequest(NamedTuple):
    """The sensor asks its key manager for a block of at least this many bits."""

    enough: int


class NewBlock(NamedTuple):
    """The block that it gets."""

    block: KeyBlock


class NamedBlockRequest(NamedTuple):
    """The actuator asks its key manager for the block with these IDs."""

    key_ids: Sequence[str]


class NamedBlock(NamedTuple):
    """The block with `name` as its first key ID; None if it will never come."""

    name: str
    block: KeyBlock | None


class KeyTrouble(NamedTuple):
    """Why the last request to the role's key manager failed; empty if it worked."""

    problem: str
