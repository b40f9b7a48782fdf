"""The `key_managers` section: how each end reaches its own ETSI GS QKD 014 key manager."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qec_ros.errors import InputError, named
from qec_ros.keys.etsi.connection import tls_context
from qec_ros.keys.etsi.endpoint import Endpoint
from qec_ros.keys.etsi.messages import KeysUnavailable
from qec_ros.settings import values

ENDS = ("sensor", "actuator")
_ENTRIES = ("url", "sae_id", "certificate", "private_key", "ca", "server_name", "password_file")


def key_manager(section: Mapping[str, Any] | None, end: str) -> Endpoint:
    """Return the checked endpoint of "sensor" or "actuator"."""
    with named("key_managers"):
        if section is None:
            raise InputError("is missing; key_source etsi014 needs one for sensor and actuator")
        own = _end(section, end)
        with named(end):
            endpoint = Endpoint(
                values.entry(own, "url", values.text),
                values.entry(own, "sae_id", values.text),
                values.entry(_end(section, _peer(end)), "sae_id", values.text),
                values.entry(own, "certificate", _file),
                values.entry(own, "private_key", _file),
                values.entry(own, "ca", _file),
                values.optional(own, "server_name", values.text, None),
                values.optional(own, "password_file", _file, None),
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
