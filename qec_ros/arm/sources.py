"""The publishers of `joint_states`, told apart by their messages, and which of two to use.

rclpy does not say who sent a message. A source is therefore a run of messages that continue one
another: in their layout, in their publisher's count of them, and in where they put the joints.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

from qec_ros.arm.joint_sample import WAITING, JointSample
from qec_ros.arm.sampling import Freshness, SampleClock
from qec_ros.arm.velocities import Velocities
from qec_ros.control.robots import distance
from qec_ros.control.urdf.model import Joint

LARGEST = 1e9
_PATIENCE_NS = 3_000_000_000
"""How long DDS may take to find a driver that is already running."""
_OVERSPEED, _LONGEST_REACH = 3, 0.06
"""A joint has jumped if it went faster than 3 times its top speed, over at most 0.06 s."""
_NOISE = 0.05
"""In a joint's scale. A move this small does not tell which source a message is from."""
_LOST_MESSAGES = 16
_SILENCE_NS = 500_000_000
"""A source that is silent for this long has stopped, however long the loop's timeout is."""


class Origin(NamedTuple):
    """What the middleware says of a message.

    Attributes:
        number: its place among its publisher's messages. Not every middleware gives one.
        published_ns, taken_ns: the system clocks of its publisher then, and of this machine now.
    """

    number: int | None = None
    published_ns: int = 0
    taken_ns: int = 0


NO_ORIGIN = Origin()


class Received(NamedTuple):
    """One message, when it came by the loop's own clock, and its turn among all messages."""

    sample: JointSample
    stamp_ns: int
    now_ns: int
    origin: Origin
    turn: int


@dataclass(frozen=True)
class DriverExpectations:
    """What is known of a sound driver.

    Attributes:
        physical: the joints are a URDF's, so their positions and velocities must fit together.
        wary: a source that stands still, and is too slow for the loop, is not chosen at once.
        velocity_window: the fewest seconds over which a velocity is estimated.
        messages_a_step: how many the driver is stated to send in a period. Not all need arrive.
    """

    joints: Sequence[Joint]
    period: float
    timeout: float
    physical: bool = False
    estimate_velocity: bool = False
    use_sim_time: bool = False
    lockstep: bool = False
    wary: bool = False
    velocity_window: float = 0.0
    messages_a_step: int = 1


class Fit(NamedTuple):
    """How a message continues a source.

    `misfit` is the messages skipped, and the furthest move beyond the joint's velocity and noise.
    """

    misfit: tuple[int, float]
    elapsed_ns: int
    position: list[float]


class Source:
    """One publisher's account of some of the loop's joints, from its first message on.

    Attributes:
        places: for each joint that it names, the joint's place in the loop and in its messages.
        position, velocity: the latest of each, in the order of `places`. NaN if not known.
        turn_before: the turn of the message before its last one.
        step_ns: the time between its last two samples; 0 if the last one only repeated itself.
        frozen_ns: if its last message was no new sample of a moving arm, the time since the last
            sample that was. Otherwise 0.
        is_whole: its last sample had a usable position and velocity of each joint.
        is_late: its last message waited in a queue for longer than the timeout.
        is_rival: it has spoken while another was chosen.
    """

    def __init__(self, received: Received, expected: DriverExpectations) -> None:
        index = {name: at for at, name in enumerate(received.sample.name)}
        named = [(at, joint) for at, joint in enumerate(expected.joints) if joint.name in index]
        self.places = [(at, index[joint.name]) for at, joint in named]
        self.joints = [joint for _, joint in named]
        self.position, self.velocity = [math.nan] * len(named), [0.0] * len(named)
        self.last, self._expected, self._first_ns = received, expected, received.now_ns
        self.messages = self.step_ns = self.frozen_ns = 0
        self.interval_ns = self.turn_before = math.inf
        self.has_moved = self.is_rival = self.is_late = self.is_whole = False
        self.clock = SampleClock(expected.period, trusting=expected.lockstep)
        self.velocities = Velocities(
            self.joints,
            expected.period,
            expected.timeout,
            expected.estimate_velocity,
            expected.physical,
            expected.velocity_window,
        )
        self._indices = [index for _, index in self.places]
        self._last_index = max(self._indices)
        self._is_judged = expected.physical and not expected.lockstep
        self._freshness = Freshness(expected.timeout, relearn=min(expected.timeout, 1.0))
        self._moves, self._least_moves = [0.0] * len(named), [math.inf] * len(named)
        """Each joint's move in the last sample that changed; and its least, the encoder's step."""
        self._repeats_ns = self._blind_ns = 0
        """For how long its messages have only repeated themselves; and have held no position."""
        self.take(received, Fit((0, 0.0), 0, self._own(received.sample.position)))

    def fit(self, received: Received) -> Fit | None:
        """Return how a message continues this source, or None if it can't."""
        sample, last, expected = received.sample, self.last, self._expected
        if sample.name != last.sample.name or bool(sample.velocity) != bool(last.sample.velocity):
            return None
        elapsed_ns, position, skipped = self._elapsed_ns(received), self._own(sample.position), 0
        if received.origin.number is not None and last.origin.number is not None:
            skipped = received.origin.number - last.origin.number - 1
            pace_ns = max(
                min(self.interval_ns, 1e9 * expected.period / expected.messages_a_step), 1e5
            )
            # A paused simulator goes on publishing, while its own time stands still.
            apart_ns = max(elapsed_ns, received.origin.published_ns - last.origin.published_ns)
            if not 0 <= skipped <= _LOST_MESSAGES + 2 * apart_ns / pace_ns:
                return None
            if not expected.physical:
                return Fit((skipped, 0.0), elapsed_ns, position)
        elif self.clock.is_broken_by(received.stamp_ns, elapsed_ns + self._repeats_ns):
            return None
        seconds = max(min((elapsed_ns + self._blind_ns) / 1e9, _LONGEST_REACH), expected.period)
        furthest = 0.0
        for joint, new, old, v in zip(
            self.joints, position, self.position, self.velocity, strict=True
        ):
            moved = abs(distance(joint, new, old))
            reach = joint.scale / 2 + (_OVERSPEED * joint.speed + abs(v)) * seconds
            if moved > reach and not expected.lockstep:
                return None
            furthest = max(furthest, moved - abs(v) * seconds - _NOISE * joint.scale)
        return (
            None
            if self._is_blanked_by(position)
            else Fit((skipped, furthest), elapsed_ns, position)
        )

    def take(self, received: Received, fit: Fit) -> None:
        """Continue with this message."""
        expected, (_, elapsed_ns, position), before = self._expected, fit, self.position
        is_whole, known = not math.isnan(sum(position)), position
        if not is_whole:
            known = [
                old if math.isnan(new) else new for new, old in zip(position, before, strict=True)
            ]
        changed = known != before and (self.is_whole or any(map(_differ, known, before)))
        if self.messages:
            mean_ns = elapsed_ns if self.messages == 1 else self.interval_ns
            self.interval_ns = mean_ns + (min(elapsed_ns, 4 * mean_ns + 1e6) - mean_ns) / 4
            self.turn_before = self.last.turn
        if changed and self._is_judged:
            self._moves = [abs(new - old) for new, old in zip(known, before, strict=True)]
            pairs = zip(self._least_moves, self._moves, strict=True)
            self._least_moves = [move if 0 < move < least else least for least, move in pairs]
        self._repeats_ns += elapsed_ns
        self._blind_ns += elapsed_ns
        self.step_ns = self.frozen_ns = 0
        has_started = received.stamp_ns or not expected.use_sim_time  # Gazebo starts paused, at 0.
        if has_started and (changed or not self._is_frozen(received.sample)):
            claims_motion = any(self.velocity) or expected.use_sim_time
            self.step_ns = self.clock.step(
                received.stamp_ns, self._repeats_ns, changed, claims_motion
            )
        elif has_started:  # Time it as it would be timed at rest, and leave the clock as it is.
            self.frozen_ns = copy(self.clock).step(
                received.stamp_ns, self._repeats_ns, False, False
            )
        if self.step_ns or not self.messages:
            stated = self._own(received.sample.velocity)
            self.is_whole = is_whole and not math.isnan(sum(stated))
            self.velocity = self.velocities.next(position, stated, self.step_ns)
            self._repeats_ns = 0
            if is_whole or not all(map(math.isnan, position)):
                self._blind_ns = 0
        _, published_ns, taken_ns = received.origin
        self.is_late = not (expected.lockstep or self._freshness.is_fresh(published_ns, taken_ns))
        self.last, self.position, self.messages = received, known, self.messages + 1
        if (
            changed and not self.has_moved
        ):  # It is a live driver, so stop taking it for a stray one.
            self.has_moved, self.is_rival = True, False

    def has_ended(self, received: Received) -> bool:
        """Tell whether it has been silent for much longer than is its habit."""
        habit_ns = max(5 * self.interval_ns, _SILENCE_NS / 2)
        return received.now_ns - self.last.now_ns > min(habit_ns, _PATIENCE_NS)

    @property
    def is_credible(self) -> bool:
        """Whether it may be chosen at all. A forgotten publisher stands still, and is slow."""
        if not self._expected.wary or self.has_moved or self._keeps_pace:
            return True
        waited = self.last.now_ns - self._first_ns > _PATIENCE_NS
        return self.last.sample.frame_id == WAITING or (waited and not self.is_rival)

    def outranks(self, chosen: Source) -> bool:
        """Tell whether this source, which has just spoken, should take the other's place.

        It does if the other has fallen silent, or if it moves or keeps pace where the other does
        not. A bag, whose stamps are old, never unseats a live driver.
        """
        is_live = chosen._is_current and (chosen._keeps_pace or chosen.has_moved)
        if chosen.messages > 1 and self.is_rival and is_live and not self._is_current:
            return False
        is_blank = chosen._is_blanked_by(self.position)
        timeout_ns = max(min(1e9 * self._expected.timeout, _SILENCE_NS), 3 * chosen.interval_ns)
        silent_ns = self.last.now_ns - chosen.last.now_ns + chosen._blind_ns
        patience_ns = _PATIENCE_NS if is_blank or self.is_rival else 0
        if chosen.messages == 1 or silent_ns > max(patience_ns, timeout_ns):
            return True
        slowest_ns = 2 * max(min(self.interval_ns, chosen.interval_ns), 1e9 * self._expected.period)
        ours, theirs = ((s.has_moved, s.interval_ns < slowest_ns) for s in (self, chosen))
        is_better = ours != theirs and all(a >= b for a, b in zip(ours, theirs, strict=True))
        return self.messages >= 3 and is_better and not is_blank

    @property
    def _keeps_pace(self) -> bool:
        period, timeout = self._expected.period, self._expected.timeout
        return self.interval_ns < 1e9 * max(min(timeout / 2, 5 * period), 1.5 * period)

    @property
    def _is_current(self) -> bool:
        last = self.last
        now_ns = last.now_ns if self._expected.use_sim_time else last.origin.taken_ns
        return not last.stamp_ns or abs(last.stamp_ns - now_ns) < _PATIENCE_NS

    def _is_frozen(self, sample: JointSample) -> bool:
        """Tell whether a sample in the very same place as the last can't be of an arm at rest.

        It claims the same speed again, or a joint has just been moving by many encoder steps.
        """
        if not (self._is_judged and self.messages) or sample.velocity != self.last.sample.velocity:
            return False
        stated, is_sudden = self._own(sample.velocity), self._repeats_ns < 2 * _SILENCE_NS
        for at, joint in enumerate(self.joints):
            was_swinging = is_sudden and self._moves[at] > 4.5 * self._least_moves[at]
            if abs(self.velocity[at] if was_swinging else stated[at]) > joint.scale:
                return True
        return False

    def _is_blanked_by(self, position: list[float]) -> bool:
        """Tell whether the joints would all snap to zero, as when a driver can't read them."""
        if not self._is_judged or any(position):
            return False
        rows = zip(self.joints, self.position, self.velocity, strict=False)
        return any(
            abs(q) > joint.scale / 10 + self._expected.period * abs(v) for joint, q, v in rows
        )

    def _elapsed_ns(self, received: Received) -> int:
        """Messages may be taken in bursts, so the times at which they were published say more."""
        arrived_ns = received.now_ns - self.last.now_ns
        published_ns = received.origin.published_ns - self.last.origin.published_ns
        if self._expected.use_sim_time:  # /clock may come in bursts too; stamps do not.
            fits = abs(received.stamp_ns - received.now_ns) < _PATIENCE_NS and self._is_current
            published_ns = received.stamp_ns - self.last.stamp_ns if fits else 0
        return published_ns if 0 < published_ns < arrived_ns + _PATIENCE_NS else arrived_ns

    def _own(self, field: Sequence[float]) -> list[float]:
        """Return its joints' entries of a message's field, with NaN for those that are unusable."""
        if len(field) > self._last_index and math.hypot(*field) < LARGEST:
            return list(map(field.__getitem__, self._indices))
        return [usable(field, index) for _, index in self.places]


def usable(field: Sequence[float], index: int) -> float:
    """Return an entry of a message's field; NaN if it is missing, not finite or absurd."""
    return field[index] if index < len(field) and abs(field[index]) < LARGEST else math.nan


def _differ(new: float, old: float) -> bool:
    return abs(new - old) > 0  # Unlike !=, this is false for NaN.
