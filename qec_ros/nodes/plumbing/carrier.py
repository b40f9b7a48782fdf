"""Runs a role in a node: gives it the real clocks, and carries its messages."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from qec_ros.nodes.plumbing.host import Host
from qec_ros.roles.messages import RunIsOver, StatusChanged, Stop, Stopped, Wake
from qec_ros.roles.role import Role
from qec_ros.roles.status import Status

Message = TypeVar("Message")

_LAST_WORD_WAIT = 0.05
_WAKE = Wake()


class Carrier:
    """Delivers messages to `role`, sends its replies by their routes, and wakes it on time."""

    def __init__(self, host: Host, role: Role) -> None:
        self.host = host
        self.role = role
        self._routes: dict[type, Callable[[Any], object]] = {}
        self._observers: list[Callable[[], object]] = []
        self._wake_ns: float = math.inf
        self.route(StatusChanged, lambda _: host.report())
        self.route(RunIsOver, lambda _: host.spinner.stop())
        self.route(Stopped, self._note_stopped)
        self._has_stopped = False
        self._wake_at(0)
        host.cleanup.callback(self._stop)

    def route(self, kind: type[Message], send: Callable[[Message], object]) -> None:
        """Say how the role's messages of this kind are sent."""
        self._routes[kind] = send

    def observe(self, look: Callable[[], object]) -> None:
        """Add something that must be polled, such as the ROS graph. `look` returns a message."""
        self._observers.append(look)

    def look_around(self) -> None:
        """Tell the role all that is polled."""
        for look in self._observers:
            self.deliver(look())

    def deliver(self, message: object) -> None:
        """Have the role handle a message now."""
        messages, wake_ns = self.role.handle(message, self.host.now())
        for sent in messages:
            self._routes[type(sent)](sent)
        if wake_ns is not None and wake_ns < self._wake_ns:
            self._wake_at(wake_ns)

    def status(self) -> Status:
        """Return the role's status."""
        self._note_the_end()
        self.look_around()
        return self.role.status(self.host.now())

    def _wake_at(self, wake_ns: int) -> None:
        self._wake_ns = wake_ns
        self.host.spinner.at(wake_ns / 1e9, partial(self._wake, wake_ns))

    def _wake(self, wake_ns: int) -> None:
        if wake_ns == self._wake_ns:  # Otherwise an earlier wake-up has taken its place.
            self._wake_ns = math.inf
            self._note_the_end()
            self.deliver(_WAKE)

    def _note_the_end(self) -> None:
        if self.host.run_is_over:
            self.deliver(RunIsOver())

    def _stop(self) -> None:
        self.deliver(Stop())
        self.host.spinner.run_on(lambda: self._has_stopped)
        time.sleep(_LAST_WORD_WAIT)  # Drivers keep their last command, so it must get out.

    def _note_stopped(self, _: Stopped) -> None:
        self._has_stopped = True
        self.host.spinner.stop()
