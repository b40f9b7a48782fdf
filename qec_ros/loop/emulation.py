"""The stated link, acted out: for `qec simulate`, and for real runs with `emulate_link`."""

from __future__ import annotations

from qec_ros.config.role_settings import LinkSettings
from qec_ros.randomness import random_source


class EmulatedLink:
    """Loses steps independently, and delays the others evenly within `link_jitter`."""

    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._random = random_source(settings.seed, "link")

    def round_trip(self) -> float | None:
        """Return the next step's round trip in seconds, or None if it is lost."""
        settings = self._settings
        if settings.link_loss and self._uniform() < settings.link_loss:
            return None
        if not settings.link_jitter:
            return settings.link_delay
        return settings.link_delay - settings.link_jitter * self._uniform()

    def _uniform(self) -> float:
        return int.from_bytes(self._random(4), "big") / 2**32
