"""Results on their way out: new files, JSON and text tables."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from qec_ros.errors import InputError, RunError
from qec_ros.keys.private_folder import owner_only


def require_new(path: Path) -> Path:
    """Return the absolute path, or refuse one that is taken or can't be made. Call it early."""
    path = Path(os.path.abspath(os.path.expanduser(path)))
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is never overwritten")
    folder = next(parent for parent in path.parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"{path} can't be made, as {folder} is not a writable folder")
    return path


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file that does not exist yet, making its folder. If writing fails, none is left.

    Only its owner can read it, as plots, reports and loop files hold states or gains.
    """
    path = require_new(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undo, open(path, "xb", opener=owner_only) as file:
            undo.callback(path.unlink)
            yield file
            file.flush()
            undo.pop_all()
    except OSError as error:
        raise RunError(f"{path} can't be written: {error.strerror}") from None


def write_new(path: Path, content: str | bytes) -> None:
    """Write a `new_file`."""
    with new_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def to_json(value: object) -> str:
    """Return strict JSON of dataclasses, arrays and plain values. What is not finite is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def text_table(header: Sequence[str], rows: Sequence[Sequence[object]], digits: int = 3) -> str:
    """Return a Markdown table whose columns line up in a terminal too."""
    cells = [list(header), *([cell_text(cell, digits) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.ljust, row, widths)) for row in cells)
    return "\n".join(f"| {line} |" for line in lines)


def cell_text(value: object, digits: int = 3) -> str:
    """Show a number to so many digits, and nothing as a dash."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e6 else f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(entry) for entry in value]
    if isinstance(value, (complex, Path)):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
