"""Roles joined by their messages, on a virtual clock. The same inputs give the same run."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from qec_ros.clock import Now, nanoseconds
from qec_ros.loop.messages import RunIsOver, StatusChanged, Stopped, Wake
from qec_ros.loop.role import STATUS_PERIOD, Ended, Message, Reporter, Role, Status, last_status

_START_NS = 1_000_000_000
_EPOCH_NS = 1_700_000_000_000_000_000
"""How far the system clock is ahead of the steady one."""
_WAKE = Wake()

Transit = Callable[[object], float | None]
"""Returns the seconds that a message takes on its way, or None if it is lost."""


class ClockTick(NamedTuple):
    """A simulator's message on /clock."""

    simulated_ns: int


class LogLine(NamedTuple):
    """A warning that a node would have logged, and the seconds since the network's start."""

    time: float
    role: str
    text: str


@dataclass(eq=False)
class _Member:
    name: str
    role: Role
    reporter: Reporter
    wake_ns: float = math.inf
    published: tuple[Status, int] | None = None
    """Its latest status, and the time of that."""


class Network:
    """One loop's topics: delivers each message to the other roles that take it.

    Attributes:
        steady_ns: the virtual clock.
        system_offset_ns: what the system clock adds to it. Change it to set that clock.
        simulated_ns: the latest `ClockTick`; None if the roles follow the system clock.
        own_clocks: for a role at another site, what its clocks read. Its steady one is ours.
        transit: gives each message's delay.
        log: every warning so far.
        is_over: whether a role has ended the run.
        last_handler: the name of the role that last got a message.
    """

    def __init__(self, transit: Transit, use_sim_time: bool = False) -> None:
        self.steady_ns = _START_NS
        self.system_offset_ns = _EPOCH_NS
        self.simulated_ns = 0 if use_sim_time else None
        self.log: list[LogLine] = []
        self.is_over, self.last_handler = False, ""
        self._killed: dict[str, tuple[Status, int]] = {}
        self.transit = transit
        self.own_clocks: dict[str, Callable[[Now], Now]] = {}
        self._listeners: dict[type, list[Callable[[Any], object]]] = defaultdict(list)
        self._members: dict[str, _Member] = {}
        self._events: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()

    @property
    def now(self) -> Now:
        """The clocks, as the roles are given them."""
        return Now(self.steady_ns, self.steady_ns + self.system_offset_ns, self.simulated_ns)

    @property
    def elapsed(self) -> float:
        """The seconds since the start."""
        return (self.steady_ns - _START_NS) / 1e9

    def now_of(self, name: str) -> Now:
        """Return the clocks of one role."""
        return self.own_clocks[name](self.now) if name in self.own_clocks else self.now

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def add(self, name: str, role: Role) -> None:
        """Start a role, in the place of any other of this name."""
        self._members[name] = member = _Member(name, role, Reporter(role.faults))
        self._killed.pop(name, None)
        self._wake_at(member, self.steady_ns)
        self._at(self.steady_ns, partial(self._report_regularly, member))

    def remove(self, name: str) -> None:
        """Kill a role. It sends nothing more, and what is on its way to it is lost."""
        if (member := self._members.pop(name, None)) and member.published:
            self._killed[name] = member.published

    def post(self, message: object, sender: str = "") -> None:
        """Send a message to the roles that take it."""
        if (seconds := self.transit(message)) is None:
            return
        arrival_ns, kind = self.steady_ns + nanoseconds(seconds), type(message)
        for hear in self._listeners.get(kind, ()):
            self._at(arrival_ns, partial(hear, message))
        for member in self._members.values():
            if member.name != sender and member.role.takes(kind):
                self._at(arrival_ns, partial(self._deliver, member, message))

    def listen(self, kind: type[Message], hear: Callable[[Message], object]) -> None:
        """Call `hear` with each message of this kind, as it arrives."""
        self._listeners[kind].append(hear)

    def tell(self, name: str, message: object) -> None:
        """Have one role handle a message at once, if that role is running."""
        if name in self._members:
            self._deliver(self._members[name], message)

    def status(self, name: str) -> Status:
        """Return a role's status."""
        return self._members[name].role.status(self.now_of(name))

    def statuses(self, ended: Ended | None = None) -> dict[str, Status]:
        """Return each role's status, or its last if it `ended` now. A killed one's is as it was."""
        statuses = {name: status for name, (status, _) in self._killed.items()}
        for name, member in self._members.items():
            member.role.run_is_over |= self.is_over
            status = self.status(name)
            status = replace(status, figures={**status.figures, **member.role.faults.counts})
            statuses[name] = (
                last_status(status, ended, member.role.shortfall()) if ended else status
            )
        return statuses

    def silences(self) -> dict[str, float]:
        """Return the seconds since each killed role's last status."""
        return {name: (self.steady_ns - ns) / 1e9 for name, (_, ns) in self._killed.items()}

    def run_until(self, steady_ns: int) -> None:
        """Let all happen that is due before this time, unless the run ends first."""
        events = self._events
        # What is due at the very moment of the end still happens.
        while events and events[0][0] < (self.steady_ns + 1 if self.is_over else steady_ns):
            self.steady_ns, _, action = heapq.heappop(events)
            action()
        if not self.is_over:
            self.steady_ns = steady_ns

    def _at(self, steady_ns: int, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (max(steady_ns, self.steady_ns), next(self._order), action))

    def _is_alive(self, member: _Member) -> bool:
        return self._members.get(member.name) is member

    def _deliver(self, member: _Member, message: object) -> None:
        if not self._is_alive(member):
            return
        self.last_handler = member.name
        messages, wake_ns = member.role.handle(message, self.now_of(member.name))
        for sent in messages:
            if isinstance(sent, ClockTick):
                self.simulated_ns = sent.simulated_ns
            elif isinstance(sent, StatusChanged):
                self._report(member)
            elif isinstance(sent, Stopped):
                self.remove(member.name)
            elif isinstance(sent, RunIsOver):
                self.is_over = True
            else:
                self.post(sent, member.name)
        if wake_ns is not None and wake_ns < member.wake_ns:
            self._wake_at(member, wake_ns)

    def _wake_at(self, member: _Member, wake_ns: int) -> None:
        member.wake_ns = wake_ns
        self._at(wake_ns, partial(self._wake, member, wake_ns))

    def _wake(self, member: _Member, wake_ns: int) -> None:
        if wake_ns == member.wake_ns:  # Otherwise an earlier wake-up has taken its place.
            member.wake_ns = math.inf
            self._deliver(member, _WAKE)

    def _report_regularly(self, member: _Member) -> None:
        if self._is_alive(member):
            self._report(member)
            later_ns = self.steady_ns + nanoseconds(STATUS_PERIOD)
            self._at(later_ns, partial(self._report_regularly, member))

    def _report(self, member: _Member) -> None:
        report = member.reporter.report(self.status(member.name), self.steady_ns)
        if report.status:
            member.published = report.status, self.steady_ns
        self.log += (LogLine(self.elapsed, member.name, text) for text in report.warnings)
