"""Whether an arm's disturbance observer is stable, and whether its model can be trusted for one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qec_ros.laws.observer import INERTIA_ERROR, is_observer_stable, observer_bandwidth
from qec_ros.plants.description import PlantDescription
from qec_ros.plants.rigid_arm import RigidArm
from qec_ros.settings.arm_section import Arm

_GEARED_ACCELERATION = 1000.0
"""In rad/s². A motor that could accelerate its links this fast is geared, and outweighs them."""


def with_observer(plant: PlantDescription, arm: Arm, period: float) -> PlantDescription:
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
