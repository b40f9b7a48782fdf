"""The link as the actuator measures it, and whether it is too slow or loses too much."""

from __future__ import annotations

import math
from collections import deque
from itertools import islice
from typing import NamedTuple

from qec_ros.settings.of_roles import Timing

_KEPT, _RECENT = 20_000, 200
_LEAP = 100_000
"""A step further than this from the last is not counted as a run of losses."""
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
        self._answers = self._lost = 0
        self._newest_step: int | None = None

    def add(self, step: int, seconds: float, now: float) -> None:
        """Note the first answer to a step, which took this long."""
        self._seconds.append(seconds)
        self._answers += 1
        if self._newest_step is None or abs(step - self._newest_step) > _LEAP:
            self._newest_step = step
        elif step > self._newest_step:
            self._lost += step - self._newest_step - 1
            self._newest_step = step
        else:
            self._lost = max(self._lost - 1, 0)
        weight = min(abs(now - self._heard_at) / self._memory, _HEAVIEST)
        self._heard_at = now
        late = 1.0 if seconds > self.tolerance else 0.0
        self._late_share += weight * (late - self._late_share)
        self.is_too_slow = self._late_share > (_RECOVERED if self.is_too_slow else _TOO_SLOW)

    def start_session(self) -> None:
        """Note that the steps are counted anew."""
        self._newest_step = None

    def figures(self, answers: int = _RECENT) -> LinkFigures | None:
        """Return the figures of the latest answers, and the loss of all; None before the first."""
        if not (times := sorted(islice(reversed(self._seconds), answers))):
            return None
        mean = sum(times) / len(times)
        jitter = math.sqrt(sum((seconds - mean) ** 2 for seconds in times) / len(times))
        loss = self._lost / (self._lost + self._answers)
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
