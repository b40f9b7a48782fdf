"""Runs a role in a node: gives it the real clocks, and carries its messages."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from qec_ros.loop.messages import RunIsOver, StatusChanged, Stop, Stopped, Wake
from qec_ros.loop.role import Role, Status
from qec_ros.nodes.plumbing.node_process import NodeProcess

Message = TypeVar("Message")

_LAST_WORD_WAIT = 0.05
_WAKE = Wake()


class RoleNode:
    """Delivers messages to `role`, sends its replies by their routes, and wakes it on time.

    Attributes:
        figures: what the node adds to the role's status, such as a remapped topic's name.
    """

    def __init__(self, host: NodeProcess, role: Role) -> None:
        self.host = host
        self.role = role
        self.figures: dict[str, object] = {}
        host.role, role.read_clock = role, host.now
        self._after_handlers: dict[type, Callable[[], object]] = {
            StatusChanged: self._report,
            RunIsOver: host.finish,
            Stopped: self._on_stopped,
        }
        self._observers: list[Callable[[], object]] = []
        self._wake_ns: float = math.inf
        self._has_stopped = False
        self._wake_at(0)
        host.cleanup.callback(self._stop)

    def route(self, kind: type[Message], send: Callable[[Message], object]) -> None:
        """Say how the role's messages of this kind are sent."""
        self.role.routes[kind] = send

    def remember(self, kind: type) -> None:
        """Keep the role's latest message of this kind for its successor."""
        self.route(kind, self.host.memory.write if self.host.memory else lambda _: None)

    def serve(self, name: str, act: Callable[[], tuple[bool, str]]) -> None:
        """Offer a `std_srvs/Trigger` service. `act` returns its success and its message."""
        from std_srvs.srv import Trigger  # Most nodes have no service.

        def respond(_: object, response: Any) -> Any:
            answer = self.host.spinner.call(act) or (False, "the node is ending")
            response.success, response.message = answer
            return response

        self.host.node.create_service(Trigger, name, respond)

    def observe(self, look: Callable[[], object]) -> None:
        """Add something that must be polled, such as the ROS graph. `look` returns a message."""
        self._observers.append(look)

    def poll(self) -> None:
        """Tell the role all that is polled."""
        for look in self._observers:
            self.deliver(look())

    def deliver(self, message: object) -> None:
        """Have the role handle a message now."""
        messages, wake_ns = self.role.handle(message, self.host.now())
        for sent in messages:
            self._after_handlers[type(sent)]()
        if wake_ns is not None and wake_ns < self._wake_ns:
            self._wake_at(wake_ns)

    def status(self) -> Status:
        """Return the role's status."""
        self._check_run_finished()
        self.poll()
        status = self.role.status(self.host.now())
        return replace(status, figures={**status.figures, **self.figures})

    def _report(self) -> None:
        self.host.report()

    def _wake_at(self, wake_ns: int) -> None:
        self._wake_ns = wake_ns
        self.host.spinner.at(wake_ns, partial(self._wake, wake_ns))

    def _wake(self, wake_ns: int) -> None:
        if wake_ns == self._wake_ns:  # Otherwise an earlier wake-up has taken its place.
            self._wake_ns = math.inf
            self._check_run_finished()
            self.deliver(_WAKE)

    def _check_run_finished(self) -> None:
        if self.host.run_is_over:
            self.deliver(RunIsOver())

    def _stop(self) -> None:
        self.deliver(Stop())
        self.host.spinner.run_on(lambda: self._has_stopped)
        time.sleep(_LAST_WORD_WAIT)  # Drivers keep their last command, so it must get out.

    def _on_stopped(self) -> None:
        self._has_stopped = True
        self.host.spinner.stop()
