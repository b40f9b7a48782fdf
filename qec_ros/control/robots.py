"""The two kinds of plant that a driver runs: an arm that the loop moves, and a leader."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qec_ros.control.observer import observer_bandwidth
from qec_ros.control.trajectory import Waypoints
from qec_ros.control.urdf.model import Joint, Urdf

EARTH_GRAVITY = (0.0, 0.0, -9.81)


@dataclass(frozen=True)
class DriverHabits:
    """docs/arm_reference.md describes each. The defaults are those of a perfect driver.

    Attributes:
        rate: joint states a second; None is one at each step of the loop.
        delay: the age of each joint state, in seconds.
        lag: the seconds by which a servo trails its command; None is that of its interface.
        encoder_step: for each joint, in rad or m; empty if positions are exact.
        has_velocities: whether the joint states give them.
        stiffness: for each joint, that of a position drive which is only a spring.
        speed_limit: for each joint, the most that its servo moves at.
        compensates_gravity: whether the driver adds the model's weight to each effort.
        reversed: the joints whose motors turn the wrong way.
        brakes: from when to when the brakes are on, in seconds from the first step.
        obstacles: for some joints, the positions between which an object keeps them.
    """

    rate: float | None = None
    delay: float = 0.0
    lag: float | None = None
    encoder_step: Sequence[float] = ()
    has_velocities: bool = True
    stiffness: Sequence[float] = ()
    speed_limit: Sequence[float] = ()
    compensates_gravity: bool = False
    reversed: Sequence[str] = ()
    brakes: Sequence[Sequence[float]] = ()
    obstacles: Mapping[str, Sequence[float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Arm:
    """An arm that the loop reaches through `joint_states` and `effort_commands`.

    Attributes:
        joints: in the order of the state and of the commands, with `max_speed` as their speed.
        pose: where the arm is sent at the start; None leaves it where it stands.
        design_pose: where the gain is designed, a simulator starts, and a passive joint balances.
        soft_start: whether the reference starts where the arm is, and not at `pose`.
        compensation: with an interface of effort, `gravity` makes K z an effort on top of the
            arm's weight, and `dynamics` makes it an acceleration.
        interface: what the driver takes. For velocity and position, K z is a velocity.
        simulated: the arm that a simulator moves; None without a URDF.
        max_following_error: how far each joint may trail before the path waits for it.
        driver_lag: the seconds by which the driver's states and its response are late.
        habits: those of a simulated driver.
        command_rate: commands a second to the driver; None is the loop's `rate`.
        disturbance_observer: its bandwidth in rad/s; True to have one chosen, and 0 for none.
        stated, stated_simulated: the names that the user gave in the section, and in `simulated`.
    """

    joints: tuple[Joint, ...]
    urdf: Urdf | None
    pose: tuple[float, ...] | None
    design_pose: tuple[float, ...]
    gravity: tuple[float, ...]
    bandwidth: float | None
    integral: bool
    estimate_velocity: bool
    set_point_speed: tuple[float, ...]
    soft_start: bool
    trajectory: Waypoints | None
    repeat: bool
    compensation: str = "gravity"
    interface: str = "effort"
    simulated: Urdf | None = None
    max_following_error: tuple[float, ...] = ()
    driver_lag: float = 0.0
    habits: DriverHabits = field(default_factory=DriverHabits)
    command_rate: float | None = None
    disturbance_observer: bool | float = 0.0
    stated: frozenset[str] = frozenset()
    stated_simulated: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if not self.max_following_error:
            # An arm that balances must lean first, and nothing is known of one with no model.
            scales = tuple(joint.scale if self.can_be_held else math.inf for joint in self.joints)
            object.__setattr__(self, "max_following_error", scales)

    @property
    def is_supervised(self) -> bool:
        """Whether the actuator knows enough of the arm to stop it and to hold it."""
        return self.urdf is not None or self.interface != "effort"

    @property
    def can_be_held(self) -> bool:
        """Whether the supervisor can keep every joint where it is, whatever its load."""
        return self.is_supervised and len(self.driven) == len(self.joints)

    @property
    def winds_up(self) -> bool:
        """Whether the effort on a joint goes on growing while that joint stands off."""
        return self.interface == "effort" and bool(self.integral or self.disturbance_observer)

    def observer_bandwidth(self, period: float) -> float:
        """Return the disturbance observer's, for commands that are `period` seconds apart."""
        if self.disturbance_observer is True:
            return observer_bandwidth(period, self.driver_lag, not self.estimate_velocity)
        return float(self.disturbance_observer)

    def commands_a_step(self, period: float) -> int:
        """Return how many commands the driver gets in a step of this many seconds."""
        return max(round((self.command_rate or 0) * period), 1)

    @property
    def names(self) -> tuple[str, ...]:
        """The joints' names."""
        return tuple(joint.name for joint in self.joints)

    @property
    def driven(self) -> tuple[int, ...]:
        """The places of the joints that have a motor, and so a command."""
        return tuple(at for at, joint in enumerate(self.joints) if not joint.passive)

    @property
    def driven_names(self) -> list[str]:
        """The names of those joints."""
        return [self.joints[at].name for at in self.driven]

    @cached_property
    def grippers(self) -> frozenset[int]:
        """The places of the joints that may be jaws: those at a tip that can't turn far.

        Without a URDF, that is the last joint.
        """
        if self.urdf is None:
            return frozenset({len(self.joints) - 1})
        tips = self.urdf.tips()
        return frozenset(
            at
            for at, joint in enumerate(self.joints)
            if joint.name in tips and (joint.slides or joint.upper - joint.lower <= math.pi)
        )

    @property
    def feeds_forward(self) -> bool:
        """Whether the actuator needs the reference, as K z only corrects the motion."""
        return self.interface != "effort" or self.compensation == "dynamics"


@dataclass(frozen=True)
class ForceFeedback:
    """A leader's `force_feedback`. docs/teleoperation.md describes each. Empty or None is unset."""

    inertia: tuple[float, ...]
    stiffness: tuple[float, ...]
    max_effort: tuple[float, ...]
    dead_band: tuple[float, ...]
    follower_lag: float | None
    driver_lag: float | None


@dataclass(frozen=True)
class Leader:
    """The leader's joints, and the follower's.

    Attributes:
        continuous: those of either arm's joints whose angles wrap.
        offsets: follower = K · leader + offsets, in rad or m.
        engage_distance: how near each of the follower's joints the leader must come to engage it.
        simulated: the motion of a simulated leader, as an arm with a trajectory.
        simulated_follower: the `plant` section of a follower in MuJoCo.
    """

    joints: tuple[str, ...]
    follower_joints: tuple[str, ...]
    continuous: tuple[str, ...]
    offsets: tuple[float, ...]
    engage_distance: tuple[float, ...]
    simulated: Arm | None
    simulated_follower: dict[str, Any] | None
    force_feedback: ForceFeedback | None = None

    def joints_named(self, names: Sequence[str]) -> tuple[Joint, ...]:
        """Return either arm's joints, of which nothing is known but whether they wrap."""
        return tuple(Joint(name, wraps=name in self.continuous) for name in names)


def distance(joint: Joint, first: float, second: float) -> float:
    """Return first − second, by the shorter way round for a continuous joint."""
    return wrapped(first - second) if joint.wraps else first - second


def wrapped(angle: float) -> float:
    """Return the same angle within ±π."""
    return math.remainder(angle, math.tau)
