"""What every command prints in the same way."""

from __future__ import annotations

import sys


def warn(*warnings: str) -> None:
    """Print each warning on a line of its own, on the error output."""
    for warning in warnings:
        print(f"qec: warning: {warning}", file=sys.stderr)
