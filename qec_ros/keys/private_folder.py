"""Files and folders of secrets, which only their owner may read."""

from __future__ import annotations

import os
import shlex
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path


def owner_only(path: str, flags: int) -> int:
    """Make a file that only its owner can read. This is an `opener` for `open`."""
    return os.open(path, flags, 0o600)


def write_private_folder(folder: Path, files: Mapping[str, str]) -> bool:
    """Write all the files or none, as NAME or SUBFOLDER/NAME. Return False if `folder` is taken."""
    draft = Path(tempfile.mkdtemp(dir=folder.parent, prefix=f".{folder.name}-"))
    try:
        for name, text in files.items():
            (draft / name).parent.mkdir(mode=0o700, exist_ok=True)
            with open(draft / name, "wb", opener=owner_only) as file:
                file.write(text.encode())
        draft.rename(folder)  # All at once, and never over a folder that holds anything.
    except OSError:
        shutil.rmtree(draft)
        if folder.exists():
            return False
        raise
    return True


def openness(folder: Path) -> str | None:
    """Say that a folder of secrets is open to other users, and how to close it; else None."""
    paths = (path for path in (folder, *folder.iterdir()) if path.exists())
    if not any(path.stat().st_mode & 0o077 for path in paths):
        return None
    return (
        f"{folder} holds secrets, and is open to other users. Run: "
        f"chmod -R go-rwx {shlex.quote(str(folder))}"
    )
