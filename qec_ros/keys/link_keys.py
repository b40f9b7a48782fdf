"""The keys that authenticate the two hops. They can't decrypt anything."""

from __future__ import annotations

import secrets
from pathlib import Path

from qec_ros.errors import InputError
from qec_ros.keys.private_folder import write_private_folder

STATE_HOP = "state"
COMMAND_HOP = "command"
_KEY_BYTES = 32


def new_link_keys() -> dict[str, str]:
    """Return a new key for each hop, as text by file name."""
    return {f"{hop}.key": secrets.token_hex(_KEY_BYTES) + "\n" for hop in (STATE_HOP, COMMAND_HOP)}


def write_link_keys(folder: Path) -> bool:
    """Make a private folder with a new key for each hop. Return False if it is there already."""
    return write_private_folder(folder, new_link_keys())


def read_link_key(folder: Path, hop: str) -> bytes:
    """Return the key of `STATE_HOP` or `COMMAND_HOP`."""
    file = folder / f"{hop}.key"
    try:
        with file.open(encoding="utf-8-sig") as text:
            key = bytes.fromhex(text.read(1024))
    except OSError as error:
        raise InputError(
            f"link_keys: {file} can't be read: {error.strerror}; make it with `qec link-keys`"
        ) from None
    except ValueError:
        key = b""
    if len(key) != _KEY_BYTES:
        raise InputError(f"link_keys: {file} does not hold {2 * _KEY_BYTES} hexadecimal digits")
    return key
