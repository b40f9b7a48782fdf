"""What the robot's side adds to the decrypted feedback, and what it sends when there is none."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from qec_ros.config.robot_settings import DriveSettings


class CommandShaper:
    """Applies the feedback as it is. Its safe command is a constant.

    Attributes:
        on_braking: is called with the cause when `hold_reason` begins.
        unseen: the joints of an external plant that have yet to be in a joint state.
    """

    def __init__(self, settings: DriveSettings, inputs: int) -> None:
        self.on_braking: Callable[[str], None] = lambda _: None
        self.unseen: set[str] = set()
        self._ends = settings.input_ends
        chosen = settings.safe_command
        rest = [min(max(0.0, low), high) for low, high in self._ends] or [0.0] * inputs
        self._safe = list(chosen) if isinstance(chosen, tuple) else rest

    @property
    def hold_reason(self) -> str:
        """Why the safe command takes the place of the feedback; empty if it does not."""
        return ""

    @property
    def is_at_rest(self) -> bool:
        """Whether it is time for `parting_inputs`, once the safe command has been asked for."""
        return True

    def on_answer(self, sample_time_ns: int, sent_time_ns: int) -> None:
        """Take the times in the frame that `inputs` is about to be called for."""

    def inputs(self, feedback: list[float]) -> list[float]:
        """Return the inputs for the decrypted K x. May raise `UnusableSample`."""
        return feedback

    def feedback_in(self, inputs: list[float]) -> list[float]:
        """Return the feedback's share of the inputs that were just sent, clamped or safe."""
        return inputs

    def limited(self, inputs: Sequence[float]) -> list[float]:
        """Return the nearest command that may be sent."""
        pairs = zip(inputs, self._ends, strict=True)
        return [min(max(u if math.isfinite(u) else 0.0, low), high) for u, (low, high) in pairs]

    def take_over_from(self, inputs: Sequence[float]) -> None:
        """Take a command that a guard has sent before this role's first."""

    def on_command(self, inputs: Sequence[float]) -> None:
        """Take a command that another role has sent to the plant."""

    def safe_inputs(self) -> list[float]:
        """Return the safe command."""
        return self._safe

    def parting_inputs(self) -> list[float]:
        """Return the last command of all, which a driver may keep for ever."""
        return self._safe

    @property
    def is_ready(self) -> bool:
        """Whether the safe command may be sent yet."""
        return not self.unseen

    @property
    def is_moved(self) -> bool:
        """Whether something else has just moved the plant, under the safe command."""
        return False


def clamped(inputs: Sequence[float], limits: Sequence[float]) -> list[float]:
    """Return the inputs, each brought within its limit. One that is not finite becomes zero."""
    return [
        min(max(u, -limit), limit) if math.isfinite(u) else 0.0
        for u, limit in zip(inputs, limits, strict=True)
    ]
