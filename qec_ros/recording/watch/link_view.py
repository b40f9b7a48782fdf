"""What a listener has of a running loop: the frames on both hops, and the public settings."""

from __future__ import annotations

import math
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from statistics import median

import numpy as np

from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.config.table import TABLE
from qec_ros.errors import InputError
from qec_ros.recording.audit.evidence import KeyRange
from qec_ros.recording.bags.frame_groups import frame_groups
from qec_ros.recording.bags.storage import Stored
from qec_ros.recording.traffic import Frames, Layout
from qec_ros.recording.watch.series import Series

WORDS_SHOWN = 3
_SMOOTHED_FRAMES = 10
_RECENT_STEPS = 500
_MOST_AWAITED = 10_000
_PATIENCE = 1.0
"""Seconds, beyond twice the round trip, after which a step with no answer counts as lost."""


class LinkView:
    """Follows the frames. Times are in seconds since `began_ns`.

    Attributes:
        began_ns: when the first frame of the present session came; until then, now.
        layout, session: those of the latest state frame.
        words: the first words of each state frame, as numbers.
        sizes: the listener's estimate of the size of the first encrypted signal.
        round_trips: from each state frame to its answer, in milliseconds.
        is_scaled: whether the public settings have given that estimate its unit.
    """

    def __init__(self, began_ns: int) -> None:
        self.layout: Layout | None = None
        self.session: int | None = None
        self.words = Series(*(f"word{i}" for i in range(WORDS_SHOWN)))
        self.sizes, self.round_trips = Series("size"), Series("milliseconds")
        self.is_scaled = False
        self.began_ns, self._last_frame_ns = began_ns, 0
        self._announced: Mapping[str, str] = {}
        self._last_step: int | None = None
        self._last_scale: float | None = None
        self._recent_sizes: deque[float] = deque(maxlen=_SMOOTHED_FRAMES)
        self._awaited: OrderedDict[tuple[int, int], int] = OrderedDict()
        self._answered: set[tuple[int, int]] = set()
        self._seconds: deque[float] = deque(maxlen=_RECENT_STEPS)
        self._losses: deque[bool] = deque(maxlen=_RECENT_STEPS)

    @property
    def round_trip(self) -> float | None:
        """The median of the recent ones, in seconds."""
        return median(self._seconds) if self._seconds else None

    @property
    def loss(self) -> float | None:
        """The share of the recent steps that got no answer."""
        return sum(self._losses) / len(self._losses) if self._losses else None

    def on_settings(self, announced: Mapping[str, str]) -> None:
        """Take the public settings from the sensor's diagnostics."""
        self._announced = announced

    def on_frames(self, messages: Iterable[Stored]) -> None:
        """Take the frames that have come on both hops. Malformed ones are left out."""
        for groups in frame_groups(messages, Counter()):
            for group in sorted(groups, key=lambda group: group.command):
                if group.command:
                    self._add_answers(group.frames)
                else:
                    self._add_states(group.layout, group.frames)
        self._judge_old_steps()

    def skip(self) -> None:
        """Note that frames have been passed over, which is no loss of the link's."""
        self._last_step = None
        self._awaited.clear()
        self._answered.clear()

    def _add_states(self, layout: Layout, frames: Frames) -> None:
        self.layout = layout
        words = layout.numbers(frames)[:, :WORDS_SHOWN]
        with np.errstate(all="ignore"):
            signals = words[:, 0] if layout.cipher == "plain" else np.log(words[:, 0])
        if (scale := self._scale(layout)) != self._last_scale:  # One plot can't hold two units.
            self._last_scale = scale
            self.sizes.clear()
            self._recent_sizes.clear()
        sizes = np.abs(signals) * (math.nan if scale is None else scale)
        rows = frames[["session", "step", "received_ns"]].tolist()
        for (session, step, received_ns), row_words, size in zip(rows, words, sizes, strict=True):
            if session != self.session:
                self._begin_session(session, received_ns)
            last_step = step if self._last_step is None else self._last_step
            self._losses.extend([True] * min(step - last_step - 1, _RECENT_STEPS))
            self._last_step, self._last_frame_ns = max(step, last_step), received_ns
            self._awaited.setdefault((session, step), received_ns)
            time = (received_ns - self.began_ns) / 1e9
            self.words.add(time, row_words.tolist())
            # Each word is the signal over a key of its own, so a few together say more than one.
            self._recent_sizes.append(size)
            estimate = sum(self._recent_sizes) / len(self._recent_sizes)
            self.sizes.add(time, [estimate if layout.cipher != "plain" else size])

    def _begin_session(self, session: int, received_ns: int) -> None:
        """Forget the session before. Its words may have another scale."""
        self.session, self.began_ns = session, received_ns
        self.skip()
        for series in (self.words, self.sizes, self.round_trips):
            series.clear()
        for kept in (self._recent_sizes, self._seconds, self._losses):
            kept.clear()

    def _scale(self, layout: Layout) -> float | None:
        """Return the typical |β| of the first word: |x| is about that times |ln c|.

        The words of a pad give no estimate, and have no scale.
        """
        self.is_scaled = layout.cipher != "quantized"
        if layout.cipher == "plain" or layout.cipher in PAD_CIPHERS:
            return 1.0 if layout.cipher == "plain" else None
        alpha, bounds = 1.0, (1.0,)
        if layout.cipher == "quantized":
            with suppress(KeyError, InputError):
                alpha, bounds = (
                    TABLE[n].read(self._announced[n]) for n in ("alpha", "state_bounds")
                )
                self.is_scaled = True
        first = CipherParameters(layout.cipher, bounds[:1], [1], 1, layout.key_bits, alpha=alpha)
        return math.exp(KeyRange.of(first).log_moments()[0].item())

    def _add_answers(self, frames: Frames) -> None:
        for session, step, received_ns in frames[["session", "step", "received_ns"]].tolist():
            if (session, step) in self._awaited and (session, step) not in self._answered:
                self._answered.add((session, step))
                self._seconds.append(max(received_ns - self._awaited[session, step], 0) / 1e9)
                time = (received_ns - self.began_ns) / 1e9
                self.round_trips.add(time, [1e3 * self._seconds[-1]])

    def _judge_old_steps(self) -> None:
        oldest_ns = self._last_frame_ns - 1e9 * (_PATIENCE + 2 * (self.round_trip or 0))
        while self._awaited:
            step, received_ns = next(iter(self._awaited.items()))
            if received_ns > oldest_ns and len(self._awaited) <= _MOST_AWAITED:
                return
            del self._awaited[step]
            self._losses.append(step not in self._answered)
            self._answered.discard(step)
