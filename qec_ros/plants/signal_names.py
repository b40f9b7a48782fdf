"""What a plant's signals are called in plots, traces and messages."""

from __future__ import annotations

from typing import NamedTuple


class SignalNames(NamedTuple):
    """The names that the user gave. A kind of signal that has none is empty."""

    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


def names_or_numbers(names: tuple[str, ...], letter: str, count: int) -> tuple[str, ...]:
    """Return the names, or else x0, x1 and so on for the letter x."""
    return names or tuple(f"{letter}{i}" for i in range(count))
