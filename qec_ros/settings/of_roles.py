"""Each role's own settings. Reading one that the role is not given is an error, not a default.

The fields have the names and meanings of `Settings`, with its derived values worked out once.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from qec_ros.ciphers import CipherParameters
from qec_ros.laws.filter_bank import FilterBank
from qec_ros.settings.table import Settings

Own = TypeVar("Own", bound="_Selection")


@dataclass(frozen=True)
class _Selection:
    @classmethod
    def of(cls: type[Own], settings: Settings) -> Own:
        """Pick these settings from those of a resolved loop, or of one node."""
        return cls(**{field.name: getattr(settings, field.name) for field in fields(cls)})


@dataclass(frozen=True)
class Timing(_Selection):
    """The loop's period and timeouts, and which clock they are measured on."""

    rate: float
    period: float
    commands_a_step: int
    command_period: float
    max_missed_steps: int
    timeout: float
    link_delay: float
    delay_steps: int
    longest_age: float
    lockstep: bool
    use_sim_time: bool


@dataclass(frozen=True)
class LinkSettings(_Selection):
    """The link as it is stated, and whether to emulate it."""

    link_delay: float
    link_loss: float
    link_jitter: float
    emulate_link: bool
    lockstep: bool
    seed: int | None


@dataclass(frozen=True)
class DriveSettings(Timing):
    """For whatever may send a safe command: the actuator, the guard and a simulated plant."""

    plant: dict[str, Any] | None
    input_limit: tuple[float, ...] | None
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
class SensorSettings(EndSettings):
    """For the sensor."""

    key_bits: int
    bandwidth_bits: int | None
    alpha: float
    state_bounds: tuple[float, ...]
    gain_bounds: tuple[float, ...] | None
    output_bounds: tuple[float, ...] | None
    set_point: tuple[float, ...] | None
    filter_bank: FilterBank | None
    plant: dict[str, Any] | None
    state_fields: tuple[str, ...] | None
    input_limit: tuple[float, ...] | None
    duration: float
    resume_within: float
    wait_for_recorder: bool
    longest_sample_interval: float | None
    seed: int | None


@dataclass(frozen=True)
class ControllerSettings(LinkSettings):
    """For the controller. With `sealed`, its law gives it all that it needs of the cipher."""

    public_parameters: CipherParameters | None
    gain: tuple[tuple[float, ...], ...] | None


@dataclass(frozen=True)
class ActuatorSettings(EndSettings, DriveSettings, LinkSettings):
    """For the actuator."""

    duration: float
