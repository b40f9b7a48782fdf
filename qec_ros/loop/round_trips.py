"""The link as the actuator measures it, and whether it is too slow or loses too much."""

from __future__ import annotations

import bisect
import math
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_ros.config.role_settings import Timing

NEW, LATE, REPEATED, IMPOSSIBLE = range(4)
_MOST_GAPS = 10_000
_FASTEST = 100_000
"""Steps a second, and also the steps that a frame may be ahead of that."""


class StepLedger:
    """The steps of one session on one link. Steps before the first one seen are not lost."""

    def __init__(self, first_step: int, first_ns: int) -> None:
        self.lost = 0
        self._first = first_step, first_ns
        self._first_seen = 0
        self._highest: int | None = None
        self._gaps: list[tuple[int, int]] = []

    def add(
        self, steps: NDArray[np.int64], received_ns: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return each frame's kind, and the change that it makes to the number lost."""
        reach = self._first[0] + _FASTEST * (1 + np.abs(received_ns - self._first[1]) / 1e9)
        possible = steps <= reach
        kinds, losses = np.where(possible, NEW, IMPOSSIBLE), np.zeros(len(steps), np.int64)
        if not possible.any():
            return kinds, losses
        if self._highest is None:
            self._first_seen = int(steps[possible][0])
            self._highest = self._first_seen - 1
            self._gaps.append((0, self._first_seen))  # Jitter may bring earlier ones yet.
        highest = np.maximum.accumulate(np.append(self._highest, np.where(possible, steps, -1)))
        for at in np.flatnonzero(possible & (steps != highest[:-1] + 1)).tolist():
            step, before = int(steps[at]), int(highest[at])
            if step > before:
                self._gaps.append((before + 1, step))
                losses[at] = step - before - 1
            elif self._fill(step):
                kinds[at], losses[at] = LATE, -1 if step > self._first_seen else 0
            else:
                kinds[at] = REPEATED
        del self._gaps[:-_MOST_GAPS]
        self._highest = int(highest[-1])
        self.lost += int(losses.sum())
        return kinds, losses

    def _fill(self, step: int) -> bool:
        at = bisect.bisect_right(self._gaps, step, key=lambda gap: gap[0]) - 1
        if at < 0 or step >= self._gaps[at][1]:
            return False
        start, end = self._gaps[at]
        self._gaps[at : at + 1] = [
            gap for gap in ((start, step), (step + 1, end)) if gap[0] < gap[1]
        ]
        return True


_KEPT, _RECENT = 20_000, 200
_MEMORY_STEPS, _LEAST_MEMORY = 6, 0.06
_HEAVIEST = 0.3
"""The weight of one answer. So a burst after a stall does not count as a slow link."""
_TOO_SLOW, _RECOVERED = 0.55, 0.2
"""The share of the recent time in which answers were late."""
_HEADROOM = 1.1
_MOST_EXCESS_LOSSES = 20


class LinkFigures(NamedTuple):
    """The round trip's median and standard deviation, in seconds, and the share of steps lost."""

    round_trip: float
    jitter: float
    loss: float


class RoundTrips:
    """Times every answer, whether or not it can be used.

    Attributes:
        tolerance: the longest round trip that is in time, in seconds.
        is_too_slow: whether answers have been late for some steps, and have not yet recovered.
        answers: how many steps have been answered.
        last_step: the highest of the present session; -1 before the first.
    """

    def __init__(self, settings: Timing, delay_tolerance: float | None) -> None:
        self.tolerance = min(delay_tolerance or math.inf, settings.timeout)
        if settings.delay_steps:
            self.tolerance = (settings.delay_steps + 1) * settings.period
        self.is_too_slow = False
        self._period = settings.period
        self._memory = max(_MEMORY_STEPS * settings.period, _LEAST_MEMORY)
        self._seconds: deque[float] = deque(maxlen=_KEPT)
        self._late_share = 0.0
        self._heard_at = -math.inf
        self.answers, self.last_step, self._lost = 0, -1, 0
        self._ledger: StepLedger | None = None
        self._uncounted: list[tuple[int, int]] = []
        """Steps and their times of arrival. The ledger takes them many at a time."""

    def add(self, step: int, seconds: float, now: float) -> None:
        """Note the first answer to a step, which took this long."""
        self._seconds.append(seconds)
        self.answers, self.last_step = self.answers + 1, max(self.last_step, step)
        self._uncounted.append((step, round(now * 1e9)))
        if len(self._uncounted) == _RECENT:
            self._count_losses()
        weight = min(abs(now - self._heard_at) / self._memory, _HEAVIEST)
        self._heard_at = now
        late = 1.0 if seconds > self.tolerance else 0.0
        self._late_share += weight * (late - self._late_share)
        self.is_too_slow = self._late_share > (_RECOVERED if self.is_too_slow else _TOO_SLOW)

    def start_session(self, first_step: int, now: float) -> None:
        """Note that the steps are counted anew, and that an answer is due to each from this one."""
        self._count_losses()
        self._ledger, self.last_step = None, -1
        self._uncounted = [(first_step - 1, round(now * 1e9))]

    @property
    def lost(self) -> int:
        """The steps that got no answer, although a later one did."""
        self._count_losses()
        return self._lost

    def _count_losses(self) -> None:
        if self._uncounted:
            self._ledger = self._ledger or StepLedger(*self._uncounted[0])
            steps, times_ns = np.array([(min(s, 2**62), ns) for s, ns in self._uncounted]).T
            self._lost += int(self._ledger.add(steps, times_ns)[1].sum())
            self._uncounted = []

    def figures(self, answers: int = _RECENT) -> LinkFigures | None:
        """Return the figures of the latest answers, and the loss of all; None before the first."""
        if not (times := sorted(islice(reversed(self._seconds), answers))):
            return None
        mean = sum(times) / len(times)
        jitter = math.sqrt(sum((seconds - mean) ** 2 for seconds in times) / len(times))
        loss = self.lost / (self.lost + self.answers)
        return LinkFigures(times[len(times) // 2], jitter, loss)

    @property
    def problem(self) -> str:
        """What is wrong with the link and what would help; empty unless it is too slow."""
        if not self.is_too_slow:
            return ""
        recent = islice(reversed(self._seconds), _RECENT // 4)
        late = sorted(seconds for seconds in recent if seconds > self.tolerance) or [self.tolerance]
        needed = math.ceil(_HEADROOM * late[9 * len(late) // 10] / self._period) * self._period
        return (
            f"the link is too slow: the round trip is {1000 * late[len(late) // 2]:.0f} ms, and "
            f"this loop tolerates {1000 * self.tolerance:.0f} ms; set link_delay:={needed:.4g}"
        )


class LossAllowance:
    """Tells a link that loses more than `link_loss` from one that is only unlucky.

    It is a CUSUM test. Each step is allowed a little more than the stated loss, and the losses
    beyond that add up. A link that keeps to its stated loss reaches the limit with a chance of
    under 10⁻⁷ a step.
    """

    def __init__(self, link_loss: float) -> None:
        self._allowed = link_loss + link_loss * (1 - link_loss) / 2 + 0.005
        self._excess = 0.0

    def is_exceeded(self, lost: int) -> bool:
        """Take an applied step, and the number of steps that were lost just before it."""
        self._excess = max(self._excess + lost - self._allowed * (lost + 1), 0.0)
        if self._excess <= _MOST_EXCESS_LOSSES:
            return False
        self._excess = 0.0
        return True
