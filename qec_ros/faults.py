"""Counts of what went wrong, by cause. Counting is cheap, and the memory it takes is bounded."""

from __future__ import annotations

import enum
from collections import Counter


class Fault(str, enum.Enum):
    """Every cause, by its name in the diagnostics. docs/faults.md has the remedies."""

    # Frames.
    BAD_TAG = "bad_tag"
    BAD_WORDS = "bad_words"
    FAILED_CHECK = "failed_check"
    MALFORMED = "malformed"
    OTHER_SESSION = "other_session"
    REPEATED = "repeated"
    REPLAYED = "replayed"
    WRONG_SETTINGS = "wrong_settings"
    WRONG_VERSION = "wrong_version"
    # The link.
    LATE = "late"
    LINK_TOO_LOSSY = "link_too_lossy"
    LINK_TOO_SLOW = "link_too_slow"
    STALE = "stale"
    # Keys.
    KEY_LOST = "key_lost"
    NO_KEY = "no_key"
    UNKNOWN_KEY = "unknown_key"
    # States.
    IMPOSSIBLE_READING = "impossible_reading"
    JOINT_STATE_JUMPED = "joint_state_jumped"
    NOT_ENCRYPTED = "not_encrypted"
    NOT_FINITE = "not_finite"
    RIVAL_JOINT_STATES = "rival_joint_states"
    SATURATED = "saturated"
    SLOW_JOINT_STATES = "slow_joint_states"
    STAMPS_IGNORED = "stamps_ignored"
    TIME_JUMPED_BACK = "time_jumped_back"
    TIME_STANDS_STILL = "time_stands_still"
    UNUSABLE_JOINT_STATE = "unusable_joint_state"
    VELOCITIES_IGNORED = "velocities_ignored"
    # Commands.
    BAD_COMMAND = "bad_command"
    BAD_FEEDBACK = "bad_feedback"
    BAD_FEEDFORWARD = "bad_feedforward"
    CLAMPED = "clamped"
    LIMITS_BROKEN = "limits_broken"
    NO_COMMANDS = "no_commands"
    NO_DRIVER = "no_driver"
    RIVAL_COMMANDS = "rival_commands"
    SAFE_STOPS = "safe_stops"
    # The arm and its reference.
    BLOCKED = "blocked"
    BRAKED = "braked"
    FAULTED = "faulted"
    NOT_ENGAGED = "not_engaged"
    ORDER_DROPPED = "order_dropped"
    REFERENCE_REFUSED = "reference_refused"
    REFERENCE_WAITS = "reference_waits"
    # The recorder.
    MISSED_FRAMES = "missed_frames"
    DISK_TOO_SLOW = "disk_too_slow"
    SLOW_DISK = "slow_disk"

    __str__ = str.__str__


FRAME_FAULTS = (
    *(Fault.BAD_TAG, Fault.BAD_WORDS, Fault.FAILED_CHECK, Fault.MALFORMED, Fault.OTHER_SESSION),
    *(Fault.REPEATED, Fault.REPLAYED, Fault.WRONG_SETTINGS, Fault.WRONG_VERSION),
)
"""The causes for which a frame is rejected as forged, damaged or repeated."""


class FaultCounts:
    """How often each cause has come up, and its latest description, which never holds a secret.

    Attributes:
        readings: for some causes, a sentence with the values behind the description. It goes to
            the log alone, as the diagnostics are recorded.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.readings: dict[str, str] = {}
        self._news: dict[str, str] = {}

    def count(self, cause: Fault, detail: str, events: int = 1) -> None:
        """Count an event, and keep its description for the log and the diagnostics."""
        self.counts[str(cause)] += events
        self._news[str(cause)] = detail

    def count_quietly(self, cause: Fault) -> None:
        """Count an event that a healthy loop has too, such as a lost step, with no warning."""
        self.counts[str(cause)] += 1

    def take_news(self) -> dict[str, str]:
        """Return the causes counted since the last call, each with its latest description."""
        news, self._news = self._news, {}
        return news
