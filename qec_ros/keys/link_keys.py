"""The keys that authenticate the two hops. They can't decrypt anything."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from pathlib import Path

from qec_ros.errors import InputError
from qec_ros.keys.private_folder import write_private_folder

STATE_HOP = "state"
COMMAND_HOP = "command"
SITE_HOP = "site"
"""The key exchange between two sites. The controller never gets its key."""
_HOPS_OF_SITES = {"sensor": (STATE_HOP, SITE_HOP), "actuator": (COMMAND_HOP, SITE_HOP)}
_KEY_BYTES = 32


def hops_of(role: str) -> tuple[str, ...]:
    """Return the hops whose keys a side needs."""
    return _HOPS_OF_SITES.get(role, (STATE_HOP, COMMAND_HOP))


def keys_by_side(sides: Iterable[str]) -> dict[str, dict[str, str]]:
    """Return new keys: for each side, those that it needs, as text by file name."""
    keys = {hop: _new_key() for hop in (STATE_HOP, COMMAND_HOP, SITE_HOP)}
    return {side: {f"{hop}.key": keys[hop] for hop in hops_of(side)} for side in sides}


def new_link_keys() -> dict[str, str]:
    """Return a new key for each hop, as text by file name."""
    return {f"{hop}.key": _new_key() for hop in (STATE_HOP, COMMAND_HOP)}


def write_site_keys(folder: Path) -> bool:
    """Make a private folder for each of three sides in `folder`. Return False if it is there."""
    sides = keys_by_side(("sensor", "controller", "actuator"))
    files = {
        f"{side}/{name}": key
        for side, keys_of_side in sides.items()
        for name, key in keys_of_side.items()
    }
    return write_private_folder(folder, files)


def _new_key() -> str:
    return secrets.token_hex(_KEY_BYTES) + "\n"


def write_link_keys(folder: Path) -> bool:
    """Make a private folder with a new key for each hop. Return False if it is there already."""
    return write_private_folder(folder, new_link_keys())


def shared_secret(folder: Path) -> bytes:
    """Return a random secret that is the same for all who ask with this folder."""
    write_private_folder(folder, {"secret.key": _new_key()})
    return read_link_key(folder, "secret")


def read_link_key(folder: Path, hop: str) -> bytes:
    """Return the key of one hop."""
    file = folder / f"{hop}.key"
    try:
        with file.open(encoding="utf-8-sig") as text:
            key = bytes.fromhex(text.read(1024))
    except OSError as error:
        command = "qec link-keys --sites" if hop == SITE_HOP else "qec link-keys"
        raise InputError(
            f"link_keys: {file} can't be read: {error.strerror}; make it with `{command}`"
        ) from None
    except ValueError:
        key = b""
    if len(key) != _KEY_BYTES:
        raise InputError(f"link_keys: {file} does not hold {2 * _KEY_BYTES} hexadecimal digits")
    return key
