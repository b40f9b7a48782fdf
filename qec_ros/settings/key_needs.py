"""What a loop needs of its keys, and how raw Bell pairs can fall short of it."""

from __future__ import annotations

from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.errors import InputError
from qec_ros.keys.qkd import bell
from qec_ros.settings.table import Settings

_ROUNDING = 1e-9


def needs_perfect_keys(settings: Settings) -> bool:
    """Whether the keys must be identical at both ends, and fair."""
    stretched = settings.key_stretch > 1 and settings.cipher != "plain"
    return settings.cipher in PAD_CIPHERS or stretched


def check_keys(settings: Settings) -> None:
    """Refuse a key source that can't give what the loop needs."""
    if not needs_perfect_keys(settings):
        return
    is_pad = settings.cipher in PAD_CIPHERS
    name = f"cipher: {settings.cipher}" if is_pad else "key_stretch: stretching"
    # The controller's side may leave the error rate at its default, as it has no keys.
    if settings.delivered_key_error_rate and settings.role != "controller":
        raise InputError(
            f"{name} needs identical keys at both ends, but key_source bell leaves errors in them "
            f"(key_error_rate {settings.key_error_rate:g}). Use key_source:=bbm92, which corrects "
            "them, or key_error_rate:=0"
        )
    if flaw := _bias(settings):
        raise InputError(
            f"{name} needs uniform keys, but with key_source bell {flaw}. Use "
            "key_source:=bbm92, which distils such keys or gives none"
        )


def bell_flaw(settings: Settings) -> str | None:
    """Say how raw Bell pairs fall short of a fair and secret key, if they do."""
    if settings.key_source == "bell" and settings.cipher != "plain" and settings.eavesdropper:
        return f"the eavesdropper learns {100 * settings.eavesdropper:g}% of the key bits unnoticed"
    return _bias(settings)


def _bias(settings: Settings) -> str | None:
    if settings.key_source != "bell" or settings.cipher == "plain" or settings.amplitudes is None:
        return None
    ones = float(bell.Pairs.with_amplitudes(settings.amplitudes).chances(bell.Z)[2:].sum())
    if abs(ones - 0.5) <= _ROUNDING:
        return None
    share = f"{ones:.2%}" if abs(ones - 0.5) > 1e-4 else f"{ones:.8%}"
    return f"the amplitudes give biased keys: {share} of the key bits are 1"
