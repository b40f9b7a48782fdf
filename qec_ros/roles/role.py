"""What every role is: it is given each message with the time, and returns what to send."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from qec_ros.loop.clock import Now, nanoseconds
from qec_ros.loop.faults import FaultCounts
from qec_ros.roles.messages import RunIsOver, Stop, Stopped, Wake
from qec_ros.roles.status import OK, Status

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
    """

    def __init__(self, now: Now, faults: FaultCounts | None = None) -> None:
        self.now = now
        self.faults = faults or FaultCounts()
        self.run_is_over = False
        self.on_stop: Callable[[], None] = lambda: self.send(Stopped())
        self._handlers: dict[type, list[Callable[[Any], object]]] = {}
        self._alarms: dict[Callable[[], object], int] = {}
        self._outbox: list[object] = []
        self.on(Wake, self._ring_alarms)
        self.on(RunIsOver, self._note_the_end)
        self.on(Stop, lambda _: self.on_stop())

    def handle(self, message: object, now: Now) -> Reply:
        """Act on one message.

        Args:
            message: one of `roles.messages`. A kind that the role does not take is ignored.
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
        return Reply(messages, min(self._alarms.values()) if self._alarms else None)

    def takes(self, kind: type) -> bool:
        """Tell whether the role listens to this kind of message."""
        return kind in self._handlers

    def status(self, now: Now) -> Status:
        """Say how the role is doing. Call it about twice a second."""
        self.now = now
        return self._status()

    def on(self, kind: type[Message], handler: Callable[[Message], object]) -> None:
        """Have each message of this kind handled, after any handlers that it already has."""
        self._handlers.setdefault(kind, []).append(handler)

    def send(self, message: object) -> None:
        """Add a message to the reply."""
        self._outbox.append(message)

    def wake_at(self, steady_ns: int, action: Callable[[], object]) -> None:
        """Call `action` once, at this time and at no other for which it was set."""
        self._alarms[action] = steady_ns

    def wake_after(self, seconds: float, action: Callable[[], object]) -> None:
        """Do the same, by the seconds from now."""
        self._alarms[action] = self.now.steady_ns + nanoseconds(seconds)

    def cancel(self, action: Callable[[], object]) -> None:
        """Don't call `action` after all."""
        self._alarms.pop(action, None)

    def _status(self) -> Status:
        return Status(OK, "running")

    def _ring_alarms(self, _: Wake) -> None:
        alarms, now_ns = self._alarms, self.now.steady_ns
        for action in sorted(alarms, key=alarms.__getitem__):
            if alarms.get(action, math.inf) <= now_ns:  # An earlier action may have put it off.
                del alarms[action]
                action()

    def _note_the_end(self, _: RunIsOver) -> None:
        self.run_is_over = True
