"""The one account of a run, from its nodes' statuses.

The exit status, the terminal, the live page and the report only display it.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from qec_ros.config.table import ACTUATOR, CONTROLLER, RECORDER, SENSOR
from qec_ros.faults import Fault
from qec_ros.loop.role import OK, Ended, Status

SILENCE = 3.0
"""Seconds. A node gives its status every second, so after this long it has gone silent."""
NOT_FOLLOWED = "the follower did not follow the leader"
_MOST_SAFE_SHARE = _LEAST_FOLLOWED_SHARE = 0.5
_MOST_BRAKINGS = 2
_SAFE_ENDING = 0.5
"""Seconds. A run that ends with this much of the safe command has not come back."""
_REMEDIES = {
    "joint_states": "Check the driver, and joint_states_topic",
    "key": "Check the key source",
    "controller": "Check the controller and the link",
    "command": "Check the controller and the link",
}
"""What to do about a cause that holds the word, unless the cause itself says so."""


class State(str, enum.Enum):
    """What a loop is doing."""

    WAITING = "waiting"
    RUNNING = "running"
    HOLDING = "holding"
    FAULTED = "faulted"
    ENDED = "ended"

    __str__ = str.__str__


class Result(str, enum.Enum):
    """Whether a run did its job."""

    SUCCEEDED = "succeeded"
    FAILED = "failed"
    UNKNOWN = "unknown"

    __str__ = str.__str__


class Steps(NamedTuple):
    """What has become of the steps of the run, but for those still in flight."""

    applied: int
    lost: int
    late: int
    without_key: int

    @property
    def missed(self) -> int:
        """The steps that were not applied."""
        return sum(self) - self.applied

    def __str__(self) -> str:
        kinds = zip(self[1:], ("lost", "late", "without key"), strict=True)
        parts = ", ".join(f"{count:,} {kind}" for count, kind in kinds if count)
        return f"Missed steps: {self.missed:,} of {sum(self):,}" + (f" ({parts})" if parts else "")


class Link(NamedTuple):
    """The median round trip and its standard deviation, in seconds, as the actuator timed them."""

    round_trip: float
    jitter: float


@dataclass(frozen=True)
class Account:
    """How a run is going, or how it went.

    Attributes:
        state: `waiting`, `running`, `holding`, `faulted` or `ended`.
        result: `succeeded`, `failed` or `unknown`.
        cause: why it has failed, or else why it is not running; empty if all is well.
        steps: the numbers `applied`, `lost`, `late` and `without_key`. They are None, as the next
            two are, where there is no word from the actuator.
        safe_share: the share of the time under the safe command.
        link: the `round_trip` and its `jitter`, in seconds.
        stops: how often the arm was stopped at a limit.
        followed_share: for a leader, the share of the steps in which its follower kept up.
    """

    state: State
    result: Result
    cause: str = ""
    steps: Steps | None = None
    safe_share: float | None = None
    link: Link | None = None
    stops: int = 0
    followed_share: float | None = None

    @property
    def failure(self) -> str:
        """The cause, if the run has failed; else empty."""
        return self.cause if self.result is Result.FAILED else ""


def account_of(statuses: Mapping[str, Status], ages: Mapping[str, float] | None = None) -> Account:
    """Work out how a run is doing.

    Args:
        statuses: the latest of each of the loop's nodes, by the node's name.
        ages: the seconds since each was given, where that is not now.
    """
    nodes = _Nodes(statuses, ages or {})
    is_finished = any(
        ended == Ended.FINISHED for name, ended in nodes.endings.items() if name != CONTROLLER
    )
    state, cause = (State.ENDED, "") if is_finished else _state(nodes)
    failure = _failed_node(nodes)
    if state is State.ENDED and nodes.endings and not failure:
        failure = _shortfall(nodes, is_finished)
    result = Result.FAILED if failure else Result.UNKNOWN
    if state is State.ENDED and not (failure or cause):
        cause = _doubt(nodes, is_finished)
        result = Result.UNKNOWN if cause else Result.SUCCEEDED
    round_trip, jitter = (nodes.number(ACTUATOR, name) for name in Link._fields)
    link = None if round_trip is None or jitter is None else Link(round_trip, jitter)
    safe_share, stops = nodes.number(ACTUATOR, "safe_share"), nodes.count(ACTUATOR, Fault.BRAKED)
    steps, followed = _steps(nodes), nodes.number(ACTUATOR, "followed_share")
    return Account(state, result, failure or cause, steps, safe_share, link, stops, followed)


def with_companion(account: Account, name: str, failure: str) -> Account:
    """Add the failure of a loop beside this one, from which this one's may well follow."""
    return (
        replace(account, result=Result.FAILED, cause=f"{name}: {failure}") if failure else account
    )


class _Nodes:
    """Reads figures, which are text if they have come by a topic, and may then be anything."""

    def __init__(self, statuses: Mapping[str, Status], ages: Mapping[str, float]) -> None:
        self.statuses = statuses
        self.endings = {name: ended for name in statuses if (ended := self.text(name, "ended"))}
        self.silent = [n for n in statuses if ages.get(n, 0) > SILENCE and n not in self.endings]

    def text(self, node: str, name: str) -> str:
        return str(self.statuses[node].figures.get(name, "")) if node in self.statuses else ""

    def number(self, node: str, name: str) -> float | None:
        try:
            number = float(self.text(node, name))
        except ValueError:
            return None
        return number if math.isfinite(number) else None

    def count(self, node: str, name: str) -> int:
        return round(self.number(node, name) or 0)

    def problem(self, node: str) -> str:
        """Return what keeps a node from its work. A recording has only a fixed phrase for that."""
        if (status := self.statuses.get(node)) is None:
            return ""
        if "problem" in status.figures:
            return self.text(node, "problem")
        is_working = status.level == OK or status.message.startswith("running")
        return "" if is_working else status.message.partition(";")[0]

    @property
    def ends(self) -> list[str]:
        """The sensor and the actuator, with the one that is nearer to a fault's cause first.

        That is the sensor, unless none of its frames has been answered. A simulated plant waits
        for the first answer, and the sensor sees only that joint states have stopped.
        """
        is_unanswered = self.count(SENSOR, "frames") and not self.count(ACTUATOR, "frames")
        names = (ACTUATOR, SENSOR) if is_unanswered else (SENSOR, ACTUATOR)
        return [name for name in names if name in self.statuses]

    @property
    def is_safe(self) -> bool:
        return self.text(ACTUATOR, "safe").lower() == "true"


def _state(nodes: _Nodes) -> tuple[State, str]:
    members = [name for name in nodes.statuses if name != RECORDER]
    if not members:
        return State.WAITING, "no node of the loop has given its status"
    gone = {name: "has gone silent" for name in nodes.silent if name in members}
    gone |= {name: "has ended" for name in nodes.endings if name in members}
    if gone.keys() >= set(nodes.ends or members):
        return State.ENDED, "" if nodes.endings else "its nodes went silent, with no last word"
    if nodes.text(ACTUATOR, "mode") == "faulted" and ACTUATOR not in gone:
        return State.FAULTED, nodes.text(ACTUATOR, "cause") or "the arm is faulted; call reset"
    stopped = State.HOLDING if nodes.count(ACTUATOR, "frames") else State.WAITING
    problem = next(filter(None, map(nodes.problem, nodes.ends or members)), "")
    if gone and (problem or ACTUATOR in gone):
        name, how = next(iter(gone.items()))
        return stopped, f"{name} {how}. See to its process, and its link"
    if not problem:
        return State.RUNNING, ""
    remedy = next((text for word, text in _REMEDIES.items() if word in problem), "")
    return stopped, f"{problem}. {remedy}" if remedy and "; " not in problem else problem


def _failed_node(nodes: _Nodes) -> str:
    """A node that was killed has no last word, so the others pass that news on."""
    for name, ended in nodes.endings.items():
        if ended == Ended.FAILED:
            status = nodes.statuses[name]
            return f"{name}: {status.detail or status.message}{_last_trouble(nodes)}"
    return next(filter(None, (nodes.text(name, "run_failure") for name in nodes.endings)), "")


def _shortfall(nodes: _Nodes, is_finished: bool) -> str:
    """Say why a run that no node has failed was no success. Only a finished one has an ending."""
    failed, steps = "the loop was not in control", _steps(nodes)
    safe_share, stops = nodes.number(ACTUATOR, "safe_share"), nodes.count(ACTUATOR, Fault.BRAKED)
    followed = nodes.number(ACTUATOR, "followed_share")
    if nodes.text(ACTUATOR, "mode") == "faulted":
        return ": ".join(filter(None, ("the arm ended faulted", nodes.text(ACTUATOR, "cause"))))
    if steps and not steps.applied:
        cause = f"{failed}: none of its {sum(steps):,} steps was answered" * is_finished
    elif safe_share and safe_share > _MOST_SAFE_SHARE:
        cause = f"{failed}: {safe_share:.0%} of the run was the safe command"
    elif stops > _MOST_BRAKINGS:
        cause = f"{failed}: the arm had to be braked {stops} times"
    elif followed is not None and followed < _LEAST_FOLLOWED_SHARE:
        cause = f"{NOT_FOLLOWED} for {1 - followed:.0%} of the run"
    elif is_finished and (nodes.number(ACTUATOR, "safe_seconds") or 0) >= _SAFE_ENDING:
        cause = f"{failed} at the end, which was under the safe command"
    else:
        judges = [name for name in nodes.statuses if is_finished and nodes.text(name, "shortfall")]
        cause = next((nodes.statuses[n].detail or nodes.text(n, "shortfall") for n in judges), "")
    return cause and cause + _last_trouble(nodes)


def _last_trouble(nodes: _Nodes) -> str:
    trouble = next(filter(None, (nodes.text(name, "trouble") for name in nodes.ends)), "")
    return trouble and f". The last trouble was: {trouble}"


def _doubt(nodes: _Nodes, is_finished: bool) -> str:
    """Say why a run that has ended, with nothing found wrong, may still not have succeeded."""
    steps = _steps(nodes)
    if steps is None:
        return "only the actuator knows whether its commands were applied"
    if not steps.applied:
        return "the run was stopped before its first step" + _last_trouble(nodes)
    if not is_finished and nodes.number(ACTUATOR, "duration"):
        return "the run was stopped before the end of its duration"
    return ""


def _steps(nodes: _Nodes) -> Steps | None:
    if nodes.number(ACTUATOR, "lost_steps") is None:
        return None
    applied, lost, late = (nodes.count(ACTUATOR, n) for n in ("frames", "lost_steps", "late_steps"))
    if nodes.is_safe and nodes.text(ACTUATOR, "last_step"):
        # The actuator sees a gap only once a later answer comes.
        in_flight = (nodes.number(SENSOR, "link_delay") or 0) * (nodes.number(SENSOR, "rate") or 0)
        unanswered = nodes.count(SENSOR, "frames") - 1 - nodes.count(ACTUATOR, "last_step")
        lost += round(max(unanswered - in_flight, 0))
    return Steps(applied, lost, late, nodes.count(SENSOR, Fault.NO_KEY))
