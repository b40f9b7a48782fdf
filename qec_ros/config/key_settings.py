"""The `key_managers` section, and what a loop needs of its keys."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.config import values
from qec_ros.config.table import Settings, Site
from qec_ros.errors import InputError, named
from qec_ros.keys.etsi.connection import tls_context
from qec_ros.keys.etsi.endpoint import Endpoint
from qec_ros.keys.etsi.messages import KeysUnavailable
from qec_ros.keys.qkd import bell

ENDS = ("sensor", "actuator")
_ENTRIES = ("url", "sae_id", "certificate", "private_key", "ca", "server_name", "password_file")


def key_manager(section: Mapping[str, Any] | None, end: str) -> Endpoint:
    """Return the checked endpoint of "sensor" or "actuator"."""
    with named("key_managers"):
        if section is None:
            raise InputError("is missing; key_source etsi014 needs one for sensor and actuator")
        manager = _end(section, end)
        with named(end):
            endpoint = Endpoint(
                values.entry(manager, "url", values.text),
                values.entry(manager, "sae_id", values.text),
                values.entry(_end(section, _peer(end)), "sae_id", values.text),
                values.entry(manager, "certificate", _file),
                values.entry(manager, "private_key", _file),
                values.entry(manager, "ca", _file),
                values.optional(manager, "server_name", values.text, None),
                values.optional(manager, "password_file", _file, None),
            )
            try:
                tls_context(endpoint)
            except KeysUnavailable as error:
                raise InputError(str(error)) from None
    return endpoint


def own_part(section: Mapping[str, Any], end: str) -> dict[str, Any]:
    """Return what one end may see: its own manager, and of the other end only its identity."""
    return {end: _end(section, end), _peer(end): {"sae_id": _end(section, _peer(end))["sae_id"]}}


def _end(section: Mapping[str, Any], end: str) -> dict[str, Any]:
    return values.entry(values.section(section, ENDS), end, lambda v: values.section(v, _ENTRIES))


def _file(value: object) -> Path:
    return Path(values.path(value))


def _peer(end: str) -> str:
    return ENDS[1 - ENDS.index(end)]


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
    if settings.delivered_key_error_rate and settings.site is not Site.CONTROLLER:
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
