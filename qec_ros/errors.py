"""The errors that reach a user, each with the exit status it stands for."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class QecError(Exception):
    """The root of the package's errors. The message is all that the user needs to see.

    Attributes:
        exit_status: what `qec` ends with: 2 for refused input, and otherwise 1.
    """

    exit_status = 1

    @property
    def public(self) -> str:
        """What a diagnostic may say of it, as diagnostics are recorded beside the ciphertext."""
        return str(self)


class InputError(QecError, ValueError):
    """A setting, file or argument was refused."""

    exit_status = 2


class RunError(QecError):
    """The input was sound, and the run failed."""


class KeyAbort(RunError):
    """The source refuses to make key: a listener was detected, or there are too many errors."""


@contextmanager
def named(name: str) -> Iterator[None]:
    """Put `name` in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """Build the refusal of a name that is not among `known`, pointing to the nearest one."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {what} {name!r}; did you mean {by_lower[nearest[0]]!r}?")
    return InputError(f"unknown {what} {name!r}; choose from {', '.join(by_lower.values())}")
