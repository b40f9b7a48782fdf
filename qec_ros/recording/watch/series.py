"""The recent rows of one plot, in bounded memory."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice

SECONDS_SHOWN = 20.0
_ROWS_A_SECOND = 50
MOST_ROWS = round(SECONDS_SHOWN * _ROWS_A_SECOND)


class Series:
    """Keeps at most `MOST_ROWS`, thinned so that they cover `SECONDS_SHOWN` at any rate.

    Attributes:
        count: rises by one with each row that is kept, and with each `clear`.
        cleared_at: the value of `count` after the last `clear`.
    """

    def __init__(self, *columns: str) -> None:
        self.columns = ("time", *columns)
        self.count = self.cleared_at = 0
        self._rows: deque[tuple[float, ...]] = deque(maxlen=MOST_ROWS)
        self._slot: int | None = None

    def is_due(self, time: float) -> bool:
        """Tell whether a row with this time, in seconds, would be kept."""
        return self._slot != math.floor(time * _ROWS_A_SECOND)

    def add(self, time: float, values: Sequence[float]) -> None:
        """Offer a row. A value that is missing, or too large to plot, becomes NaN."""
        if self.is_due(time):
            self._slot = math.floor(time * _ROWS_A_SECOND)
            padded = [*values, *[math.nan] * len(self.columns)][: len(self.columns) - 1]
            self._rows.append((time, *(v if abs(v) < 1e100 else math.nan for v in padded)))
            self.count += 1

    def clear(self) -> None:
        """Drop every row."""
        self._rows.clear()
        self._slot = None
        self.count = self.cleared_at = self.count + 1

    def since(self, count: int) -> dict[str, list[float]]:
        """Return, by column, the rows that were kept after `count` had this value."""
        rows = list(islice(self._rows, max(len(self._rows) - (self.count - count), 0), None))
        return {name: [row[at] for row in rows] for at, name in enumerate(self.columns)}
