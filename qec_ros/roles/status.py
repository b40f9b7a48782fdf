"""How a role is doing, and which of that is worth publishing and logging."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from qec_ros.loop.faults import FaultCounts

OK, WARN, ERROR = b"\0", b"\1", b"\2"
"""The levels of `diagnostic_msgs/DiagnosticStatus`."""
STATUS_PERIOD = 0.5
_HEARTBEAT = 0.9
_LOG_PAUSE = 10.0
_PATIENCE = 5.0
"""Waiting for the other nodes is worth a line in the log only once it has lasted this long."""


@dataclass(frozen=True)
class Status:
    """How a node is doing. It gets recorded, so it never holds a state, an input or a key."""

    level: bytes
    message: str
    figures: Mapping[str, object] = field(default_factory=dict)


class Report(NamedTuple):
    """The warnings to log, and the status to publish, if one is due."""

    warnings: list[str]
    status: Status | None


class Progress:
    """Tells a count that is rising, however slow the loop, from one that has stopped."""

    def __init__(self, period: float) -> None:
        self._patience_ns = 1e9 * max(2 * period, 0.4)
        self._count = 0
        self._risen_ns = -math.inf

    def has_stopped(self, count: int, steady_ns: int) -> bool:
        """Take the latest count, and the time."""
        if count != self._count:
            self._count, self._risen_ns = count, steady_ns
        return steady_ns - self._risen_ns > self._patience_ns


class Reporter:
    """Has a status published when it changes and once a second, with the counts of faults."""

    def __init__(self, faults: FaultCounts) -> None:
        self._faults = faults
        self._logged_at: dict[str, float] = {}
        self._message, self._message_since = "", 0.0
        self._published, self._published_at = "", 0.0

    def report(self, status: Status, steady_ns: int, final: bool = False) -> Report:
        """Each cause is logged at once, and then at most every ten seconds."""
        now, counts, news = steady_ns / 1e9, self._faults.counts, self._faults.take_news()
        lines = {cause: f"{cause}: {text} ({counts[cause]} so far)" for cause, text in news.items()}
        for cause in lines.keys() & self._faults.readings.keys():
            lines[cause] += f". It reads {self._faults.readings[cause]:.6g}"
        if status.message != self._message:
            self._message, self._message_since = status.message, now
        if not final and status.level == WARN and now - self._message_since >= _PATIENCE:
            lines["status"] = status.message
        due = [c for c in lines if now - self._logged_at.get(c, -math.inf) >= _LOG_PAUSE]
        self._logged_at |= dict.fromkeys(due, now)
        warnings = [lines[cause] for cause in due]
        message = "; ".join([status.message, *(f"{cause}: {text}" for cause, text in news.items())])
        if not final and message == self._published and now - self._published_at < _HEARTBEAT:
            return Report(warnings, None)
        self._published, self._published_at = message, now
        level = max(status.level, WARN if news else OK)
        return Report(warnings, Status(level, message, {**status.figures, **counts}))
