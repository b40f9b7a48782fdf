"""Writing secrets to a new folder that only its owner can read."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path


def write_private_folder(folder: Path, files: Mapping[str, str]) -> bool:
    """Write all the files or none, as NAME or SUBFOLDER/NAME. Return False if `folder` is taken."""
    draft = Path(tempfile.mkdtemp(dir=folder.parent, prefix=f".{folder.name}-"))
    try:
        for name, text in files.items():
            (draft / name).parent.mkdir(mode=0o700, exist_ok=True)
            with os.fdopen(os.open(draft / name, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                file.write(text.encode())
        draft.rename(folder)  # All at once, and never over a folder that holds anything.
    except OSError:
        shutil.rmtree(draft)
        if folder.exists():
            return False
        raise
    return True
