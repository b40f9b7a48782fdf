"""The three roles that every cipher has.

With `sealed`, and with no other cipher, `encrypt` and `decrypt` take the frame's header as a third
argument, and each payload ends with one more word, which checks the answer and that header.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from qec_ros.errors import QecError


class CipherError(QecError, ValueError):
    """A state, key or payload that the cipher can't work on. The message holds no secret."""


class FailedCheck(CipherError):
    """An answer that is not the sealed law's, for this step's state, key and header."""


class Encryptor(Protocol):
    """The sensor's role."""

    def encrypt(self, state: Sequence[float], key: bytes, /, *header: bytes) -> bytes:
        """Turn a state within its bounds, and one step's key, into one packed word per state."""


class Evaluator(Protocol):
    """The controller's role."""

    def evaluate(self, payload: bytes, /) -> bytes:
        """Turn the state's words into one packed word per entry of the gain, row by row."""


class Decryptor(Protocol):
    """The actuator's role."""

    def decrypt(self, payload: bytes, key: bytes, /, *header: bytes) -> list[float]:
        """Turn the command's words, and the same step's key, into the input K x."""


def check_state(state: Sequence[float], bounds: Sequence[float]) -> None:
    """Refuse a state of the wrong length, or with an entry that is NaN or past its bound."""
    if len(state) != len(bounds):
        raise CipherError(f"the state has {len(state)} entries, not {len(bounds)}")
    if not all(abs(value) <= bound for value, bound in zip(state, bounds, strict=True)):
        raise CipherError("the state is not within state_bounds")
