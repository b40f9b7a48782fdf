"""The keys that authenticate the two hops. They can't decrypt anything."""

from __future__ import annotations

import os
import secrets
import shutil
import tempfile
from pathlib import Path

from qec_ros.errors import InputError

STATE_HOP = "state"
COMMAND_HOP = "command"
_KEY_BYTES = 32


def write_link_keys(folder: Path) -> bool:
    """Make a private folder with a new key for each hop. Return False if it is there already."""
    draft = Path(tempfile.mkdtemp(dir=folder.parent, prefix=f".{folder.name}-"))
    try:
        for hop in (STATE_HOP, COMMAND_HOP):
            descriptor = os.open(draft / f"{hop}.key", os.O_WRONLY | os.O_CREAT, 0o600)
            with os.fdopen(descriptor, "w") as file:
                file.write(secrets.token_hex(_KEY_BYTES) + "\n")
        draft.rename(folder)  # All at once, and never over a folder that holds anything.
    except OSError:
        shutil.rmtree(draft)
        if folder.exists():
            return False
        raise
    return True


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
