"""The one way to stop: slow down along the present motion, and then hold."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

from qec_ros.arm.drive import Drive
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.motion import Motion
from qec_ros.control.robots import Arm, distance
from qec_ros.control.urdf.model import Joint

_BRIEF_TRIAL = 0.06
"""Seconds beyond the driver's lag in which a load shows. A hand speeds up too slowly for that."""


class Hold:
    """Says where a stopping or held arm should be. It takes no gain, no key and no reference.

    Args:
        arm, feed: the arm, and what is known of it.
        position, velocity: where the stop begins.
        seconds: how long it takes, unless a joint's range leaves less.
        drive: the one that makes the commands.
        pushed: the places of the joints that may have been forced from where they were commanded.
    """

    def __init__(
        self,
        arm: Arm,
        feed: JointFeed,
        position: Sequence[float],
        velocity: Sequence[float],
        seconds: float,
        drive: Drive,
        pushed: Collection[int] = (),
    ) -> None:
        self._gap, self._brief_trial = drive.gap, arm.driver_lag + _BRIEF_TRIAL
        self._feed, self._breaks = feed, feed.breaks
        self._velocity, self._time = list(velocity), 0.0
        rooms = (
            2 * ((joint.upper if v > 0 else joint.lower) - q) / v
            for joint, q, v in zip(arm.joints, position, velocity, strict=True)
            if abs(v) > joint.scale
        )
        self.duration = max(min([seconds, *rooms]), seconds / 3)
        self._joints = [
            _HeldJoint(joint, anchor, measured, 2 * most, drive.settling_time, at in pushed)
            for at, (joint, anchor, measured, most) in enumerate(
                zip(arm.joints, position, feed.position, arm.max_following_error, strict=True)
            )
        ]

    @property
    def has_stopped(self) -> bool:
        """Whether the slowing down is over."""
        return self._time >= self.duration

    @property
    def pose(self) -> Motion:
        """Where the arm is held. A joint that is too near for a trial is taken to be there."""
        still = [0.0] * len(self._joints)
        pairs = zip(self._joints, self._feed.position, strict=True)
        return Motion([q if joint.is_near(q) else joint.anchor for joint, q in pairs], still, still)

    @property
    def is_settled(self) -> bool:
        """Whether every joint is where it is held, or is known to be away because of a load."""
        return not self.moved and all(joint.is_settled for joint in self._joints)

    @property
    def moved(self) -> set[int]:
        """The places of the joints that something else has just turned out to have moved."""
        return {at for at, joint in enumerate(self._joints) if self._time < joint.moved_until}

    def advance(self, seconds: float) -> Motion:
        """Move on by this much time, and return the motion that is wanted now.

        The deceleration begins and ends at zero, so that an effort takes no step.
        """
        feed, gap, before = self._feed, self._gap, min(self._time / self.duration, 1.0)
        self._time += seconds
        s = min(self._time / self.duration, 1.0)
        travel = self.duration * (s - before - (s**3 - before**3) + (s**4 - before**4) / 2)
        was_unseen, self._breaks = self._breaks != feed.breaks, feed.breaks
        for at, (joint, start) in enumerate(zip(self._joints, self._velocity, strict=True)):
            onward = joint.anchor + start * travel
            if not feed.is_fresh(at):
                joint.anchor = onward
                continue
            if gap is None or not start or gap.clamp(at, onward) == onward:
                joint.anchor = onward
            if gap and at in gap.pulled:  # Its command can't wait until it is at rest.
                joint.let_go(feed.position[at], feed.velocity[at], self._time, self._brief_trial)
            joint.watch(feed.position[at], self._time, was_unseen)
            if gap is None and self._time < joint.moved_until:
                joint.drop_sag()  # A hand may have passed for its load. The drive knows better.
            if gap and joint.load is not None:
                gap.sags[at] = joint.load
        return Motion(
            [joint.anchor for joint in self._joints],
            [start * (1 - 3 * s**2 + 2 * s**3) for start in self._velocity],
            [start * 6 * s * (s - 1) / self.duration for start in self._velocity],
        )


class _Trial(NamedTuple):
    """A joint has been let go: when, where, at what speed, from which anchor, and until when."""

    time: float
    position: float
    velocity: float
    anchor: float
    ends: float
    is_brief: bool = False


class _HeldJoint:
    """One joint's anchor, which follows a joint that was moved and never one that gives way.

    The two look alike: the joint is away from its anchor. So once it has had time to settle, it is
    let go as a trial. If it then gives way further, it carries a load, and the anchor is put back.
    If not, something else has moved it, and it is held where it is.

    Attributes:
        load: the gap that the last trial has shown to carry a load; None before any.
        moved_until: the time until which it counts as just moved.
    """

    def __init__(
        self,
        joint: Joint,
        anchor: float,
        measured: float,
        far: float,
        patience: float,
        is_pushed: bool,
    ) -> None:
        self.anchor = anchor
        self.load: float | None = None
        self.moved_until = -math.inf
        self._joint, self._far, self._near, self._patience = joint, far, joint.scale / 10, patience
        self._sag = 0.0 if is_pushed else distance(joint, anchor, measured)
        """How far from its anchor a load is known to keep the joint."""
        self._allowed = 2 * self._near if is_pushed else far
        """Twice what a trial can detect, or a load too small for it would be followed for ever."""
        self._away_since: float | None = 0.0 if is_pushed else None
        self._trial: _Trial | None = None
        self._was_let_go = False
        """Whether the last trial was brief, and showed no load."""
        self._recent: deque[tuple[float, float]] = deque()

    @property
    def is_settled(self) -> bool:
        return self._joint.passive or (self._away_since is None and self._trial is None)

    def is_near(self, position: float) -> bool:
        return abs(distance(self._joint, self.anchor, position)) <= 2 * self._near

    def drop_sag(self) -> None:
        if self._trial is None:
            self.anchor, self._sag = self.anchor - self._sag, 0.0

    def let_go(self, position: float, velocity: float, time: float, seconds: float) -> None:
        """Begin a brief trial of a joint that still moves, unless one is under way."""
        if self._trial is None or not self._trial.is_brief:
            anchor = self._trial.anchor if self._trial else self.anchor
            self._trial = _Trial(time, position, velocity, anchor, time + seconds, is_brief=True)
            self.anchor, self._sag, self._away_since = position, 0.0, None
            self._allowed = 2 * self._near

    def watch(self, position: float, time: float, was_unseen: bool) -> None:
        joint, recent = self._joint, self._recent
        recent.append((time, position))
        while time - recent[0][0] > self._patience / 2:
            recent.popleft()
        leap = abs(distance(joint, self.anchor, position) - self._sag) if was_unseen else 0.0
        if leap > (joint.scale if self._trial else self._far) and not joint.passive:
            self.moved_until = time + self._patience
        if leap > joint.scale:
            self.anchor, self._trial = position + self._sag, None
        if self._trial is not None and self._trial.is_brief and self._was_let_go:
            self.anchor = position  # A well damped drive shows its load only with no pull at all.
        if self._trial is not None:
            self._judge(self._trial, position, time)
        lead = distance(joint, self.anchor, position)
        if abs(lead) < abs(self._sag) and lead * self._sag >= 0:  # It was only trailing.
            self._sag = lead
        # A joint that is only a little way off can wait until a load has brought it to rest.
        wait = self._patience * (2 if abs(lead - self._sag) < joint.scale / 2 else 1)
        if abs(lead - self._sag) <= self._allowed:
            self._away_since = None
        elif self._away_since is None:
            self._away_since = time if self._trial is None else self._trial.time
        elif time - self._away_since >= wait and self._trial is None:
            speed = distance(joint, position, recent[0][1]) / max(time - recent[0][0], 1e-3)
            self._trial = _Trial(time, position, speed, self.anchor, time + self._patience)
            self.anchor, self._away_since = position + self._sag, None
            self._allowed = 2 * self._near

    def _judge(self, trial: _Trial, position: float, time: float) -> None:
        lead = distance(self._joint, trial.anchor, trial.position)
        away = -math.copysign(1, lead - self._sag)
        expected = max(away * trial.velocity, 0.0) * (time - trial.time)
        if away * distance(self._joint, position, trial.position) - expected > self._near:
            self.anchor, self.load, self._trial, self._was_let_go = trial.anchor, lead, None, False
            if trial.is_brief:  # Another trial must confirm that, once the joint is at rest.
                self._away_since = time
            else:
                self._sag, self._allowed = lead, self._far
        elif time >= trial.ends:
            self.anchor = position if trial.is_brief else self.anchor
            self._was_let_go = trial.is_brief
            self.load = self.load if self._sag else 0.0
            self._trial = None
            if abs(lead - self._sag) > self._joint.scale / 2:
                self.moved_until = time + self._patience
