"""A trajectory whose sender wants to know how it went, judged step by step against tolerances."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qec_ros.arm.feed import JointFeed
from qec_ros.arm.tracking import JointErrors
from qec_ros.control.robots import Arm, distance
from qec_ros.control.trajectory import Waypoints
from qec_ros.control.urdf.model import Joint
from qec_ros.errors import InputError

_SETTLING_TIME = 5.0
"""With no goal time tolerance, how long the arm gets once the reference has arrived."""
_BLOCKED_TIME = 0.3
_STOPPING_TIME = 2.0
"""How long a result waits for an arm that does not come to rest."""
_ERASED = -1

Tolerance = tuple[str, float, float]
"""A joint, and how far its position and velocity may be off. 0 is the default, and -1 no limit."""


class Code(enum.IntEnum):
    """The error codes of control_msgs/FollowJointTrajectory."""

    SUCCESSFUL = 0
    INVALID_GOAL = -1
    INVALID_JOINTS = -2
    OLD_HEADER_TIMESTAMP = -3
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class Ending(NamedTuple):
    """How a goal ended. The reason holds no value of a state, as clients log it."""

    code: Code
    reason: str = ""
    cancelled: bool = False


_SUCCESS = Ending(Code.SUCCESSFUL)
CANCELLED = Ending(Code.SUCCESSFUL, "cancelled", cancelled=True)
PRE_EMPTED = Ending(Code.INVALID_GOAL, "pre-empted by a newer order", cancelled=True)


class Progress(NamedTuple):
    """Seconds since the trajectory's start, and the joints' positions and velocities."""

    time: float
    desired: tuple[list[float], list[float]]
    actual: tuple[list[float], list[float]]
    error: tuple[list[float], list[float]]


@dataclass(frozen=True)
class Tolerances:
    """For each of the arm's joints a position's and a velocity's, and the seconds to be late by."""

    path: list[tuple[float, float]]
    goal: list[tuple[float, float]]
    goal_time: float | None

    @classmethod
    def read(
        cls,
        joints: Sequence[Joint],
        path: Iterable[Tolerance] = (),
        goal: Iterable[Tolerance] = (),
        goal_time: float = 0.0,
    ) -> Tolerances:
        """Fill in the defaults: at the goal, half of a joint's `scale`. May raise `InputError`."""

        def by_joint(given: Iterable[Tolerance], share: float) -> list[tuple[float, float]]:
            stated = {name: (position, velocity) for name, position, velocity in given}
            rows = ((*stated.get(j.name, (0.0, 0.0)), share * j.scale) for j in joints)
            return [(_limit(q) or default, _limit(v) or default) for q, v, default in rows]

        return cls(by_joint(path, math.inf), by_joint(goal, 0.5), _limit(goal_time) or None)


class Goal:
    """Follows one trajectory's fate. Another thread may read `progress` and `ending`."""

    def __init__(
        self, arm: Arm, errors: JointErrors, points: Waypoints, tolerances: Tolerances
    ) -> None:
        self.points = points
        self.progress: Progress | None = None
        self.ending: Ending | None = None
        self.delay = 0.0
        """Seconds from the first step that is checked to the trajectory's start."""
        self._arm = arm
        self._errors = errors
        self._tolerances = tolerances
        self._first_ns: int | None = None
        self._arrived_at = self._blocked_at = self._stopped_at = math.inf
        self._coming: Ending | None = None

    def check(self, feed: JointFeed) -> None:
        """Judge the step that `errors` has just made of the feed."""
        reference = self._errors.reference
        if self._first_ns is None:
            self._first_ns = feed.time_ns
        time = (feed.time_ns - self._first_ns) / 1e9 - self.delay
        self.progress = Progress(
            time,
            (list(reference.position), list(reference.velocity)),
            (list(feed.position), list(feed.velocity)),
            (
                list(map(distance, self._arm.joints, reference.position, feed.position)),
                [wanted - v for wanted, v in zip(reference.velocity, feed.velocity, strict=True)],
            ),
        )
        if self._coming is not None:
            is_at_rest = self._errors.is_at_rest and not any(reference.velocity)
            if is_at_rest or time > self._stopped_at + _STOPPING_TIME:
                self.ending = self._coming
        elif self._errors.has_unmet_order:
            why = "the order was dropped, as it waited too long or the arm was moved"
            self.end(Ending(Code.PATH_TOLERANCE_VIOLATED, why))
        elif reference.following is not self.points:
            self.end(PRE_EMPTED)
        elif (ending := self._verdict(self.progress)) == _SUCCESS:
            self.ending = ending
        elif ending:
            self.stop(ending)

    def stop(self, ending: Ending) -> None:
        """Stop the arm, and end once it is at rest, so that the next plan starts where it is."""
        reference = self._errors.reference
        if self.ending is None and reference.following is self.points:
            self._coming, self._stopped_at = ending, self.progress.time if self.progress else 0.0
            reference.stop()
            self._errors.has_unmet_order = not ending.cancelled
            if self._errors.blocked or not self._errors.driven:  # Or it would go on pushing.
                self._errors.stay()
        elif self._coming is None:
            self.ending = self.ending or ending

    def end(self, ending: Ending) -> None:
        """End at once. The arm stops, unless another order has taken this one's place."""
        self.stop(ending)
        self.ending = self.ending or self._coming

    def _verdict(self, progress: Progress) -> Ending | None:
        errors, tolerances, time = self._errors, self._tolerances, progress.time
        if not errors.driven:
            return Ending(Code.PATH_TOLERANCE_VIOLATED, "the loop fell to its safe command")
        # The reference waits for an arm that is held back, so no tolerance would show that.
        self._blocked_at = min(self._blocked_at, time) if errors.blocked else math.inf
        if errors.reference.has_arrived:
            self._arrived_at = min(self._arrived_at, time)
            if not (why := self._outside(progress, tolerances.goal, "goal")):
                return _SUCCESS
        elif time >= 0 and (why := self._outside(progress, tolerances.path, "path")):
            return Ending(Code.PATH_TOLERANCE_VIOLATED, why)
        else:
            why = "the arm had to wait or slow down, and is still on its way"
        if time - self._blocked_at > _BLOCKED_TIME and self._arrived_at == math.inf:
            why = f"{errors.blocked[0]} can't follow: blocked, overloaded, or given no commands"
            return Ending(Code.PATH_TOLERANCE_VIOLATED, why)
        if tolerances.goal_time is None:
            deadline = self._arrived_at + _SETTLING_TIME
        else:
            deadline = self.points.times[-1] + tolerances.goal_time
        return Ending(Code.GOAL_TOLERANCE_VIOLATED, why) if time > deadline else None

    def _outside(self, progress: Progress, limits: list[tuple[float, float]], which: str) -> str:
        rows = zip(self._arm.names, *progress.error, limits, strict=True)
        for name, position, velocity, (most_position, most_velocity) in rows:
            if abs(position) > most_position:
                return f"the position of {name} is outside its {which} tolerance"
            if abs(velocity) > most_velocity:
                return f"the velocity of {name} is outside its {which} tolerance"
        return ""


def _limit(tolerance: float) -> float:
    if tolerance == _ERASED:
        return math.inf
    if not tolerance >= 0:
        raise InputError("a tolerance must be positive, 0 for the default, or -1 for none")
    return tolerance
