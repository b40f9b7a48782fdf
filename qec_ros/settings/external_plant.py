"""What the loop needs to know of a robot or simulator that is already running."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from qec_ros.errors import InputError
from qec_ros.laws.arm_design import arm_weights
from qec_ros.plants.description import DEFAULT_INPUT_LIMIT, PlantDescription
from qec_ros.plants.rigid_arm import RigidArm
from qec_ros.settings import values
from qec_ros.settings.arm_section import Arm, read_arm

_BOUNDS = (math.tau, 10.0, 1.0)
"""On a position error, a velocity and an integral, where nothing is known of the arm."""
_URDF_BOUNDS = (0.5, 10.0, 0.5)
"""An arm with a URDF starts on its reference, so its errors stay small."""
_SIMULATED_ERROR = 0.1


def describe_external(section: Mapping[str, Any], period: float) -> PlantDescription:
    """The state is the joints' position errors, their velocity errors, and any integrals."""
    arm = read_arm(section)
    n, kinds = len(arm.joints), 3 if arm.integral else 2
    sizes = _BOUNDS if arm.urdf is None else _URDF_BOUNDS
    bounds = tuple(size for size in sizes[:kinds] for _ in range(n))
    if arm.urdf is None:
        return PlantDescription(kinds * n, n, None, (0.0,) * (kinds * n), state_bounds=bounds)
    with values.named("urdf"):
        dynamics = RigidArm(arm.urdf, arm.gravity)
        model = dynamics.linearised(arm.pose, period, arm.integral)
    for joint, weight in zip(arm.joints, dynamics.gravity(arm.pose), strict=True):
        if abs(weight) > joint.effort:
            raise InputError(
                f"pose: takes an effort of {abs(weight):.3g} to hold at {joint.name}, whose limit "
                f"in the urdf is {joint.effort:g}"
            )
    return PlantDescription(
        kinds * n,
        n,
        model,
        (_SIMULATED_ERROR,) * n + (0.0,) * ((kinds - 1) * n),
        state_bounds=bounds,
        input_limit=tuple(
            DEFAULT_INPUT_LIMIT if math.isinf(joint.effort) else joint.effort
            for joint in arm.joints
        ),
        controller=_DefaultController(arm, dynamics, period),
    )


class _DefaultController(Mapping[str, Any]):
    """A `controller` section that is designed when it is read: a user with a gain needs none."""

    def __init__(self, arm: Arm, dynamics: RigidArm, period: float) -> None:
        self._design = (dynamics, arm.pose, period, arm.integral, arm.bandwidth)
        self._section: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if not self._section:
            q, r = arm_weights(*self._design)
            self._section = {"lqr": {"Q": q.tolist(), "R": r.tolist()}}
        return self._section[name]

    def __iter__(self) -> Iterator[str]:
        return iter(("lqr",))

    def __len__(self) -> int:
        return 1
