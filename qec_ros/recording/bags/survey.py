"""A first pass over a bag: which loops and sessions it holds, and what their nodes said."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qec_ros.config.table import PUBLIC_SETTINGS
from qec_ros.faults import Fault
from qec_ros.loop.role import OK, Status
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.diagnostics import RUNNING, NodeStatus, parse_statuses
from qec_ros.recording.bags.frame_groups import Group, frame_groups
from qec_ros.recording.bags.reader import BagReader
from qec_ros.recording.bags.storage import Stored
from qec_ros.recording.statuses import StatusBoard
from qec_ros.recording.traffic import Event, Layout, Session, printable

_PUBLIC = ("cipher", "key_bits", "bandwidth_bits", "alpha", "rate")
"""The public settings that every release has announced, with every cipher."""
_MOST_SESSIONS = 1000
"""Past twice this, the shortest are forgotten: anyone on the link can make up sessions."""
_MOST_EVENTS = 200
_MOST_NAMES = 100
_WARNINGS = {fault.value for fault in Fault} - {Fault.LATE.value}
_WAITING = re.compile(
    "waiting for .*|not running|safe command(: no (good command|command has come yet))?"
    f"|{Fault.NO_KEY.value}|{Fault.UNKNOWN_KEY.value}"
)
"""What a node says while the others start."""
_OTHER_CAUSES = "other causes"


@dataclass
class Said:
    """The diagnostics of one namespace.

    Attributes:
        announced: each run of equal public settings: its first and last time, and the settings.
        events: the warnings, by node and cause.
        runs: the last statuses of each run.
    """

    announced: list[tuple[int, int, dict[str, str]]] = field(default_factory=list)
    events: dict[tuple[str, str], Event] = field(default_factory=dict)
    runs: list[StatusBoard] = field(default_factory=lambda: [StatusBoard()])
    have_run: set[str] = field(default_factory=set)

    def add(self, status: NodeStatus, now_ns: int) -> None:
        """Take the next status."""
        if all(name in status.values for name in _PUBLIC):
            self._add_settings(status.values, now_ns)
        if self.runs[-1].is_of_a_later_run(status, now_ns / 1e9):
            self.runs = [*self.runs[-_MOST_NAMES:], StatusBoard()]
        before = self.runs[-1].statuses.get(status.node, Status(OK, ""))
        self.runs[-1].add(status, now_ns / 1e9)
        if not status.level or RUNNING.match(status.message):
            self._mark_running(printable(status.node))
        elif "ended" not in status.values and "safe" not in status.values:
            # The actuator's stops are counted as safe_stops, and an ending is in the account.
            state = status.message.partition(";")[0]
            self._count(status.node, state, now_ns, not before.message.startswith(state))
        for name in _WARNINGS & status.values.keys():
            total, earlier = (_whole(each.get(name)) for each in (status.values, before.figures))
            self._count(status.node, name, now_ns, total - earlier if total >= earlier else total)

    def _add_settings(self, figures: Mapping[str, str], now_ns: int) -> None:
        settings = {name: figures[name] for name in PUBLIC_SETTINGS if name in figures}
        if self.announced and self.announced[-1][2] == settings:
            self.announced[-1] = self.announced[-1][0], now_ns, settings
        elif len(self.announced) < _MOST_NAMES:
            self.announced.append((now_ns, now_ns, settings))

    def _count(self, node: str, cause: str, now_ns: int, times: int) -> None:
        if times:
            key = printable(node), printable(cause)
            key = (
                key
                if key in self.events or len(self.events) < _MOST_EVENTS
                else ("", _OTHER_CAUSES)
            )
            event = self.events.get(key, Event(now_ns, *key, 0, now_ns))
            self.events[key] = event._replace(times=event.times + times, last_ns=now_ns)

    def _mark_running(self, node: str) -> None:
        """When a node first runs, drop what it said while it waited for the others to start."""
        if node not in self.have_run and len(self.have_run) < _MOST_NAMES:
            self.have_run.add(node)
            waits = [key for key in self.events if key[0] == node and _WAITING.fullmatch(key[1])]
            for key in waits:
                del self.events[key]


def _whole(figure: object) -> int:
    return int(str(figure)) if re.fullmatch(r"[0-9]{1,18}", str(figure)) else 0


class Survey:
    """Reads a bag once. `sessions` is keyed by (command?, topic, layout, identifier)."""

    def __init__(self, bag: BagReader) -> None:
        self.sessions: dict[tuple[bool, str, Layout, int], Session] = {}
        self.said: dict[str, Said] = {}
        self.rejected: Counter[str] = Counter()
        messages = bag.messages(message_types.TYPE_HASHES)
        for groups in frame_groups(messages, self.rejected, self._add_status):
            for group in groups:
                self._count(group)
            if len(self.sessions) > 2 * _MOST_SESSIONS:
                by_length = sorted(self.sessions.items(), key=lambda item: -item[1].frames)
                self.sessions = dict(by_length[:_MOST_SESSIONS])

    def _count(self, group: Group) -> None:
        frames = group.frames[np.argsort(group.frames["session"], kind="stable")]
        identifiers, starts = np.unique(frames["session"], return_index=True)
        for identifier, session_frames in zip(
            identifiers.tolist(), np.split(frames, starts[1:]), strict=True
        ):
            first_ns, last_ns = (
                int(session_frames["received_ns"].min()),
                int(session_frames["received_ns"].max()),
            )
            first = int(session_frames["step"][0]), int(session_frames["sample_time_ns"][0])
            session = self.sessions.setdefault(
                (group.command, group.topic, group.layout, identifier),
                Session(identifier, group.layout, *first, first_ns, last_ns),
            )
            session.first_ns = min(session.first_ns, first_ns)
            session.last_ns = max(session.last_ns, last_ns)
            session.frames += len(session_frames)

    def _add_status(self, message: Stored) -> None:
        for status in parse_statuses(message[4]):
            namespace = status.hardware_id
            if namespace in self.said or (
                namespace.startswith("/") and len(self.said) < _MOST_NAMES
            ):
                self.said.setdefault(namespace, Said()).add(status, message[2])
