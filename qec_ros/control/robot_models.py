"""The linear model, the bounds and the default gain of an arm or a leader."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from qec_ros.control import arm_design
from qec_ros.control.arm_design import Link
from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array, servo_model, with_sums
from qec_ros.control.lqr import lqr_gain
from qec_ros.control.observer import INERTIA_ERROR, is_observer_stable, observer_bandwidth
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.control.robots import Arm, Leader
from qec_ros.control.urdf.doubts import urdf_warnings
from qec_ros.control.urdf.model import Urdf, as_text
from qec_ros.errors import InputError, named

_BOUNDS = (math.tau, 10.0, 1.0)
"""On a position error, a velocity and an integral, where nothing is known of the arm."""
_URDF_BOUNDS = (0.5, 10.0, 0.5)
"""An arm with a URDF or a servo starts on its reference, so its errors stay small."""
_ASSUMED_EFFORT_LIMIT = 100.0
_SIMULATED_ERROR = 0.1
_HIGHEST_COMMAND_RATE = 10_000
_GEARED_ACCELERATION = 1000.0
"""In rad/s². A motor that could accelerate its links this fast is geared, and outweighs them."""
_LEADER_BOUND, _CONTINUOUS_BOUND, _NO_LIMIT = 100.0, 1000.0, 1e12
_BALANCED = 0.01
"""How far, in rad, a passive joint's pose may be from where it balances."""


def describe_arm(arm: Arm, period: float, link: Link = arm_design.NO_LINK) -> PlantDescription:
    """The state is the joints' position errors, their velocity errors, and any integrals."""
    command_period = _command_period(arm, period)
    n, m = len(arm.joints), len(arm.driven)
    known = arm.is_supervised
    position, velocity, integral = _URDF_BOUNDS if known else _BOUNDS
    bounds = (position,) * n + (velocity,) * n + (integral,) * (m if arm.integral else 0)
    plant = PlantDescription(
        len(bounds), m, None, (0.0,) * len(bounds), state_bounds=bounds, arm=arm
    )
    if not known:
        return replace(plant, input_limit=(_ASSUMED_EFFORT_LIMIT,))
    start = [0.0 if joint.passive else _SIMULATED_ERROR for joint in arm.joints]
    plant = replace(plant, initial_state=(*start, *plant.initial_state[n:]))
    by_effort = arm.interface == "effort"
    if by_effort:
        late = math.ceil(arm.driver_lag / period - 1e-9)
        plant, link = replace(plant, lag_steps=late), link._replace(steps=link.steps + late)
    plant = (_by_effort if by_effort else _by_servo)(plant, arm, period, link)
    if arm.disturbance_observer:
        plant = _with_observer(plant, arm, command_period)
    doubts = urdf_warnings(arm.urdf, has_dynamics=by_effort)
    return replace(plant, warnings=(*plant.warnings, *doubts))


def describe_leader(leader: Leader) -> PlantDescription:
    """The vector is the leader's positions, and the inputs are the follower's set points."""
    n, m = len(leader.joints), len(leader.follower_joints)
    bounds = (
        _CONTINUOUS_BOUND if name in leader.continuous else _LEADER_BOUND for name in leader.joints
    )
    return PlantDescription(
        n,
        m,
        None,
        (0.0,) * n,
        state_fields=tuple(f"{name}/position" for name in leader.joints),
        state_bounds=tuple(bounds),
        leader=leader,
        input_limit=(_NO_LIMIT,),
        controller={"K": np.eye(n).tolist()} if n == m else None,
    )


def _command_period(arm: Arm, period: float) -> float:
    commands = period * (arm.command_rate or 1 / period)
    if not math.isclose(commands, round(commands), rel_tol=1e-4):
        raise InputError(
            f"command_rate: {arm.command_rate:g} is no whole multiple of rate, {1 / period:g}"
        )
    if commands / period > _HIGHEST_COMMAND_RATE and round(commands) > 1:
        raise InputError(f"command_rate: must be at most {_HIGHEST_COMMAND_RATE}")
    return period / round(commands)


def _by_servo(plant: PlantDescription, arm: Arm, period: float, link: Link) -> PlantDescription:
    model = servo_model(arm.interface, plant.inputs, period, arm.driver_lag)
    design = (plant.inputs, arm.driver_lag, period, arm.integral, arm.bandwidth, link)
    idle = f"compensation has no effect, as a drive that takes a {arm.interface} carries its load"
    return replace(
        plant,
        model=with_sums(model, arm.driven, period) if arm.integral else model,
        input_limit=tuple(joint.speed for joint in arm.joints),
        controller=_Designed(K=partial(_rows, arm_design.servo_gain, *design)),
        warnings=(idle,) if arm.compensation == "dynamics" else (),
    )


def _by_effort(plant: PlantDescription, arm: Arm, period: float, link: Link) -> PlantDescription:
    assert arm.urdf is not None
    accelerations = arm.compensation == "dynamics"
    with named("urdf"):
        dynamics = RigidArm(arm.urdf, arm.gravity)
        sampled = dynamics.accelerated if accelerations else dynamics.linearised
        model = sampled(arm.design_pose, period, arm.integral)
    _check_pose(arm, dynamics)
    limits = (arm.joints[at].effort for at in arm.driven)
    plant = replace(
        plant,
        model=model,
        input_limit=tuple(
            _ASSUMED_EFFORT_LIMIT if math.isinf(limit) else limit for limit in limits
        ),
        warnings=_missing_motors(arm),
    )
    if accelerations:
        inertias = dynamics.inertia(arm.design_pose).diagonal()
        plant = replace(plant, input_per_feedback=tuple(float(inertias[at]) for at in arm.driven))
    if plant.inputs < len(arm.joints):
        balanced = (dynamics, arm.design_pose, accelerations, arm.integral, arm.bandwidth)
        controller = _Designed(lqr=lambda: _lqr_section(*arm_design.balance_weights(*balanced)))
        return replace(plant, controller=controller)
    if accelerations:
        accelerated = (plant.inputs, period, arm.integral, arm.bandwidth, link)
        controller = _Designed(K=partial(_rows, arm_design.acceleration_gain, *accelerated))
        return replace(plant, controller=controller)
    design = (dynamics, arm.design_pose, period, arm.integral, arm.bandwidth, link)
    weights = cache(lambda: arm_design.arm_weights(*design))
    controller = _Designed(
        K=lambda: lqr_gain(model, *weights()).tolist(),
        lqr=lambda: _lqr_section(*weights()),
    )
    poses = partial(arm_design.models_over_range, dynamics, arm.design_pose, period, arm.integral)
    return replace(plant, controller=controller, other_poses=poses)


def _rows(design: Callable[..., Array], *arguments: object) -> Any:
    return design(*arguments).tolist()


def _lqr_section(q: Array, r: Array) -> dict[str, Any]:
    return {"Q": q.tolist(), "R": r.tolist()}


def _check_pose(arm: Arm, dynamics: RigidArm) -> None:
    slopes = dynamics.gravity_stiffness(arm.design_pose).diagonal()
    for joint, weight, slope in zip(
        arm.joints, dynamics.gravity(arm.design_pose), slopes, strict=True
    ):
        if joint.passive and abs(weight) > _BALANCED * abs(slope) + 1e-9:
            raise InputError(f"pose: the passive joint {joint.name} does not balance there")
        if abs(weight) > joint.effort:
            raise InputError(
                f"pose: takes an effort of {abs(weight):.3g} to hold at {joint.name}, whose limit "
                f"in the urdf is {joint.effort:g}"
            )


def _missing_motors(arm: Arm) -> tuple[str, ...]:
    """Warn of each joint that may have no motor. Refuse one that has none, and would topple."""
    assert arm.urdf is not None
    passive = [joint.name for joint in arm.joints if joint.passive]
    warnings = []
    for name in arm.urdf.zero_effort:
        motorless = name in arm.urdf.motorless
        if name in passive or not (motorless or name in arm.names):
            continue
        problem = f"{name} has an effort limit of 0 in the urdf"
        cure = "If it has no motor, list it in both joints and passive; " + (
            "otherwise state its limit" if name in arm.names else "if it is fixed, put it in locked"
        )
        if motorless and _topples(arm, name):
            raise InputError(f"{problem}, and would fall over. {cure}")
        taken = "driven, with no limit but input_limit" if name in arm.names else "locked"
        warnings.append(f"{problem}, and is taken to be {taken}. {cure}")
    return tuple(warnings)


def _topples(arm: Arm, name: str) -> bool:
    assert arm.urdf is not None
    pose = dict(zip(arm.names, arm.design_pose, strict=True))
    others = {other: position for other, position in pose.items() if other != name}
    alone = Urdf(as_text(arm.urdf.source), [name], locked={**arm.urdf.locked, **others})
    position = pose.get(name, alone.joints[0].nearest(0.0))
    return bool(RigidArm(alone, arm.gravity).gravity_stiffness([position])[0, 0] < -1e-9)


class _Designed(Mapping[str, Any]):
    """A `controller` section that is designed when it is read: a user with a gain needs none."""

    def __init__(self, **designs: Callable[[], Any]) -> None:
        self._designs = designs

    def __getitem__(self, name: str) -> Any:
        return self._designs[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._designs)

    def __len__(self) -> int:
        return len(self._designs)


def _with_observer(plant: PlantDescription, arm: Arm, period: float) -> PlantDescription:
    """Return the plant with what is wrong with its observer, at commands `period` seconds apart."""
    bandwidth = arm.observer_bandwidth(period)
    if not is_observer_stable(bandwidth, period, arm.driver_lag):
        sound = observer_bandwidth(period, arm.driver_lag, not arm.estimate_velocity)
        instability = (
            f"disturbance_observer: at {bandwidth:g} rad/s it is unstable if an inertia is wrong "
            f"by a factor of {INERTIA_ERROR:g}, with {1 / period:g} commands a second and a "
            f"driver_lag of {arm.driver_lag:g} s; write true, which gives {sound:.3g} rad/s, or "
            "raise command_rate"
        )
        plant = replace(plant, instability=instability)
    if geared := _geared_joints(arm):
        warning = (
            f"the motors of {', '.join(geared)} look geared, and have no rotor_inertia. The "
            "disturbance_observer is unstable where the model's inertia is far too small; give it"
        )
        plant = replace(plant, warnings=(*plant.warnings, warning))
    return plant


def _geared_joints(arm: Arm) -> list[str]:
    assert arm.urdf is not None
    mobilities = np.linalg.inv(RigidArm(arm.urdf, arm.gravity).inertia(arm.design_pose)).diagonal()
    return [
        joint.name
        for joint, mobility in zip(arm.joints, mobilities, strict=True)
        if not joint.rotor_inertia and joint.effort * mobility > _GEARED_ACCELERATION
    ]
