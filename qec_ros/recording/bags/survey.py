"""A first pass over a bag: which loops and sessions it holds, and what their nodes said."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qec_ros.faults import Fault
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.diagnostics import RUNNING, parse_statuses
from qec_ros.recording.bags.frame_groups import Group, frame_groups
from qec_ros.recording.bags.reader import BagReader
from qec_ros.recording.bags.storage import Stored
from qec_ros.recording.traffic import Event, Layout, Session, printable

_PUBLIC = ("cipher", "key_bits", "bandwidth_bits", "alpha", "rate")
_BOUNDS = ("state_bounds", "gain_bounds")
"""Public with every cipher but `sealed`."""
_OF_THE_LINK = ("link_delay", "link_loss", "max_missed_steps", "delay_tolerance")
"""Public too, but not in the bags of the first release."""
_MOST_SESSIONS = 1000
"""Past twice this, the shortest are forgotten: anyone on the link can make up sessions."""
_MOST_EVENTS = 200
_MOST_NAMES = 100
_AFTER_THE_END = "safe command: no good command"
"""A stop before the end of a run begins with this and a count of `safe_stops`."""
_WAITING = re.compile(
    "(waiting for [^;]*|not running|safe command(: no (good command|command has come yet))?)"
    f"(; ({Fault.NO_KEY.value}|{Fault.UNKNOWN_KEY.value})[^;]*)*"
)


@dataclass
class Said:
    """The diagnostics of one namespace.

    Attributes:
        announced: each run of equal public settings: its first and last time, and the settings.
    """

    announced: list[tuple[int, int, dict[str, str]]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    last_messages: dict[str, str] = field(default_factory=dict)
    have_run: set[str] = field(default_factory=set)

    def mark_running(self, node: str) -> None:
        """When a node first runs, drop what it said while it waited for the others to start."""
        if node not in self.have_run and len(self.have_run) < _MOST_NAMES:
            self.have_run.add(node)
            self.events = [
                event
                for event in self.events
                if event.node != node or not _WAITING.fullmatch(event.message)
            ]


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
        now_ns = message[2]
        for status in parse_statuses(message[4]):
            namespace = status.hardware_id
            if not namespace.startswith("/"):
                continue
            if namespace not in self.said and len(self.said) >= _MOST_NAMES:
                continue
            said = self.said.setdefault(namespace, Said())
            if all(name in status.values for name in _PUBLIC):
                names = (*_PUBLIC, *_BOUNDS, *_OF_THE_LINK)
                settings = {name: status.values[name] for name in names if name in status.values}
                if said.announced and said.announced[-1][2] == settings:
                    said.announced[-1] = said.announced[-1][0], now_ns, settings
                elif len(said.announced) < _MOST_NAMES:
                    said.announced.append((now_ns, now_ns, settings))
            if not status.level or RUNNING.match(status.message):
                said.mark_running(printable(status.name))
            if len(said.events) >= _MOST_EVENTS:
                continue
            if status.message == _AFTER_THE_END and status.name in said.have_run:
                continue
            if status.level and said.last_messages.get(status.name) != status.message:
                said.events.append(Event(now_ns, printable(status.name), printable(status.message)))
                said.last_messages[status.name] = status.message
            elif not status.level:
                said.last_messages.pop(status.name, None)
