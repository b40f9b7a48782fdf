"""The commands for a driver that takes positions."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.arm.drive import CommandGap, Drive
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.motion import Motion
from qec_ros.arm.standstill import REST_TIME, Standstill
from qec_ros.control.robots import Arm, distance

_LONGEST_UNSTATED_LAG = 0.15
_ON_REFERENCE, _HELD_BACK = 0.1, 0.3
"""Shares of `max_following_error`. If a standing joint's error falls from the second to the first,
its reference has come back to it."""


class PositionDrive(Drive):
    """Sends the running sum of the velocities, led by `driver_lag` so that the joint is on time.

    While a joint is unseen the command is NaN, which no role sends: no position is safe then.
    """

    gap: CommandGap

    def __init__(self, arm: Arm, feed: JointFeed, limits: Sequence[float]) -> None:
        super().__init__(arm, feed, limits)
        still = [0.0] * len(arm.joints)
        self.blind = [math.nan] * len(arm.joints)
        self._sent, self._before = list(self.blind), list(self.blind)
        self._wanted, self._gathered, self._feedback = list(still), list(still), list(still)
        self._standstills = [Standstill(joint) for joint in arm.joints]
        self._is_held_back = [False] * len(arm.joints)
        self._interval = feed.expected.period
        self.gap = CommandGap(arm, feed)

    def command(self, wanted: Motion, feedback: Sequence[float], seconds: float) -> list[float]:
        """The sum leaves out what a slow drive is about to do by itself, or it would overshoot."""
        feed = self._feed
        velocities = super().limited(super().command(wanted, feedback, seconds))
        positions = []
        for at, (velocity, before) in enumerate(zip(wanted.velocity, self._wanted, strict=True)):
            push = velocities[at] - velocity
            push -= min(max(feed.velocity[at] - velocity, min(push, 0.0)), max(push, 0.0))
            if not velocity or self._standstills[at].seconds >= REST_TIME:
                step, gathered = seconds * push, self._gathered[at]
            else:
                step, gathered = 0.0, self._gathered[at] + seconds * push
            # What is gathered on the way makes up for lag, so it shrinks with the speed.
            most = _LONGEST_UNSTATED_LAG * abs(velocity)
            gathered *= min(max(velocity / before, 0.0), 1.0) if before else 1.0
            gathered = min(max(gathered, -most), most)
            step += gathered - self._gathered[at]
            self._gathered[at] = gathered
            start = self._start_of_step(at, wanted.position[at])
            lead = self._arm.driver_lag * (velocity - before)
            positions.append(start + seconds * velocity + lead + step)
        self._wanted, reached = list(wanted.velocity), self.limited(positions)
        for at, joint in enumerate(self._arm.joints):
            cut = distance(joint, reached[at], positions[at])
            self._feedback[at] = velocities[at] - wanted.velocity[at] + cut / seconds
        return reached

    def _start_of_step(self, at: int, reference: float) -> float:
        """Go on from the last command, but stop pushing a joint whose order has been dropped."""
        position, standstill = self._feed.position[at], self._standstills[at]
        error = abs(distance(self._arm.joints[at], reference, position))
        share, stands = error / self._arm.max_following_error[at], standstill.seconds > 0
        if self._is_held_back[at] and stands and share < _ON_REFERENCE:
            self._is_held_back[at] = False
            standstill.command = position + self.gap.sags[at]
            return standstill.command
        self._is_held_back[at] = stands and (self._is_held_back[at] or share > _HELD_BACK)
        return position if math.isnan(self._sent[at]) else self._sent[at]

    def observe(self) -> None:
        """Look for joints that are being pulled away from their commands."""
        self.gap.observe(self._sent)

    def feedback_in(self, wanted: Motion, command: Sequence[float]) -> list[float]:
        """Return the last K z, less what the limits cut off."""
        return list(self._feedback)

    def on_command_sent(self, command: Sequence[float], seconds: float) -> None:
        """The sum goes on from here."""
        self._before, self._sent = self._sent, list(command)
        self._interval = max(seconds, self._feed.expected.period)
        for part, position, sent in zip(
            self._standstills, self._feed.position, command, strict=True
        ):
            part.watch(position, seconds, sent)

    def begin_stop(self, last: Sequence[float], pushed_from: Motion | None) -> Motion:
        """Go on from the last command, no faster than it and the joint have both been moving."""
        feed, velocities = self._feed, []
        for at, joint in enumerate(self._arm.joints):
            sent = distance(joint, self._sent[at], self._before[at]) / self._interval
            measured = feed.velocity[at] if feed.is_fresh(at) else 0.0
            velocities.append(min(sent, measured, key=abs) if sent * measured > 0 else 0.0)
        return Motion(last or feed.position, velocities, ())

    def hold(self, wanted: Motion, is_at_a_limit: bool) -> list[float]:
        """Return the hold's own positions."""
        for parts in (self._wanted, self._gathered, self._feedback):
            parts[:] = [0.0] * len(parts)
        for standstill, position in zip(self._standstills, wanted.position, strict=True):
            standstill.command = position
        return self.blind if self._feed.absent else list(wanted.position)

    def parting(self, held: list[float], is_at_rest: bool) -> list[float]:
        """Return the hold's command."""
        return held

    def jump(self, last: Sequence[float], command: Sequence[float]) -> list[float]:
        """Return the last command less this one, by the shorter way round."""
        return list(map(distance, self._arm.joints, last, command))

    def limited(self, command: Sequence[float]) -> list[float]:
        """Keep each position in range and near its joint. A joint that stands gets less lead."""
        feed, positions = self._feed, list(command)
        for at, (joint, measured) in enumerate(zip(self._arm.joints, feed.position, strict=True)):
            mark = self._standstills[at].command
            mark = measured if math.isnan(mark) else mark
            if feed.is_fresh(at) and math.isfinite(positions[at]):
                speed = min(abs(feed.velocity[at]), joint.speed)
                reach = self._reach(at) + 4 * speed * max(feed.expected.period, feed.interval)
                ahead = distance(joint, positions[at], mark)
                positions[at] -= ahead - min(max(ahead, -reach), reach)
                positions[at] = self.gap.clamp(at, positions[at])
                if joint.wraps and abs(positions[at] - measured) > math.pi:
                    positions[at] = measured + distance(joint, positions[at], measured)
            # A joint that is found outside its range may stay there. NaN compares as false.
            lower = measured if measured < joint.lower else joint.lower
            upper = measured if measured > joint.upper else joint.upper
            positions[at] = min(max(positions[at], lower), upper)
        return positions

    def _reach(self, at: int) -> float:
        """A joint that breaks free closes the gap in `driver_lag`, and must not go too fast."""
        joint = self._arm.joints[at]
        by_speed = max(joint.speed * self._arm.driver_lag / 2, joint.scale / 5)
        return min(0.75 * self._arm.max_following_error[at], by_speed)
