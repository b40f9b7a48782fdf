"""The form of a correction."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A statement of the paper, and the figures, computed just now, that bear on it."""

    paper: str
    figures: dict[str, float]
