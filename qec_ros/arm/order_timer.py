"""Counts the time for which an arm's order has waited, so that it can't outlive an interruption."""

from __future__ import annotations

_START_PATIENCE = 10.0
"""Seconds that an order may wait for the loop's first step, while its nodes find each other."""
_SUSTAINED = 1.0
"""Seconds of progress that clear the count. With less, the controller could keep an order alive by
answering now and then."""


class OrderTimer:
    """Is told of each step, and is up once the order has waited for over `resume_within` in all.

    The loop file's own order is not timed until the arm is first driven.

    Attributes:
        patience: the seconds that an order may wait.
        is_up: whether the order was waiting at the last step, and had done so for too long.
    """

    def __init__(self, resume_within: float) -> None:
        self.patience = max(resume_within, _START_PATIENCE)
        self.is_up = False
        self._resume_within = resume_within
        self._waited = self._progress = 0.0
        self._time_ns: int | None = None

    def restart(self, time_ns: int) -> None:
        """Begin to count for a new order."""
        self._waited, self._time_ns = 0.0, time_ns

    def wait(self, time_ns: int, at_least: float = 0.0) -> None:
        """Count the time since the last call as waited, or `at_least` seconds if that is more."""
        if self._time_ns is not None:
            self._waited += max((time_ns - self._time_ns) / 1e9, at_least)
            self._time_ns = time_ns
        self.is_up, self._progress = self._waited > self.patience, 0.0
        if self.patience != self._resume_within:  # This was the first step.
            self.patience, self._waited = self._resume_within, 0.0

    def progress(self, time_ns: int) -> None:
        """Count the time since the last call as progress."""
        self._progress += max(time_ns - (self._time_ns or time_ns), 0) / 1e9
        self.patience, self.is_up, self._time_ns = self._resume_within, False, time_ns
        if self._progress >= _SUSTAINED:
            self._waited = 0.0
