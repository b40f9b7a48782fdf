"""What every simulated key source offers, and the choice of one by name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from qec_ros.errors import InputError, unknown_name

SIMULATED_SOURCES = ("bell", "bbm92")


class KeyStream(Protocol):
    """An endless run of key bytes, in the sensor's copy and the actuator's.

    With a seed, the bytes do not depend on how many are taken at a time.
    """

    def take(self, count: int) -> tuple[bytes, bytes]:
        """Return the next `count` bytes of (sensor, actuator), or raise `KeyAbort`."""

    def figures(self) -> dict[str, float]:
        """Return figures for diagnostics, never key bits. Any thread may call this."""


def make_stream(
    key_source: str,
    *,
    key_error_rate: float,
    amplitudes: Sequence[complex] | None,
    eavesdropper: float,
    seed: int | None,
) -> KeyStream:
    """Build the simulated source of that name. `amplitudes`, if given, replace `key_error_rate`."""
    if key_source == "etsi014":
        raise InputError("key_source etsi014 is real equipment; simulate with bell or bbm92")
    if key_source not in SIMULATED_SOURCES:
        raise unknown_name("key_source", key_source, SIMULATED_SOURCES)
    if not 0 <= eavesdropper <= 1:
        raise InputError(f"eavesdropper must be between 0 and 1, not {eavesdropper}")

    from qec_ros.keys.qkd import bell

    if amplitudes is None:
        pairs = bell.Pairs.with_error_rate(key_error_rate)
    else:
        pairs = bell.Pairs.with_amplitudes(amplitudes)
    if key_source == "bell":
        return bell.BellStream(pairs.intercepted(eavesdropper, bases=(bell.Z,)), seed)

    from qec_ros.keys.qkd.bbm92 import Bbm92Stream

    return Bbm92Stream(pairs.intercepted(eavesdropper, bases=(bell.Z, bell.X)), seed)
