"""The paper's arm: one joint driven by a DC motor."""

from __future__ import annotations

from dataclasses import dataclass

from qec_ros.errors import InputError
from qec_ros.plants.linear import LinearModel


@dataclass(frozen=True)
class MotorArm:
    """The state is angle (rad), speed (rad/s) and current (A). The input is the voltage (V).

    Attributes:
        inertia: J, in kg m².
        friction: b, in N m s/rad.
        torque_constant: K_t, in N m/A.
        back_emf: K_e, in V s/rad.
        resistance: R, in ohm.
        inductance: L, in H.
    """

    inertia: float
    friction: float
    torque_constant: float
    back_emf: float
    resistance: float
    inductance: float

    def __post_init__(self) -> None:
        for name in ("inertia", "inductance"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name}: must be above 0")

    def sampled(self, period: float) -> LinearModel:
        """Sample J dω/dt = −b ω + K_t i and L di/dt = −K_e ω − R i + u every `period` seconds."""
        a: list[list[float]] = [
            [0, 1, 0],
            [0, -self.friction / self.inertia, self.torque_constant / self.inertia],
            [0, -self.back_emf / self.inductance, -self.resistance / self.inductance],
        ]
        return LinearModel.sampled(a, [[0.0], [0.0], [1 / self.inductance]], period)
