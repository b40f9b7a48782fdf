"""What a node leaves in the run's folder for the one that replaces it, if it is killed."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any


class MemoryFile:
    """One JSON value. Each is written by one system call, so that a kill can't cut it short.

    Attributes:
        earlier: the value that the file held when it was opened; None if it held none.
    """

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        text = path.read_bytes()
        self.earlier: Any = json.loads(text) if text else None
        self._size = len(text)

    def write(self, value: object) -> None:
        """Replace the value. A full disk must not stop the loop."""
        text = json.dumps(value).encode().ljust(self._size)
        with suppress(OSError):
            self._size = os.pwrite(self._descriptor, text, 0)

    def close(self) -> None:
        """Close the file."""
        os.close(self._descriptor)
