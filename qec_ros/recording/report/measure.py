"""Measures a recording's timing and losses in one pass. All times are the recorder's."""

from __future__ import annotations

import math

import numpy as np

from qec_ros.config.role_settings import Timing
from qec_ros.config.table import TABLE, Settings
from qec_ros.control.linear import Array
from qec_ros.errors import InputError
from qec_ros.loop.frames import frame_size
from qec_ros.loop.round_trips import IMPOSSIBLE, LATE, NEW, REPEATED, RoundTrips, StepLedger
from qec_ros.recording.series import Durations, Envelope
from qec_ros.recording.traffic import Frames, Pairing, Traffic

_MOST_BINS = 200
_FRAMES_A_BIN = 25
_PLOTTED_FRAMES = 2500
_PLOTTED_WORDS = 6


class Link:
    """What came over one of the two links.

    Attributes:
        arrivals, losses, repeats: frames in each of the time bins `edges`, in seconds.
        samples: the time and the first few words of evenly spread frames.
    """

    def __init__(self, traffic: Traffic, command: bool) -> None:
        self.name = "command" if command else "state"
        self.topic = traffic.topics[command]
        self.start_ns = min(session.first_ns for session in traffic.chosen)
        span = (max(session.last_ns for session in traffic.chosen) - self.start_ns) / 1e9
        expected = sum(session.frames for session in traffic.chosen)
        bins = min(max(expected // _FRAMES_A_BIN, 1), _MOST_BINS)
        self.edges = np.linspace(0, max(span, 1e-3), bins + 1)
        self.arrivals, self.losses, self.repeats = np.zeros((3, bins))
        self.kinds = np.zeros(4, np.int64)
        self.intervals = Durations()
        layout = self._layout = traffic.layout
        self.payload_bits = layout.payload_bits(command)
        self.message_bits = 8 * frame_size(self.payload_bits)
        plotted = min(layout.words(command), _PLOTTED_WORDS)
        self.samples: Array = np.empty((0, 1 + plotted))
        self.stride = math.ceil(expected / _PLOTTED_FRAMES)
        self._command = command
        self._ledgers = {s.identifier: StepLedger(s.first_step, s.first_ns) for s in traffic.chosen}
        self._latest: dict[int, Frames] = {}
        self._seconds = self._spacings = 0.0

    def add(self, frames: Frames) -> Frames:
        """Count a batch, and return its frames without the repeats."""
        kinds, losses = np.empty((2, len(frames)), np.int64)
        for session in np.unique(frames["session"]):
            in_session = frames["session"] == session
            steps, times = frames["step"][in_session], frames["received_ns"][in_session]
            kinds[in_session], losses[in_session] = self._ledgers[int(session)].add(steps, times)
            self._time(int(session), frames[in_session & (kinds == NEW)])
        seconds = (frames["received_ns"] - self.start_ns) / 1e9
        bins = np.searchsorted(self.edges[1:-1], seconds, side="right")
        inside = (seconds >= 0) & (seconds <= self.edges[-1] + self.edges[1] / 10)
        self.arrivals += np.bincount(bins, inside, len(self.arrivals))
        self.losses += np.bincount(bins, losses, len(self.losses))
        self.repeats += np.bincount(bins, kinds == REPEATED, len(self.repeats))
        shown = slice(-int(self.kinds.sum()) % self.stride, None, self.stride)
        words = self._layout.numbers(frames[shown], self._command)[:, :_PLOTTED_WORDS]
        rows = np.column_stack((seconds[shown], words))
        self.samples = np.concatenate((self.samples, rows))[: 2 * _PLOTTED_FRAMES]
        self.kinds += np.bincount(kinds, minlength=4)
        return frames.compress((kinds == NEW) | (kinds == LATE))

    @property
    def lost(self) -> int:
        """The steps that never came, between each session's first and last."""
        return sum(ledger.lost for ledger in self._ledgers.values())

    @property
    def distinct(self) -> int:
        """The steps that came."""
        return int(self.kinds[NEW] + self.kinds[LATE])

    def figures(self) -> dict[str, object]:
        """Return the link's figures. Rates are over the time that its sessions lasted."""
        rate = self._spacings / self._seconds if self._seconds > 0 else None
        intervals = self.intervals.figures()
        return {
            "topic": self.topic,
            "frames": int(self.kinds.sum()),
            "lost": self.lost,
            "repeated": int(self.kinds[REPEATED]),
            "out_of_order": int(self.kinds[LATE]),
            "impossible_steps": int(self.kinds[IMPOSSIBLE]),
            "rate": rate,
            "jitter": intervals and intervals["deviation"],
            "interval": intervals,
            "payload_bits_per_second": rate and rate * self.payload_bits,
            "message_bits_per_second": rate and rate * self.message_bits,
        }

    def _time(self, session: int, fresh: Frames) -> None:
        """Time the gaps between frames. One that spans a lost frame is no jitter."""
        fresh = np.concatenate((self._latest.get(session, fresh[:0]), fresh))
        self._latest[session] = fresh[-1:].copy()
        gaps = np.diff(fresh["received_ns"]) / 1e9
        self.intervals.add(gaps[np.diff(fresh["step"]) == 1])
        self._seconds += float(gaps.sum())
        self._spacings += len(gaps)


class Measured:
    """Both links, and the controller between them.

    Attributes:
        turnaround: from each state frame to its command. On the robot's side, the round trip.
        late: the commands that came too late for the actuator to apply them.
    """

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        states, commands = Link(traffic, False), Link(traffic, True)
        self.links = [link for link in (states, commands) if link.topic]
        self.turnaround, self.turnaround_by_senders = Durations(), Durations()
        self.turnaround_over_time = Envelope(1)
        self.unanswered = self.late = 0
        self._deadline = _deadline(traffic)
        pairing = Pairing(traffic.layout)
        for state_frames, command_frames in traffic.batches():
            distinct = states.add(state_frames)
            asked, answers = pairing.add(distinct, commands.add(command_frames))
            self.unanswered += len(distinct) - len(asked)
            seconds = (answers["received_ns"] - asked["received_ns"]) / 1e9
            # A recorder that is held up may get a command before its state, which times nothing.
            asked, answers, seconds = (each[seconds >= 0] for each in (asked, answers, seconds))
            self.turnaround.add(seconds)
            self.late += int((seconds > (self._deadline or math.inf)).sum())
            times = (asked["received_ns"] - states.start_ns) / 1e9
            order = np.argsort(times)
            self.turnaround_over_time.add(times[order], seconds[order])
            stamped = (asked["sent_ns"] > 0) & (answers["sent_ns"] > 0)
            self.turnaround_by_senders.add((answers["sent_ns"] - asked["sent_ns"])[stamped] / 1e9)
        self._in_flight = self._still_in_flight(pairing.unanswered)

    def figures(self) -> dict[str, object]:
        """Return everything that the page's tables show. Times are in seconds."""
        traffic, layout, first = self.traffic, self.traffic.layout, self.links[0]
        return {
            "state": traffic.account.state,
            "result": traffic.account.result,
            "cause": traffic.account.cause,
            "settings": {"cipher": layout.cipher, **dict(list(layout._asdict().items())[1:])},
            "announced_settings": traffic.announced,
            "duration": float(first.edges[-1]),
            "sessions": [
                {
                    "number": number,
                    "cipher": session.layout.cipher,
                    "start": (session.first_ns - first.start_ns) / 1e9,
                    "duration": (session.last_ns - session.first_ns) / 1e9,
                    "first_step": session.first_step,
                    "frames": session.frames,
                    "included": any(session is chosen for chosen in traffic.chosen),
                }
                for number, session in enumerate(traffic.sessions, 1)
            ],
            "links": {link.name: link.figures() for link in self.links},
            "unanswered": self.unanswered if len(self.links) == 2 else None,
            **self._round_trip(),
            "turnaround": self.turnaround.figures(),
            "turnaround_by_senders": self.turnaround_by_senders.figures(),
            "events": [
                {
                    "time": (event.received_ns - first.start_ns) / 1e9,
                    "node": event.node,
                    "message": event.message,
                    "count": event.times,
                    "last_time": (event.last_ns - first.start_ns) / 1e9,
                }
                for event in traffic.events
            ],
            "warnings": traffic.warnings,
        }

    def _round_trip(self) -> dict[str, object]:
        """Return the figures of the two hops together, which are None with only one recorded."""
        times = self.turnaround.figures()
        figures = {"round_trip": times, "jitter": times and times["deviation"]}
        if steps := self.traffic.account.steps:  # Only the actuator knows what it has applied.
            loss = steps.lost / sum(steps) if sum(steps) else None
            counts = {"steps": sum(steps), "late_steps": steps.late, "missed_steps": steps.missed}
            return figures | counts | {"loss": loss}
        if len(self.links) < 2:
            return figures | dict.fromkeys(("steps", "loss", "late_steps", "missed_steps"))
        states, commands = self.links
        # A step whose state frame only the recorder lost has a command all the same.
        without_state = commands.distinct - (states.distinct - self.unanswered)
        lost = self.unanswered - self._in_flight + max(states.lost - without_state, 0)
        count = states.distinct + states.lost - self._in_flight
        return figures | {
            "steps": count,
            "loss": lost / count if count else None,
            "late_steps": None if self._deadline is None else self.late,
            "missed_steps": None if self._deadline is None else lost + self.late,
        }

    def _still_in_flight(self, unanswered: Frames) -> int:
        """Count the frames whose session ended before their answer was due."""
        times = self.turnaround.figures()
        if times is None:
            return 0
        count = 0
        for session in self.traffic.chosen:
            sent = unanswered["received_ns"][unanswered["session"] == session.identifier]
            count += int(((session.last_ns - sent) / 1e9 <= 2 * times["p99"]).sum())
        return count


def _deadline(traffic: Traffic) -> float | None:
    """Return the longest round trip that is in time, if the sensor's diagnostics tell it."""
    names = {"rate", "link_delay", "max_missed_steps", "delay_tolerance"} & {*traffic.announced}
    try:
        said = {name: TABLE[name].read(traffic.announced[name]) for name in names}
    except InputError:
        return None
    said = {name: value for name, value in said.items() if value}
    if "rate" not in said or not {"link_delay", "max_missed_steps"} & {*said}:
        return None
    settings = Settings(**said)
    return RoundTrips(Timing.of(settings), settings.delay_tolerance).tolerance
