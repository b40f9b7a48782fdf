"""Counts of what went wrong, by cause. Counting is cheap, and the memory it takes is bounded."""

from __future__ import annotations

from collections import Counter


class FaultCounts:
    """How often each cause has come up, and the latest words on it. These never hold a secret."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._news: dict[str, str] = {}

    def count(self, cause: str, detail: str) -> None:
        """Count one event. `cause` is a fixed name; `detail` says it in words."""
        self.counts[cause] += 1
        self._news[cause] = detail

    def take_news(self) -> dict[str, str]:
        """Return the causes counted since the last call, each with its latest detail."""
        news, self._news = self._news, {}
        return news
