"""The one way to stop: slow down along the present motion, and then hold."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from qec_ros.arm.motion import Motion
from qec_ros.joint_states.feed import JointFeed
from qec_ros.plants.urdf import Joint
from qec_ros.settings.arm_section import Arm, distance


class Hold:
    """Says where a stopping or held arm should be. It takes no gain, no key and no reference.

    Args:
        arm, feed: the arm, and what is known of it.
        position, velocity: where the stop begins.
        seconds: how long it takes, unless a joint's range leaves less.
        settling_time: the seconds in which a held joint comes to rest under a new load.
        is_pushed: the arm has already been forced from where it was commanded.
    """

    def __init__(
        self,
        arm: Arm,
        feed: JointFeed,
        position: Sequence[float],
        velocity: Sequence[float],
        seconds: float,
        settling_time: float,
        is_pushed: bool = False,
    ) -> None:
        self.was_pushed = is_pushed
        self._feed, self._breaks = feed, feed.breaks
        self._velocity, self._time = list(velocity), 0.0
        rooms = (
            2 * ((joint.upper if v > 0 else joint.lower) - q) / v
            for joint, q, v in zip(arm.joints, position, velocity, strict=True)
            if abs(v) > joint.scale
        )
        self.duration = max(min([seconds, *rooms]), seconds / 3)
        self._joints = [
            _HeldJoint(joint, anchor, own, 2 * most, settling_time, is_pushed)
            for joint, anchor, own, most in zip(
                arm.joints, position, feed.position, arm.max_following_error, strict=True
            )
        ]

    @property
    def has_stopped(self) -> bool:
        """Whether the slowing down is over."""
        return self._time >= self.duration

    @property
    def is_settled(self) -> bool:
        """Whether every joint is where it is held, or is known to be away because of a load."""
        return all(joint.is_settled for joint in self._joints)

    def advance(self, seconds: float) -> Motion:
        """Move on by this much time, and return the motion that is wanted now.

        The deceleration begins and ends at zero, so that an effort takes no step.
        """
        feed, before = self._feed, min(self._time / self.duration, 1.0)
        self._time += seconds
        s = min(self._time / self.duration, 1.0)
        travel = self.duration * (s - before - (s**3 - before**3) + (s**4 - before**4) / 2)
        was_unseen, self._breaks = self._breaks != feed.breaks, feed.breaks
        for at, (joint, start) in enumerate(zip(self._joints, self._velocity, strict=True)):
            joint.anchor += start * travel
            if feed.is_fresh(at):
                joint.watch(feed.position[at], self._time, was_unseen)
        return Motion(
            [joint.anchor for joint in self._joints],
            [start * (1 - 3 * s**2 + 2 * s**3) for start in self._velocity],
            [start * 6 * s * (s - 1) / self.duration for start in self._velocity],
        )


class _Trial(NamedTuple):
    """A joint has been let go: when, where, at what speed, and from which anchor."""

    time: float
    position: float
    velocity: float
    anchor: float


class _HeldJoint:
    """One joint's anchor, which follows a joint that was moved and never one that gives way.

    The two look alike: the joint is away from its anchor. So once it has had time to settle, it is
    let go as a trial. If it then gives way further, it carries a load, and the anchor is put back.
    If not, something else has moved it, and it is held where it is.
    """

    def __init__(
        self, joint: Joint, anchor: float, own: float, far: float, patience: float, is_pushed: bool
    ) -> None:
        self.anchor = anchor
        self._joint, self._far, self._near, self._patience = joint, far, joint.scale / 10, patience
        self._sag = 0.0 if is_pushed else distance(joint, anchor, own)
        """How far from its anchor a load is known to keep the joint."""
        self._allowed = 2 * self._near if is_pushed else far
        """Twice what a trial can detect, or a load too small for it would be followed for ever."""
        self._away_since: float | None = 0.0 if is_pushed else None
        self._trial: _Trial | None = None
        self._recent: deque[tuple[float, float]] = deque()

    @property
    def is_settled(self) -> bool:
        return self._joint.passive or (self._away_since is None and self._trial is None)

    def watch(self, position: float, time: float, was_unseen: bool) -> None:
        joint, recent = self._joint, self._recent
        recent.append((time, position))
        while time - recent[0][0] > self._patience / 2:
            recent.popleft()
        if was_unseen and abs(distance(joint, self.anchor, position) - self._sag) > joint.scale:
            self.anchor, self._trial = position + self._sag, None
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
            self._trial = _Trial(time, position, speed, self.anchor)
            self.anchor, self._away_since = position + self._sag, None
            self._allowed = 2 * self._near

    def _judge(self, trial: _Trial, position: float, time: float) -> None:
        lead = distance(self._joint, trial.anchor, trial.position)
        away = -math.copysign(1, lead - self._sag)
        expected = max(away * trial.velocity, 0.0) * (time - trial.time)
        if away * distance(self._joint, position, trial.position) - expected > self._near:
            self.anchor, self._sag, self._allowed = trial.anchor, lead, self._far
            self._trial = None
        elif time - trial.time >= self._patience:
            self._trial = None
