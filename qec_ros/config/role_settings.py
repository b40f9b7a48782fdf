"""Each role's own settings. Reading one that the role is not given is an error, not a default.

The fields have the names and meanings of `Settings`, with its derived values worked out once.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TypeVar

from qec_ros.ciphers import CipherParameters
from qec_ros.config.table import Settings

Own = TypeVar("Own", bound="_Selection")


@dataclass(frozen=True)
class _Selection:
    @classmethod
    def of(cls: type[Own], settings: Settings) -> Own:
        """Pick these settings from those of a resolved loop, or of one node."""
        return cls(**{field.name: cls._read(settings, field.name) for field in fields(cls)})

    @staticmethod
    def _read(settings: Settings, name: str) -> object:
        return getattr(settings, name)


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
    longest_way: float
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
class ControllerSettings(LinkSettings):
    """For the controller. With `sealed`, its law gives it all that it needs of the cipher."""

    public_parameters: CipherParameters | None
    gain: tuple[tuple[float, ...], ...] | None
