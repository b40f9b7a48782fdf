"""The settings of the roles on the robot's side. Their plant is read once, into its type."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qec_ros.ciphers import CipherParameters
from qec_ros.config.leader_section import RobotPlant, read_robot_plant
from qec_ros.config.role_settings import LinkSettings, Timing
from qec_ros.config.table import Settings
from qec_ros.control.filter_bank import FilterBank


def filter_bank_of(settings: Settings | SensorSettings) -> FilterBank | None:
    """Return what makes the sensor's vector of its measurements; None if they are that vector."""
    inputs = settings.inputs or 0
    if settings.output_bounds is None:
        return FilterBank(len(settings.state_bounds), inputs) if settings.set_point else None
    poles = settings.filter_poles or ()
    return FilterBank(len(settings.output_bounds), inputs, poles, settings.delay_steps)


@dataclass(frozen=True)
class _WithPlant(Timing):
    """`plant` is None for a built-in one."""

    plant: RobotPlant | None

    @staticmethod
    def _read(settings: Settings, name: str) -> object:
        return read_robot_plant(settings.plant) if name == "plant" else getattr(settings, name)


@dataclass(frozen=True)
class DriveSettings(_WithPlant):
    """For whatever may send a safe command: the actuator, the guard and a simulated plant."""

    input_limit: tuple[float, ...] | None
    input_ends: tuple[tuple[float, float], ...]
    safe_command: str | tuple[float, ...] | None


@dataclass(frozen=True)
class PlantSettings(Timing):
    """For a simulated plant."""

    duration: float


@dataclass(frozen=True)
class EndSettings(Timing):
    """What the sensor and the actuator have in common."""

    cipher: str
    cipher_parameters: CipherParameters
    inputs: int | None
    key_stretch: int
    filter_poles: tuple[float, ...] | None
    link_loss: float
    delay_tolerance: float | None


@dataclass(frozen=True)
class SensorSettings(EndSettings, _WithPlant):
    """For the sensor."""

    key_bits: int
    bandwidth_bits: int | None
    alpha: float
    state_bounds: tuple[float, ...]
    gain_bounds: tuple[float, ...] | None
    output_bounds: tuple[float, ...] | None
    set_point: tuple[float, ...] | None
    state_fields: tuple[str, ...] | None
    input_limit: tuple[float, ...] | None
    duration: float
    resume_within: float
    wait_for_recorder: bool
    longest_sample_interval: float | None
    seed: int | None


@dataclass(frozen=True)
class ActuatorSettings(EndSettings, DriveSettings, LinkSettings):
    """For the actuator."""

    mpc: dict[str, Any] | None
    set_point: tuple[float, ...] | None
    duration: float
    resume_within: float
