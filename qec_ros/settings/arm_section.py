"""The `plant` section of type `external`, checked. Reading it takes no rigid-body library."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from qec_ros.errors import InputError, named, unknown_name
from qec_ros.laws.observer import observer_bandwidth
from qec_ros.plants.driver_habits import DriverHabits
from qec_ros.plants.servo import SERVO_LAGS
from qec_ros.plants.trajectory import Point, Waypoints, check_position, waypoints
from qec_ros.plants.urdf import Joint, Urdf
from qec_ros.plants.urdf_source import is_topic, is_xml
from qec_ros.settings import simulated_section, values
from qec_ros.settings.joint_values import each, one_or_each, positive, seconds, size
from qec_ros.settings.table import MAX_INPUTS

T = TypeVar("T")

EARTH_GRAVITY = (0.0, 0.0, -9.81)
DEFAULT_MAX_SPEED = 3.0
DEFAULT_SET_POINT_SPEED = 1.0

COMPENSATIONS = ("gravity", "dynamics")
INTERFACES = ("effort", "velocity", "position")

_NEED_URDF = (
    *("gravity", "rotor_inertia", "compensation", "xacro_arguments", "locked", "passive"),
    *("simulated", "disturbance_observer"),
)
ARM_NAMES = (
    *("type", "joints", "urdf", "pose", "integral", "continuous_joints", "estimate_velocity"),
    *("max_speed", "set_point_speed", "trajectory", "repeat", "bandwidth", "interface"),
    *("max_following_error", "driver_lag", "command_rate", "design_pose", *_NEED_URDF),
)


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

    def __post_init__(self) -> None:
        if not self.max_following_error:
            # An arm that balances must lean first, and nothing is known of one with no model.
            is_judged = self.is_supervised and len(self.driven) == len(self.joints)
            own = tuple(joint.scale if is_judged else math.inf for joint in self.joints)
            object.__setattr__(self, "max_following_error", own)

    @property
    def is_supervised(self) -> bool:
        """Whether the actuator knows enough of the arm to stop it and to hold it."""
        return self.urdf is not None or self.interface != "effort"

    def observer_bandwidth(self, period: float) -> float:
        """Return the disturbance observer's, for commands that are `period` seconds apart."""
        if self.disturbance_observer is True:
            return observer_bandwidth(period, self.driver_lag, not self.estimate_velocity)
        return float(self.disturbance_observer)

    @property
    def names(self) -> tuple[str, ...]:
        """The joints' names."""
        return tuple(joint.name for joint in self.joints)

    @property
    def driven(self) -> tuple[int, ...]:
        """The places of the joints that have a motor, and so a command."""
        return tuple(at for at, joint in enumerate(self.joints) if not joint.passive)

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


def read_arm(section: Mapping[str, Any] | None) -> Arm:
    """Check the section, and read the URDF that it names."""
    pairs = values.section(section or {}, ARM_NAMES)
    pairs = {name: value for name, value in pairs.items() if not values.is_unset(value)}
    interface = interface_of(pairs)
    if "urdf" in pairs:
        urdf = _urdf(pairs)
        joints = _joints(pairs, urdf.joints)
    else:
        urdf = None
        joints = _joints(pairs, tuple(map(Joint, values.entry(pairs, "joints", _joint_names))))
        for name in (*_NEED_URDF, *(["bandwidth", "command_rate"] * (interface == "effort"))):
            if name in pairs:
                raise InputError(f"{name}: needs a urdf")
    if "passive" in pairs and interface != "effort":
        raise InputError(f"passive: needs an interface of effort, not {interface}")
    wanted = values.optional(
        pairs, "set_point_speed", partial(_speeds, joints), (DEFAULT_SET_POINT_SPEED,) * len(joints)
    )
    repeat = values.optional(pairs, "repeat", values.boolean, False)
    trajectory = values.optional(pairs, "trajectory", partial(_trajectory, joints), None)
    if repeat and (trajectory is None or len(trajectory.times) < 2):
        raise InputError("repeat: needs a trajectory of two points or more")
    nearest_zero = tuple(joint.nearest(0.0) for joint in joints)
    lag = values.optional(pairs, "driver_lag", seconds, SERVO_LAGS.get(interface, 0.0))
    habits = partial(simulated_section.read_habits, joints, interface, lag)
    led_in = interface != "effort" or pairs.keys() & {"urdf", "set_point_speed", "trajectory"}
    read_pose = partial(_pose, joints)
    pose = values.optional(pairs, "pose", read_pose, None)
    arm = Arm(
        joints=joints,
        urdf=urdf,
        pose=pose,
        design_pose=values.optional(pairs, "design_pose", read_pose, pose or nearest_zero),
        gravity=values.optional(pairs, "gravity", _gravity, EARTH_GRAVITY),
        bandwidth=values.optional(pairs, "bandwidth", positive, None),
        integral=values.optional(pairs, "integral", values.boolean, False),
        estimate_velocity=values.optional(pairs, "estimate_velocity", values.boolean, False),
        set_point_speed=tuple(min(v, j.speed) for v, j in zip(wanted, joints, strict=True)),
        soft_start=bool(led_in) or pose is None,
        trajectory=trajectory,
        repeat=repeat,
        compensation=values.optional(pairs, "compensation", _one_of(COMPENSATIONS), "gravity"),
        interface=interface,
        simulated=urdf and values.optional(pairs, "simulated", partial(_simulated, urdf), urdf),
        max_following_error=values.optional(
            pairs, "max_following_error", partial(one_or_each, positive, joints), ()
        ),
        driver_lag=lag,
        habits=values.optional(pairs, "simulated", habits, habits({})),
        command_rate=values.optional(pairs, "command_rate", positive, None),
        disturbance_observer=values.optional(pairs, "disturbance_observer", _switch_or_size, 0.0),
    )
    is_modelled = (interface, arm.compensation) == ("effort", "dynamics") and "passive" not in pairs
    if arm.disturbance_observer and not is_modelled:
        raise InputError(
            "disturbance_observer: needs an interface of effort, compensation: dynamics, and no "
            "passive joint"
        )
    return arm


def interface_of(section: Mapping[str, Any] | None) -> str:
    """Return what the plant's driver takes, without reading its URDF."""
    return values.optional(section or {}, "interface", _one_of(INTERFACES), "effort")


def driven_names(section: Mapping[str, Any]) -> list[str]:
    """Return the joints that take a command, of a section that lists its joints."""
    passive: tuple[str, ...] = values.optional(section, "passive", values.names, ())
    return [name for name in values.entry(section, "joints", values.names) if name not in passive]


def in_namespace(section: dict[str, Any] | None, namespace: str | None) -> dict[str, Any] | None:
    """Return the section with a `urdf` that is a relative topic put in the loop's namespace."""
    topic = str((section or {}).get("urdf")).strip()
    if section and namespace and is_topic(topic) and not topic.startswith("/"):
        return section | {"urdf": f"/{namespace.strip('/')}/{topic}".replace("//", "/")}
    return section


def distance(joint: Joint, first: float, second: float) -> float:
    """Return first − second, by the shorter way round for a continuous joint."""
    return wrapped(first - second) if joint.wraps else first - second


def wrapped(angle: float) -> float:
    """Return the same angle within ±π."""
    return math.remainder(angle, math.tau)


def _joint_names(value: object) -> tuple[str, ...]:
    names = values.names(value)
    if len(names) > MAX_INPUTS:
        raise InputError(f"{len(names)} joints are past the limit of {MAX_INPUTS}")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0][:60]} is given twice")
    if "" in names:
        raise InputError("a name is empty")
    return names


def _switch_or_size(value: object) -> bool | float:
    with suppress(InputError):
        return size(value)
    with suppress(InputError):
        return values.boolean(value)
    raise InputError("must be true, false, or a bandwidth in rad/s")


def _one_of(choices: Sequence[str]) -> Callable[[object], str]:
    return partial(values.choice, choices=choices)


def _urdf(pairs: Mapping[str, Any]) -> Urdf:
    names = values.optional(pairs, "joints", _joint_names, None)
    locked: dict[str, float] = values.optional(
        pairs, "locked", partial(_by_name, values.number), {}
    )
    urdf = _read_urdf(pairs, names, locked)
    names = values.entry({"joints": [j.name for j in urdf.joints]}, "joints", _joint_names)
    if both := [name for name in locked if name in names]:
        raise InputError(f"locked: {both[0]} is also one of the joints")
    if "rotor_inertia" in pairs:
        urdf.joints = values.entry(pairs, "rotor_inertia", partial(_with_rotors, urdf.joints))
    if "passive" in pairs:
        urdf.joints = values.entry(pairs, "passive", partial(_with_passive, urdf.joints))
    return urdf


def _read_urdf(
    pairs: Mapping[str, Any], names: Sequence[str] | None, locked: Mapping[str, float]
) -> Urdf:
    """Without `names`, the joints are all that can move and are not `locked`."""
    arguments = values.optional(pairs, "xacro_arguments", partial(_by_name, _argument), None)
    return values.entry(pairs, "urdf", lambda at: Urdf(_location(at), names, arguments, locked))


def _location(value: object) -> str:
    if isinstance(value, str) and ("://" in value or is_xml(value) or is_topic(value.strip())):
        return value.strip()
    return values.path(value)


def _by_name(read: Callable[[object], T], value: object) -> dict[str, T]:
    entries = {}
    for name, entry in values.section(value).items():
        with named(str(name)[:60]):
            entries[str(name)] = read(entry)
    return entries


def _argument(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else values.text(value)


def _simulated(model: Urdf, value: object) -> Urdf:
    pairs = values.section(value, simulated_section.ARM_NAMES + simulated_section.DRIVER_NAMES)
    urdf = model
    if pairs.keys() & {"urdf", "xacro_arguments"}:
        urdf = _read_urdf(pairs, [joint.name for joint in model.joints], model.locked)
        urdf.joints = tuple(
            replace(own, rotor_inertia=joint.rotor_inertia, passive=joint.passive)
            for own, joint in zip(urdf.joints, model.joints, strict=True)
        )
    urdf = urdf.altered(
        values.optional(pairs, "payload", size, 0.0),
        values.optional(pairs, "mass_scale", positive, 1.0),
        values.optional(pairs, "friction", partial(one_or_each, size, urdf.joints), None),
    )
    urdf.joints = values.optional(
        pairs, "rotor_inertia", partial(_with_rotors, urdf.joints), urdf.joints
    )
    return urdf


def _with_passive(joints: Sequence[Joint], value: object) -> tuple[Joint, ...]:
    passive, names = values.names(value), [joint.name for joint in joints]
    if unknown := [name for name in passive if name not in names]:
        raise InputError(f"{unknown[0][:60]} is not one of the joints: {', '.join(names)}")
    if set(passive) == set(names):
        raise InputError("leaves no joint to drive")
    return tuple(replace(joint, passive=joint.name in passive) for joint in joints)


def _joints(pairs: Mapping[str, Any], joints: Sequence[Joint]) -> tuple[Joint, ...]:
    names = [joint.name for joint in joints]
    wrapping: tuple[str, ...] = values.optional(pairs, "continuous_joints", values.names, ())
    with named("continuous_joints"):
        if wrapping and "urdf" in pairs:
            raise InputError("leave it out, as the urdf says which joints are continuous")
        if unknown := [name for name in wrapping if name not in names]:
            raise unknown_name("joint", unknown[0][:60], names)
    own = tuple(DEFAULT_MAX_SPEED if math.isinf(j.speed) else j.speed for j in joints)
    speeds = values.optional(pairs, "max_speed", partial(_speeds, joints), own)
    return tuple(
        replace(joint, wraps=joint.wraps or joint.name in wrapping, speed=min(speed, joint.speed))
        for joint, speed in zip(joints, speeds, strict=True)
    )


def _with_rotors(joints: Sequence[Joint], value: object) -> tuple[Joint, ...]:
    inertias = each(joints, values.numbers(value))
    if not all(0 <= inertia <= 1e6 for inertia in inertias):
        raise InputError("each must be from 0 to 1e6")
    return tuple(replace(j, rotor_inertia=own) for j, own in zip(joints, inertias, strict=True))


_speeds = partial(one_or_each, positive)


def _pose(joints: Sequence[Joint], value: object) -> tuple[float, ...]:
    pose = each(joints, values.numbers(value))
    for joint, position in zip(joints, pose, strict=True):
        check_position(joint, position)
    return pose


def _gravity(value: object) -> tuple[float, ...]:
    gravity = values.numbers(value)
    if len(gravity) != 3 or math.hypot(*gravity) > 1000:
        raise InputError("must be x, y and z in m/s², such as [0, 0, -9.81]")
    return gravity


def _trajectory(joints: Sequence[Joint], value: object) -> Waypoints:
    if not isinstance(value, (list, tuple)):
        raise InputError("must be a list of points, each as {time: 2, positions: [...]}")
    points: list[Point] = []
    for number, item in enumerate(value, 1):
        with named(f"point {number}"):
            pairs = values.section(item, ("time", "positions", "velocities"))
            time = values.entry(pairs, "time", values.number)
            positions = values.entry(pairs, "positions", values.numbers)
            points.append(
                (time, positions, values.optional(pairs, "velocities", values.numbers, ()))
            )
    return waypoints(joints, [joint.name for joint in joints], points)
