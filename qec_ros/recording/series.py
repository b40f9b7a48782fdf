"""Summaries of a stream of numbers, in a fixed amount of memory."""

from __future__ import annotations

import numpy as np

from qec_ros.control.linear import Array


class Envelope:
    """The least and greatest value of each column over time, for a plot that misses no spike.

    Rows are kept as they are until there are too many, and are then merged in pairs.
    """

    def __init__(self, columns: int, most: int = 2000) -> None:
        self.times: Array = np.empty(0)
        self.lows, self.highs = np.empty((2, 0, columns))
        self._most = most
        self._stride = 1
        self._rest: Array = np.empty((0, columns + 1))

    def add(self, times: Array, values: Array) -> None:
        """Add rows of shape (times, columns). NaN is no value."""
        rows = np.concatenate((self._rest, np.column_stack((times, values))))
        whole = len(rows) - len(rows) % self._stride
        self._rest = rows[whole:]
        groups = rows[:whole].reshape(-1, self._stride, rows.shape[1])
        self.times = np.concatenate((self.times, groups[:, 0, 0]))
        self.lows = np.concatenate((self.lows, np.fmin.reduce(groups[..., 1:], axis=1)))
        self.highs = np.concatenate((self.highs, np.fmax.reduce(groups[..., 1:], axis=1)))
        while len(self.times) > self._most:
            starts = np.arange(0, len(self.times), 2)
            self.times, self._stride = self.times[starts], 2 * self._stride
            self.lows = np.fmin.reduceat(self.lows, starts)
            self.highs = np.fmax.reduceat(self.highs, starts)

    def line(self, column: int) -> tuple[Array, Array]:
        """Return the times and values of a line that goes through all of a column's extremes."""
        values = np.column_stack((self.lows[:, column], self.highs[:, column])).ravel()
        return (
            np.concatenate((np.repeat(self.times, 2), self._rest[:, 0])),
            np.concatenate((values, self._rest[:, column + 1])),
        )


class Durations:
    """The distribution of times in seconds, in bins 0.2% wide from 1 µs to 10,000 s."""

    EDGES = np.geomspace(1e-6, 1e4, 11_521)

    def __init__(self) -> None:
        self.counts = np.zeros(len(self.EDGES) + 1, np.int64)
        self._sum = self._squares = 0.0
        self._range = np.inf, -np.inf

    def add(self, seconds: Array) -> None:
        """Count more times."""
        if len(seconds):
            places = np.searchsorted(self.EDGES, seconds)
            self.counts += np.bincount(places, minlength=len(self.counts))
            self._sum += float(seconds.sum())
            self._squares += float(seconds @ seconds)
            self._range = min(self._range[0], seconds.min()), max(self._range[1], seconds.max())

    def figures(self) -> dict[str, float] | None:
        """Return the mean, standard deviation, median, 99th percentile and greatest, in seconds."""
        if not (count := int(self.counts.sum())):
            return None
        mean = self._sum / count
        middles = np.concatenate(([0], np.sqrt(self.EDGES[1:] * self.EDGES[:-1]), [np.inf]))
        places = np.searchsorted(np.cumsum(self.counts), [0.5 * count, 0.99 * count])
        median, high = np.clip(middles[places], *self._range).tolist()
        return {
            "mean": mean,
            "deviation": max(self._squares / count - mean**2, 0.0) ** 0.5,
            "median": median,
            "p99": high,
            "max": float(self._range[1]),
        }
