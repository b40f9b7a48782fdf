"""The publishers of `joint_states`, told apart by their messages, and which of two to believe.

rclpy does not say who sent a message. A source is therefore a run of messages that continue one
another: in their layout, in their publisher's count of them, and in where they put the joints.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qec_ros.arm.sampling import Freshness, SampleClock
from qec_ros.arm.velocities import Velocities
from qec_ros.loop.joint_sample import WAITING, JointSample
from qec_ros.plants.urdf import Joint
from qec_ros.settings.arm_section import distance

LARGEST = 1e9
PATIENCE_NS = 3_000_000_000
"""How long DDS may take to find a driver that is already running."""

_NOISE = 0.05
_OVERSPEED = 3
"""A position further from the last than this many times the top speed allows is a jump."""
_LONGEST_REACH = 0.06
"""A longer silence allows no further move, or a stray message would continue anything."""
_MOVING, _SWING_MOVES, _LONGEST_DOUBT_NS = 0.1, 5, 1_000_000_000
_LOST_MESSAGES = 16
_ENDED_NS = 200_000_000
_LONGEST_SILENCE_NS = 500_000_000
_CURRENT_NS = 2_000_000_000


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


class Heard(NamedTuple):
    """One message, when it came by the loop's own clock, and its turn among all messages."""

    sample: JointSample
    stamp_ns: int
    now_ns: int
    origin: Origin
    turn: int


@dataclass(frozen=True)
class Expectations:
    """What is known of a sound driver.

    Attributes:
        physical: the joints are a URDF's, so their positions and velocities must fit together.
        wary: a source that stands still, and is too slow for the loop, is not believed at once.
    """

    joints: Sequence[Joint]
    period: float
    timeout: float
    physical: bool = False
    estimate_velocity: bool = False
    use_sim_time: bool = False
    lockstep: bool = False
    wary: bool = False


class Source:
    """One publisher's account of some of the loop's joints.

    Attributes:
        places: for each joint that it names, the joint's place in the loop and in its messages.
        position, velocity: the latest of each, in the order of `places`. NaN if not known.
        turn_before: the turn of the message before its last one.
        step_ns: the time between its last two samples; 0 if the last one only repeated itself.
        is_whole: its last sample had a usable position and velocity of each joint.
        is_late: its last message waited in a queue for longer than the time-out.
        is_rival: it has spoken while another was believed.
    """

    def __init__(self, heard: Heard, expected: Expectations) -> None:
        index = {name: at for at, name in enumerate(heard.sample.name)}
        named = [(at, joint) for at, joint in enumerate(expected.joints) if joint.name in index]
        self.places = [(at, index[joint.name]) for at, joint in named]
        self.joints = [joint for _, joint in named]
        self.position = [math.nan] * len(named)
        self.velocity = [0.0] * len(named)
        self.last = heard
        self.messages = self.step_ns = self._moves_in_a_row = 0
        self.interval_ns = self.turn_before = math.inf
        self.has_moved = self.is_rival = self.is_late = False
        self.clock = SampleClock(expected.period, trusting=expected.lockstep)
        self.velocities = Velocities(
            self.joints,
            expected.period,
            expected.timeout,
            expected.estimate_velocity,
            expected.physical,
        )
        self.is_whole = False
        self._last_index = max(index for _, index in self.places)
        self._expected = expected
        self._first_ns = heard.now_ns
        self._freshness = Freshness(expected.timeout, relearn=min(expected.timeout, 1.0))
        self._repeats_ns = self._blind_ns = 0
        """For how long its messages have only repeated themselves; and have held no position."""

    def misfit(self, heard: Heard) -> tuple[int, float] | None:
        """Return how badly a message continues this source, or None if it can't."""
        sample, last = heard.sample, self.last
        if sample.name != last.sample.name or bool(sample.velocity) != bool(last.sample.velocity):
            return None
        elapsed_ns, number = self._elapsed_ns(heard), heard.origin.number
        if number is not None and last.origin.number is not None:
            skipped = number - last.origin.number - 1
            pace_ns = min(self.interval_ns, 1e9 * self._expected.period)
            if not 0 <= skipped <= _LOST_MESSAGES + 2 * elapsed_ns / max(pace_ns, 1e5):
                return None
            if not self._expected.physical:
                return skipped, 0.0
        elif self.clock.is_broken_by(heard.stamp_ns, elapsed_ns + self._repeats_ns):
            return None
        else:
            skipped = 0
        position = self._own(sample.position)
        if self._is_blanked_by(position):
            return None
        period, furthest = self._expected.period, 0.0
        seconds = min(max((elapsed_ns + self._blind_ns) / 1e9, period), max(_LONGEST_REACH, period))
        rows = zip(self.joints, position, self.position, self.velocity, strict=True)
        for joint, new, old, velocity in rows:
            moved = abs(distance(joint, new, old))
            reach = _NOISE + (_OVERSPEED * joint.speed + abs(velocity)) * seconds
            if moved > reach and not self._expected.lockstep:
                return None
            furthest = max(furthest, moved)
        return skipped, furthest

    def take(self, heard: Heard) -> None:
        """Continue with this message."""
        expected, origin, before = self._expected, heard.origin, self.position
        elapsed_ns, position = self._elapsed_ns(heard), self._own(heard.sample.position)
        changed = any(abs(new - old) > 0 for new, old in zip(position, before, strict=True))
        if self.messages:
            mean_ns = elapsed_ns if self.messages == 1 else self.interval_ns
            self.interval_ns = mean_ns + (min(elapsed_ns, 4 * mean_ns + 1e6) - mean_ns) / 4
        claims_motion = any(self.velocity) or expected.use_sim_time
        self._repeats_ns += elapsed_ns
        self.step_ns = 0
        has_started = heard.stamp_ns or not expected.use_sim_time  # Gazebo starts paused, at 0.
        if has_started and (changed or not self._is_frozen(heard.sample)):
            self.step_ns = self.clock.step(heard.stamp_ns, self._repeats_ns, changed, claims_motion)
            self._moves_in_a_row = self._moves_in_a_row + 1 if changed else 0
        self._blind_ns += elapsed_ns
        if self.step_ns or not self.messages:
            self._repeats_ns = 0
            if not all(map(math.isnan, position)):
                self._blind_ns = 0
        self.is_late = not (
            expected.lockstep or self._freshness.is_fresh(origin.published_ns, origin.taken_ns)
        )
        if self.messages:
            self.turn_before = self.last.turn
        self.last, self.messages = heard, self.messages + 1
        if changed and not self.has_moved:  # It is no longer what it was taken for.
            self.has_moved, self.is_rival = True, False
        self.position = [
            old if math.isnan(new) else new for new, old in zip(position, before, strict=True)
        ]
        if self.step_ns or self.messages == 1:
            stated = self._own(heard.sample.velocity)
            self.is_whole = not math.isnan(sum(position) + sum(stated))
            self.velocity = self.velocities.next(position, stated, self.step_ns)

    def has_ended(self, now_ns: int) -> bool:
        """Tell whether it has been silent for much longer than is its habit."""
        return now_ns - self.last.now_ns > min(max(5 * self.interval_ns, _ENDED_NS), PATIENCE_NS)

    @property
    def is_credible(self) -> bool:
        """Whether it may be believed at all. A forgotten publisher stands still, and is slow."""
        if not self._expected.wary or self.has_moved or self._keeps_pace:
            return True
        waited = self.last.now_ns - self._first_ns > PATIENCE_NS
        return self.last.sample.frame_id == WAITING or (waited and not self.is_rival)

    def outranks(self, believed: Source) -> bool:
        """Tell whether this source, which has just spoken, should take the other's place."""
        if believed.messages == 1:
            return True
        silent_ns = self.last.now_ns - believed.last.now_ns + believed._blind_ns
        is_bag = self.is_rival and not self._is_current and believed._is_current
        if is_bag and (believed._keeps_pace or believed.has_moved):
            return False
        is_blank = believed._is_blanked_by(self.position)
        is_suspect = is_blank or (self.is_rival and not self._carries_on_from(believed, silent_ns))
        patience_ns = PATIENCE_NS if is_suspect else 0
        timeout_ns = min(1e9 * self._expected.timeout, _LONGEST_SILENCE_NS)
        if silent_ns > max(patience_ns, timeout_ns, 3 * believed.interval_ns):
            return True
        if self.messages < 3 or believed.has_moved > self.has_moved or is_blank:
            return False
        period_ns = 1e9 * self._expected.period
        if believed.interval_ns > 2 * max(self.interval_ns, period_ns):
            return True
        as_fast = self.interval_ns < 2 * max(believed.interval_ns, period_ns)
        return as_fast and self.has_moved > believed.has_moved

    @property
    def _keeps_pace(self) -> bool:
        period, timeout = self._expected.period, self._expected.timeout
        return self.interval_ns < 1e9 * max(min(timeout / 2, 5 * period), 1.5 * period)

    @property
    def _is_current(self) -> bool:
        last = self.last
        now_ns = last.now_ns if self._expected.use_sim_time else last.origin.taken_ns
        return not last.stamp_ns or abs(last.stamp_ns - now_ns) < _CURRENT_NS

    def _is_frozen(self, sample: JointSample) -> bool:
        """Tell whether a sample in the very same place as the last can't be of an arm at rest.

        It claims the same speed again, or claims nothing where the joints were in full swing.
        """
        if not (self._expected.physical and self.messages) or self._expected.lockstep:
            return False
        if sample.velocity != self.last.sample.velocity:
            return False
        was_swinging = self._moves_in_a_row >= _SWING_MOVES and self._repeats_ns < _LONGEST_DOUBT_NS
        speeds = self.velocity if was_swinging else self._own(sample.velocity)
        return any(abs(speed) > _MOVING for speed in speeds)

    def _carries_on_from(self, other: Source, after_ns: float) -> bool:
        """Tell whether the joints are about where the other source's were heading."""
        if self.joints != other.joints:
            return False
        rows = zip(self.joints, self.position, other.position, other.velocity, strict=True)
        return all(
            abs(distance(joint, own, theirs)) <= _NOISE + 2 * abs(velocity) * after_ns / 1e9
            for joint, own, theirs, velocity in rows
        )

    def _is_blanked_by(self, position: list[float]) -> bool:
        """Tell whether the joints would all snap to zero, as when a driver can't read them."""
        if not self._expected.physical or self._expected.lockstep or any(position):
            return False
        return math.hypot(*self.position) > _NOISE / 5 + self._expected.period * math.hypot(
            *self.velocity
        )

    def _elapsed_ns(self, heard: Heard) -> int:
        """Messages may be taken in bursts, so the times at which they were published say more."""
        arrived_ns = heard.now_ns - self.last.now_ns
        published_ns = heard.origin.published_ns - self.last.origin.published_ns
        if self._expected.use_sim_time:  # /clock may come in bursts too; stamps do not.
            fits = abs(heard.stamp_ns - heard.now_ns) < _CURRENT_NS and self._is_current
            published_ns = heard.stamp_ns - self.last.stamp_ns if fits else 0
        return published_ns if 0 < published_ns < arrived_ns + PATIENCE_NS else arrived_ns

    def _own(self, field: Sequence[float]) -> list[float]:
        """Return its joints' entries of a message's field, with NaN for those that are unusable."""
        if len(field) > self._last_index and math.hypot(*field) < LARGEST:
            return [field[index] for _, index in self.places]
        return [usable(field, index) for _, index in self.places]


def usable(field: Sequence[float], index: int) -> float:
    """Return an entry of a message's field; NaN if it is missing, not finite or absurd."""
    return field[index] if index < len(field) and abs(field[index]) < LARGEST else math.nan
