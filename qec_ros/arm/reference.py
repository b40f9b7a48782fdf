"""Where the arm should be at each step. It is known to the sensor alone, and never jumps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qec_ros.arm.stream import LONGEST_INTERVAL, Stream
from qec_ros.control.lead_in import lead_in
from qec_ros.control.robots import Arm, distance
from qec_ros.control.trajectory import Path, SplicedPath, Waypoints, check_position
from qec_ros.errors import InputError

_RAMP = 0.25
"""Seconds to reach a speed from rest, or to lose it."""
_EASE = 0.04
"""The time constant, in seconds, with which the last of a gap closes."""
_MOST_QUEUED = 256
_STREAM_DELAY = 0.06
_PAST = 3
"""In a joint's `scale`. A set point further past its range is more likely in the wrong unit."""
_STREAM_LEAD = 1.15
"""To catch up with a stream that is faster than `set_point_speed`, a joint may beat it by this."""


@dataclass
class _Queued:
    points: Waypoints
    delay: float


class Reference:
    """A point on a path, plus a gap that closes at `set_point_speed`, both on one clock.

    A set point is a path that stands still. A path begins once the gap has all but closed. Each
    step does the same sums whether the arm moves or not, as a frame's time of sending is public.

    Attributes:
        following: what `follow` was last given, until another order or a reset replaces it.
        heading: for each joint 1 or -1 while the order moves it that way, and otherwise 0.
        gaps: how far each joint's reference is from its path.
        lost_time: the seconds for which the present order's clock has been slowed or stopped.
    """

    following: Waypoints | None
    lost_time: float
    _clock: float
    _ramp: float
    """How fast the path is taken, from 0 to 1, as the arm speeds up after a wait."""
    _path_speed: float
    """The path's speed at the last step, as a share of the limit of the joint nearest to it."""
    _coasting: float
    """For how many more seconds of the path the clock may go with an arm that slows down."""
    gaps: list[float]
    _closing: list[float]
    _speeds: list[float]
    """The gaps' rates of change, and the joints' velocities, with the clock at full pace."""

    def __init__(self, arm: Arm, period: float) -> None:
        self._arm, self._period = arm, period
        self._scales = [joint.scale for joint in arm.joints]
        self._stream = Stream(arm.joints)
        self._asked: dict[str, float] = {}
        self._forfeits = [0.0] * len(arm.joints)
        """How far each joint has been left behind by a rolling trajectory."""
        self._rolled_at = -math.inf
        self.reset()

    @property
    def has_arrived(self) -> bool:
        """Whether it has come to the end of its last order."""
        return not self._queue and self._clock == self._path.end and not any(self.gaps)

    @property
    def is_streamed(self) -> bool:
        """Whether set points keep coming, even if they stand still."""
        return self._stream.is_live

    @property
    def is_overdue(self) -> bool:
        """Whether it would have arrived a second ago, had it not waited for the arm."""
        gaps = zip(self.gaps, self._arm.set_point_speed, strict=True)
        left = self._path.end - self._clock + max(abs(gap) / speed for gap, speed in gaps)
        return not self._queue and self.lost_time > left + 1 and left > _EASE

    def reset(self) -> None:
        """Go back to the loop file's pose and trajectory."""
        self.position = list(self._arm.pose or self._arm.design_pose)
        self.velocity = [0.0] * len(self.position)
        self._rest_at(list(self.position))
        self.acceleration, self.heading = list(self.velocity), list(self.velocity)
        self._repeats = self._arm.repeat
        self._queue = [_Queued(self._arm.trajectory, 0.0)] if self._arm.trajectory else []

    def go_to(
        self,
        names: Sequence[str],
        positions: Sequence[float],
        stamp: float = 0.0,
        arrival: float = math.nan,
    ) -> None:
        """Take a set point, or raise `InputError`. Joints of ours that it does not name stay.

        Set points whose times of `arrival` are close together are followed as one motion. A
        joint that is sent a little past its range, or is led on from there, waits at the end of it.
        """
        if len(names) != len(positions):
            raise InputError("must have one position for each name")
        given = dict(zip(names, positions, strict=True))
        if given.keys().isdisjoint(self._arm.names):
            raise InputError(f"names none of the loop's joints: {', '.join(self._arm.names)}")
        stream = self._stream
        goal = list(self._goal) if stream.is_live else self._resting_place()
        for at, joint in enumerate(self._arm.joints):
            if joint.name in given:
                asked = given[joint.name]
                goal[at] = joint.nearest(asked)
                known = goal[at], self._asked.get(joint.name, math.nan)
                is_past = goal[at] != asked
                if not (
                    is_past and any(abs(asked - earlier) < _PAST * joint.scale for earlier in known)
                ):
                    check_position(joint, asked)
        self._asked = given
        stream.add(goal, stamp, arrival)
        self._rest_at(goal, keeps_stream=True)

    def roll_on(self, window: Waypoints, stamp: float, arrival: float) -> None:
        """Take the last point of a rolling trajectory's window as the next of a stream.

        Its sender goes on from its own last point, wherever the arm is. So what a joint falls
        behind by, beyond `max_following_error`, is given up for the rest of the stream.
        """
        is_first, self._rolled_at = arrival - self._rolled_at > LONGEST_INTERVAL, arrival
        goal = list(self._goal) if self._stream.is_live else self._resting_place()
        for at, asked in zip(window.columns, window.positions[-1].tolist(), strict=True):
            joint, most = self._arm.joints[at], self._arm.max_following_error[at]
            if is_first:
                lead = distance(joint, asked, self.position[at])
                self._forfeits[at] = lead if abs(lead) > most else 0.0
            # The stream is played late, and a joint that keeps up trails its newest point by that.
            lead = distance(joint, asked - self._forfeits[at], self.position[at])
            allowed = most + max(math.copysign(1, lead) * self.velocity[at], 0) * _STREAM_DELAY
            self._forfeits[at] += lead - min(max(lead, -allowed), allowed)
            goal[at] = joint.nearest(asked - self._forfeits[at])
        self._stream.add(goal, stamp, arrival)
        self._rest_at(goal, keeps_stream=True)

    def follow(self, points: Waypoints, delay: float = 0.0) -> None:
        """Take a trajectory that starts in `delay` seconds. Until then the earlier ones go on."""
        if points.refusal:
            raise InputError(points.refusal)
        if delay < 0 and points.times[-1] + delay <= 0:
            raise InputError("its stamp puts every point in the past; a stamp of 0 starts it now")
        earlier = [queued for queued in self._queue if queued.delay < delay][: _MOST_QUEUED - 1]
        self._queue, self._repeats = [*earlier, _Queued(points, delay)], False
        self.following = points
        self._stream.clear()

    def stop(self) -> None:
        """Brake, and stay there."""
        self._rest_at(self._braked())

    def stay_at(self, position: Sequence[float]) -> None:
        """Make this the reference and the set point."""
        self.position, self.velocity = list(position), [0.0] * len(position)
        self._rest_at(self._braked())

    def wait_at(self, position: Sequence[float], seconds: float = 0.0) -> None:
        """Put the reference here, at rest. `advance` leads it back to its path.

        An arm that slows down still moves along the path, so for a while the clock goes with it.
        """
        self.lost_time += seconds
        for _ in range(2 if self._coasting > 0 else 0):
            later = min(self._clock + seconds, self._path.end)
            if math.hypot(*self._gaps_at(later, position)) < math.hypot(
                *self._gaps_at(self._clock, position)
            ):
                self._clock, self._coasting = later, self._coasting - seconds
        self.position, self.velocity = list(position), [0.0] * len(position)
        self.acceleration, self.heading = list(self.velocity), list(self.velocity)
        if self._stream.is_live:
            self._stream.advance(seconds)
            self._end_stream_if_over()
        self._take(self._path, self._clock)

    def advance(self, seconds: float, pace: float = 1.0, paces: Sequence[float] = ()) -> None:
        """Move on by this much time, with the clock running at `pace`, from 0 to 1.

        A stream has no path to stay on, so there each joint goes at its own of `paces`.
        """
        if self._stream.is_live:
            self._follow_stream(seconds, paces or [pace] * len(self.position))
            return
        while self._queue and self._queue[0].delay <= 0:
            self._begin(self._queue.pop(0))
        for queued in self._queue:
            queued.delay -= seconds
        own_seconds = pace * seconds
        self.lost_time += seconds - own_seconds
        is_near = [abs(gap) < scale / 4 for gap, scale in zip(self.gaps, self._scales, strict=True)]
        if self._ramp or all(is_near):
            self._ramp = min(self._highest_ramp(), self._ramp + own_seconds / _RAMP)
            self._clock = min(self._clock + self._ramp * own_seconds, self._path.end)
        self._coasting = 2 * _RAMP * self._ramp
        self._path_speed = 0.0
        for at, (position, velocity) in enumerate(self._path.at(self._clock)):
            self._close_gap(at, own_seconds)
            joint, before = self._arm.joints[at], self.position[at]
            self._path_speed = max(self._path_speed, abs(velocity) / joint.speed)
            wanted = position + self.gaps[at]
            allowed = min(max(wanted, min(joint.lower, before)), max(joint.upper, before))
            speed = self._ramp * velocity + self._closing[at] if allowed == wanted else 0.0
            change = (speed - self._speeds[at]) / max(seconds, self._period / 2)
            self.position[at], self._speeds[at] = allowed, speed
            self.velocity[at], self.acceleration[at] = pace * speed, pace * change
            is_moved = speed and (self._moved[at] or not is_near[at])
            self.heading[at] = math.copysign(1, speed) if is_moved else 0.0
        if self._repeats and self._clock == self._path.end and not self._queue:
            assert self._arm.trajectory
            self._queue = [_Queued(self._arm.trajectory, 0.0)]

    def _highest_ramp(self) -> float:
        """Keep within `max_speed`, and come to rest at the last point of a path that does not."""
        highest = 1 / max(self._path_speed, 1.0)
        left = self._path.end - self._clock
        if self._path.ends_in_motion and left > 0 and not self._queue:
            return min(highest, math.sqrt(2 * left / _RAMP))
        return highest

    def _follow_stream(self, seconds: float, paces: Sequence[float]) -> None:
        """Go at the stream's speed, and close the gap to it as that to a set point."""
        stream, step = self._stream, max(seconds, self._period / 2)
        before = stream.position
        stream.advance(seconds)
        for at, (joint, pace) in enumerate(zip(self._arm.joints, paces, strict=True)):
            top, streamed = self._arm.set_point_speed[at], stream.velocity[at]
            gap = distance(joint, before[at], self.position[at])
            closing = min(math.sqrt(abs(gap) * top / _RAMP), abs(gap) / max(_EASE, 2 * seconds))
            fastest = min(max(top, _STREAM_LEAD * abs(streamed)), joint.speed)
            wanted = pace * min(max(streamed + math.copysign(closing, gap), -fastest), fastest)
            # It must be able to stop before the end of its range.
            brake, position = joint.speed / _RAMP, self.position[at]
            rooms = (max(room, 0.0) for room in (position - joint.lower, joint.upper - position))
            down, up = (min(math.sqrt(brake * room), room / _EASE) for room in rooms)
            most = (brake if abs(gap) < joint.scale else max(top, abs(streamed)) / _RAMP) * seconds
            most = brake * seconds if abs(wanted) < abs(self.velocity[at]) else most
            change = min(max(min(max(wanted, -down), up) - self.velocity[at], -most), most)
            self.velocity[at] += change
            self.position[at] += self.velocity[at] * seconds
            self.acceleration[at] = change / step
            ahead = streamed + math.copysign(closing, gap)
            self.heading[at] = math.copysign(1, ahead) if ahead else 0.0
        self._end_stream_if_over()
        self._take(self._path)  # So that the last set point is reached if the stream ends.

    def _end_stream_if_over(self) -> None:
        """The operator has let go, so a joint that could not keep up goes no further."""
        if self._stream.is_live:
            return
        goal, braked = list(self._goal), self._braked()
        for at, joint in enumerate(self._arm.joints):
            is_far = abs(distance(joint, goal[at], braked[at])) > self._arm.max_following_error[at]
            if is_far and self._stream.has_moved(at):
                goal[at] = braked[at]
        self._rest_at(goal)

    def _close_gap(self, at: int, seconds: float) -> None:
        gap, speed, top = self.gaps[at], self._closing[at], self._arm.set_point_speed[at]
        size, arrived = abs(gap), self._scales[at] / 1000
        wanted = min(top, math.sqrt(size * top / _RAMP), size / max(_EASE, 2 * seconds))
        most = self._brakes[at] * seconds
        speed += min(max(-math.copysign(wanted, gap) - speed, -most), most)
        is_closed = size < arrived and abs(speed) * _EASE < 2 * arrived
        self.gaps[at], self._closing[at] = (
            (0.0, 0.0) if is_closed else (gap + speed * seconds, speed)
        )

    def _gaps_at(self, clock: float, position: Sequence[float]) -> list[float]:
        return list(map(distance, self._arm.joints, position, (q for q, _ in self._path.at(clock))))

    def _take(self, path: Path | SplicedPath, clock: float = 0.0) -> None:
        """Switch to a path that has yet to be reached, with no jump in position or velocity."""
        self._path, self._clock, self._ramp, self._path_speed = path, clock, 0.0, 0.0
        self.gaps = self._gaps_at(clock, self.position)
        self._closing, self._speeds = list(self.velocity), list(self.velocity)
        pairs = zip(self.velocity, self._arm.set_point_speed, strict=True)
        self._brakes = [max(abs(velocity), top) / _RAMP for velocity, top in pairs]

    def _rest_at(self, goal: list[float], keeps_stream: bool = False) -> None:
        if not keeps_stream:
            self._stream.clear()
        self._goal, self._queue, self._repeats, self.following = goal, [], False, None
        self._moved, self._coasting, self.lost_time = [False] * len(goal), 0.0, 0.0
        self._take(Path.still(goal))

    def _resting_place(self) -> list[float]:
        """A joint that an order does not name keeps its goal, unless the arm has been waiting."""
        is_under_way = self._clock < self._path.end or self.lost_time > _RAMP
        return self._braked() if is_under_way and not self.has_arrived else list(self._goal)

    def _braked(self) -> list[float]:
        rows = zip(self._arm.joints, self.position, self.velocity, strict=True)
        return [joint.nearest(q + v * _RAMP / 2) for joint, q, v in rows]

    def _begin(self, queued: _Queued) -> None:
        start = self.position, self.velocity, self._resting_place()
        lead = lead_in(self._arm.joints, queued.points, queued.delay, self._period, *start)
        self._goal, self._moved, self.lost_time = lead.goal, lead.moved, 0.0
        self._take(lead.path)
        if lead.is_on_time:
            self._ramp, self._closing = 1.0, [0.0] * len(self.position)
