"""What every role is: it is given each message with the time, and returns what to send."""

from __future__ import annotations

import enum
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from qec_ros.clock import Now, nanoseconds
from qec_ros.faults import FaultCounts
from qec_ros.loop.messages import RunIsOver, Stop, Stopped, Wake

OK, WARN, ERROR = b"\0", b"\1", b"\2"
"""The levels of `diagnostic_msgs/DiagnosticStatus`."""
STATUS_PERIOD = 0.5
_HEARTBEAT = 0.9
_LOG_PAUSE = 10.0
_PATIENCE = 5.0
"""Waiting for the other nodes is worth a line in the log only once it has lasted this long."""


@dataclass(frozen=True)
class Status:
    """How a node is doing. What is published may be recorded, so it holds no state, input or key.

    Attributes:
        detail: of a last status, what went wrong in full. It may show the motion, so it is never
            published, and only the run's own terminal gets it.
    """

    level: bytes
    message: str
    figures: Mapping[str, object] = field(default_factory=dict)
    detail: str = ""

    def save(self, path: Path) -> None:
        """Write it as JSON."""
        fields = [self.level[0], self.message, self.figures, self.detail]
        path.write_text(json.dumps(fields, default=str))

    @classmethod
    def load(cls, path: Path) -> Status | None:
        """Read what `save` wrote. A node that was killed has left nothing."""
        try:
            level, *others = json.loads(path.read_text())
        except (OSError, ValueError):
            return None
        return cls(bytes([level]), *others)


class Ended(str, enum.Enum):
    """The figure `ended` of a node's last status. `FINISHED` is at the end of `duration`."""

    FINISHED = "finished"
    STOPPED = "stopped"
    FAILED = "failed"

    __str__ = str.__str__


class Shortfall(NamedTuple):
    """How a plant falls short of what was asked: a fixed phrase, and the plaintext behind it."""

    phrase: str
    detail: str


def last_status(status: Status, ended: Ended, shortfall: Shortfall | None = None) -> Status:
    """Return a node's status as its last."""
    if shortfall is None:
        return replace(status, figures={**status.figures, "ended": ended})
    figures = {**status.figures, "ended": ended, "shortfall": shortfall.phrase}
    return replace(status, figures=figures, detail=": ".join(shortfall))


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
            lines[cause] += f". {self._faults.readings[cause]}"
        if status.message != self._message:
            self._message, self._message_since = status.message, now
        if not final and status.level != OK and now - self._message_since >= _PATIENCE:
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


Message = TypeVar("Message")


class Reply(NamedTuple):
    """The messages to send, in order, and the steady time for the next `Wake`, if there is one."""

    messages: list[object]
    wake_ns: int | None


class Role:
    """A node's behaviour. Whoever runs it calls `handle`, first with a `Wake`, and `status`.

    A role and its parts register handlers with `on`. Those use `now`, `send` and `wake_at`.

    Attributes:
        now: the time that came with the message being handled.
        faults: what has gone wrong.
        run_is_over: whether the run has reached its end, after which silence is no fault.
        on_stop: handles `Stop`, and sees to it that `Stopped` is sent.
        routes: set by a node, for the messages that must not wait for the rest of a handler's work.
        read_clock: set by a node. It shows whether the process was paused during a handler.
    """

    def __init__(self, now: Now, faults: FaultCounts | None = None) -> None:
        self.now = now
        self.faults = faults or FaultCounts()
        self.run_is_over = False
        self.on_stop: Callable[[], None] = lambda: self.send(Stopped())
        self.routes: dict[type, Callable[[Any], object]] = {}
        self.read_clock: Callable[[], Now] = lambda: self.now
        self._handlers: dict[type, list[Callable[[Any], object]]] = {}
        self._timers: dict[Callable[[], object], int] = {}
        self._outbox: list[object] = []
        self.on(Wake, self._run_due_timers)
        self.on(RunIsOver, self._on_run_finished)
        self.on(Stop, lambda _: self.on_stop())

    def handle(self, message: object, now: Now) -> Reply:
        """Act on one message.

        Args:
            message: one of `loop.messages`. A kind that the role does not take is ignored.
            now: the time of its arrival.

        Returns:
            What to send, and when to be woken.

        Raises:
            RunError: if the run has failed.
        """
        self.now = now
        for handler in self._handlers.get(type(message), ()):
            handler(message)
        messages, self._outbox = self._outbox, []
        return Reply(messages, min(self._timers.values()) if self._timers else None)

    def takes(self, kind: type) -> bool:
        """Tell whether the role listens to this kind of message."""
        return kind in self._handlers

    def status(self, now: Now) -> Status:
        """Say how the role is doing. Call it about twice a second."""
        self.now = now
        return self._status()

    def shortfall(self) -> Shortfall | None:
        """Say what would be wrong with the plant if the run ended now, if this role can tell."""
        return None

    def on(
        self, kind: type[Message], handler: Callable[[Message], object], first: bool = False
    ) -> None:
        """Have each message of this kind handled: after any other handlers, unless `first`."""
        handlers = self._handlers.setdefault(kind, [])
        handlers.insert(0 if first else len(handlers), handler)

    def send(self, message: object) -> None:
        """Send a message by its route at once, or else with the reply."""
        if route := self.routes.get(type(message)):
            route(message)
        else:
            self._outbox.append(message)

    def wake_at(self, steady_ns: int, action: Callable[[], object]) -> None:
        """Call `action` once, at this time and at no other for which it was set."""
        self._timers[action] = steady_ns

    def wake_after(self, seconds: float, action: Callable[[], object]) -> None:
        """Do the same, by the seconds from now."""
        self._timers[action] = self.now.steady_ns + nanoseconds(seconds)

    def cancel(self, action: Callable[[], object]) -> None:
        """Don't call `action` after all."""
        self._timers.pop(action, None)

    def _status(self) -> Status:
        return Status(OK, "running")

    def _run_due_timers(self, _: Wake) -> None:
        timers, now_ns = self._timers, self.now.steady_ns
        for action in sorted(timers, key=timers.__getitem__):
            if timers.get(action, math.inf) <= now_ns:  # An earlier action may have put it off.
                del timers[action]
                action()

    def _on_run_finished(self, _: RunIsOver) -> None:
        self.run_is_over = True
