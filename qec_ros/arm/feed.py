"""The one judgement of `joint_states`, which the sensor, the actuator and the guard all use."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from qec_ros.arm.joint_sample import WAITING, JointSample, UnusableSample
from qec_ros.arm.plausible import plausible_part
from qec_ros.arm.sources import NO_ORIGIN, DriverExpectations, Origin, Received, Source, usable
from qec_ros.clock import nanoseconds
from qec_ros.config.role_settings import Timing
from qec_ros.control.robots import Arm
from qec_ros.control.urdf.model import Joint
from qec_ros.faults import Fault, FaultCounts

_SAME_ROUND = 0.75
"""Messages further apart than this share of a period are taken to be of different rounds."""
_MOST_SOURCES = 80


class JointFeed:
    """Believes one source for each joint, and joins those that share the joints into samples.

    Attributes:
        position, velocity: each joint's latest that was accepted. A position is NaN until then.
        time_ns: the plant's time at the latest sample. Only a simulator's reset turns it back.
        message_ns: the same at the latest message, which may have only repeated that sample.
        interval: the usual seconds between the slowest source's samples; 0 until that is known.
        breaks: counts the times that a joint may have been anywhere: a gap, or a new source.
        publishers: the names of the nodes that publish on the topic, for diagnostics.
    """

    def __init__(
        self,
        joints: Sequence[str],
        period: float,
        timeout: float,
        now_ns: Callable[[], int],
        faults: FaultCounts | None = None,
    ) -> None:
        """Samples are aged by `now_ns`, as their publishers' clocks need not agree with it."""
        self.names = tuple(dict.fromkeys(joints))
        self.expected = DriverExpectations(tuple(map(Joint, self.names)), period, timeout)
        self.needs_velocity = False
        self.faults = faults or FaultCounts()
        self.publishers: Sequence[str] = ()
        self.position = [math.nan] * len(self.names)
        self.velocity = [0.0] * len(self.names)
        self.time_ns = self.message_ns = self.breaks = 0
        self.interval = 0.0
        self._clock_ns: int | None = None
        self._lacking_since_ns: int | None = None
        self._joined_ns: int | None = None
        self._now_ns = now_ns
        self._steps_ns: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=5))
        """Each chosen source's latest intervals, by the place of its first joint."""
        self._described: dict[str, Joint] = {}
        self._turns = itertools.count()
        self._forget(None)

    @classmethod
    def of(
        cls,
        joints: Arm | Sequence[str],
        settings: Timing,
        now_ns: Callable[[], int],
        faults: FaultCounts | None = None,
        *,
        wary: bool = False,
    ) -> JointFeed:
        """Return the feed of an arm or a built-in plant. `DriverExpectations` explains `wary`."""
        names = joints.names if isinstance(joints, Arm) else joints
        # As for the watchdog, a sample is missed only once it is half a period overdue.
        feed = cls(names, settings.period, settings.timeout + settings.period / 2, now_ns, faults)
        feed.expected = replace(
            feed.expected, use_sim_time=settings.use_sim_time, lockstep=settings.lockstep
        )
        if isinstance(joints, Arm):
            feed.needs_velocity = not joints.estimate_velocity
            feed._described = {j.name: j for j in joints.urdf.joints} if joints.urdf else {}
            feed.expected = replace(
                feed.expected,
                joints=joints.joints,
                messages_a_step=settings.commands_a_step,
                physical=joints.urdf is not None,
                estimate_velocity=joints.estimate_velocity,
                wary=wary and not settings.lockstep,
                # Over less than a whole step, the encoder's errors would add up from step to step.
                velocity_window=0.95 * settings.period if settings.commands_a_step > 1 else 0.0,
            )
        return feed

    def on_joint_state(
        self, sample: JointSample, stamp_ns: int, origin: Origin = NO_ORIGIN
    ) -> tuple[JointSample, int] | None:
        """Judge a message. If it completes a sample of every joint, return that and its stamp.

        Raises `UnusableSample` for a sample with a bad value, and once a joint has been absent
        for the time-out. Whatever was sound in the message is taken all the same.
        """
        if self._described:
            sample = plausible_part(sample, self._described, self.faults)
        received = Received(sample, stamp_ns, self._now_ns(), origin, next(self._turns))
        if self._clock_ns is None or received.now_ns < self._clock_ns:
            self._forget(received.now_ns)
        self._clock_ns = received.now_ns
        source = self._source_of(received)
        if source is None or not (places := self._chosen_of(source)):
            self._require_all_joints(received.now_ns)
            return None
        if source.is_late:
            self.faults.count(Fault.STALE, "a joint state waited too long to be used")
            return None
        self._take(source, places)
        self.message_ns = self.time_ns + source.frozen_ns
        whole = self._join(source, places)
        if whole is not None and not (source.is_whole and len(places) == len(self.names)):
            self._check_values()
        return whole

    @property
    def rates(self) -> str:
        """How often the samples come, as "at 50 Hz", and for which joints if that differs."""
        known = {at: gap for at, steps in self._steps_ns.items() if (gap := _median_seconds(steps))}
        if len(self._steps_ns) == 1:
            return "".join(f"at {1 / interval:.0f} Hz" for interval in known.values())
        return " and ".join(
            f"at {1 / interval:.0f} Hz for {', '.join(self._joints_beside(at))}"
            for at, interval in known.items()
        )

    @property
    def clock_ns(self) -> int:
        """The time that has really passed, also where samples were missing or were timed wrong."""
        return self.time_ns if self.expected.lockstep else self._now_ns()

    @property
    def is_slow(self) -> bool:
        """Whether samples usually come over one and a half of the expected periods apart."""
        return self.interval > 1.5 * self.expected.period

    @property
    def has_one_source(self) -> bool:
        """Whether only one publisher is known."""
        return len(self._sources) == 1

    @property
    def estimates_velocity(self) -> bool:
        """Whether velocities are estimated, as was asked for or because the stated are false."""
        is_false = any(source.velocities.are_false for source in self._sources)
        return self.expected.estimate_velocity or is_false

    @property
    def now_ns(self) -> int:
        """The plant's time now: that of the latest sample, until the next one is overdue."""
        heard_ns = self._heard_ns[0]
        if heard_ns is None or self.expected.lockstep:
            return self.time_ns
        return self.time_ns + max(
            self._now_ns() - heard_ns - round(1.5e9 * self.expected.period), 0
        )

    def is_fresh(self, at: int) -> bool:
        """Tell whether a joint's position is no older than the time-out."""
        return self._is_fresh(at, self._now_ns())

    @property
    def absent(self) -> list[str]:
        """The joints that have no fresh position."""
        now_ns = self._now_ns()
        return [name for at, name in enumerate(self.names) if not self._is_fresh(at, now_ns)]

    def _joints_beside(self, at: int) -> list[str]:
        pairs = zip(self.names, self._chosen, strict=True)
        return [name for name, source in pairs if source is self._chosen[at]]

    def _is_fresh(self, at: int, now_ns: int) -> bool:
        heard_ns = self._heard_ns[at]
        if heard_ns is None or self.expected.lockstep:
            return heard_ns is not None
        return abs(now_ns - heard_ns) <= 1e9 * self.expected.timeout

    def _forget(self, now_ns: int | None) -> None:
        """Start anew: at first, and when a simulator has been reset."""
        count = len(self.names)
        self._clock_ns = self._lacking_since_ns = now_ns
        self.time_ns = now_ns or 0
        self._sources: list[Source] = []
        self._chosen: list[Source | None] = [None] * count
        self._heard_ns: list[int | None] = [None] * count
        self._round: dict[int, Received] = {}

    def _source_of(self, received: Received) -> Source | None:
        """Continue the source that the message fits best, or begin a new one."""
        if len(self._sources) == 1 and (fit := self._sources[0].fit(received)):  # The usual case.
            self._sources[0].take(received, fit)
            return self._sources[0]
        if len(self._sources) > 1:
            self._sources = [
                each
                for each in self._sources
                if each in self._chosen or not each.has_ended(received)
            ]
        fits = [(fit, each) for each in self._sources if (fit := each.fit(received))]
        if len(fits) > 1:
            fits.sort(key=lambda pair: (pair[0].misfit, pair[1] not in self._chosen))
        if fits:
            fits[0][1].take(received, fits[0][0])
            return fits[0][1]
        if set(self.names).isdisjoint(received.sample.name):
            return None
        if len(self._sources) == _MOST_SOURCES:
            unchosen = [each for each in self._sources if each not in self._chosen]
            self._sources.remove(min(unchosen or self._sources, key=lambda each: each.last.now_ns))
        self._sources.append(Source(received, self.expected))
        return self._sources[-1]

    def _chosen_of(self, source: Source) -> Sequence[int]:
        """Choose each joint's source, and return the source's own joints by their places in it."""
        if self._chosen.count(source) == len(source.places):  # The usual case.
            source.is_rival = False
            return range(len(source.places))
        chosen_places, ignored = [], []
        for place, (at, _) in enumerate(source.places):
            chosen = self._chosen[at]
            is_candidate = chosen is not source and source.is_credible
            if is_candidate and (chosen is None or source.outranks(chosen)):
                self._chosen[at] = chosen = source
                self.breaks += 1
            if chosen is source:
                chosen_places.append(place)
            elif chosen is not None:
                ignored.append(self.names[at])
                # The chosen one has spoken since this one last did, so both are publishing.
                source.is_rival |= source.turn_before < chosen.last.turn
        if ignored:
            self._name_ignored(source, ", ".join(ignored))
        else:
            source.is_rival &= not chosen_places
        return chosen_places

    def _name_ignored(self, source: Source, joints: str) -> None:
        if not source.is_rival:
            why = f"a joint state is ignored, as it does not follow from the last one of {joints}"
            self.faults.count(Fault.JOINT_STATE_JUMPED, why)
            return
        why = f"a second source of {joints} on joint_states is ignored"
        why += f", which sends at about {1e9 / max(source.interval_ns, 1):.0f} Hz"
        if self.publishers:
            why += f"; stop all but the driver among {', '.join(self.publishers)}"
        self.faults.count(Fault.RIVAL_JOINT_STATES, why)

    def _take(self, source: Source, places: Sequence[int]) -> None:
        sample, now_ns = source.last.sample, source.last.now_ns
        is_new = self._heard_ns[source.places[places[0]][0]] is None
        if not (source.step_ns or source.messages == 1 or is_new):
            return
        if self._chosen[0] is source:
            self.time_ns += source.step_ns or nanoseconds(self.expected.period)
        self._measure_rate(source, places)
        for place in places:
            at, index = source.places[place]
            if source.is_whole or not math.isnan(usable(sample.position, index)):
                if not self._is_fresh(at, now_ns):
                    self.breaks += 1
                self.position[at] = source.position[place]
                self.velocity[at] = source.velocity[place]
                self._heard_ns[at] = now_ns
        if source.clock.doubts_stamps:
            why = "the stamps of joint_states do not follow the clock, so times of arrival are used"
            self.faults.count(Fault.STAMPS_IGNORED, why)
        if source.velocities.are_false:
            why = "the velocities in joint_states do not fit the positions, so they are estimated"
            self.faults.count(Fault.VELOCITIES_IGNORED, why)

    def _measure_rate(self, source: Source, places: Sequence[int]) -> None:
        steps_ns = self._steps_ns[source.places[places[0]][0]]
        if source.last.sample.frame_id == WAITING:  # A simulated plant is slow until it starts.
            steps_ns.extend([nanoseconds(self.expected.period)] * 5)
        elif source.step_ns:
            steps_ns.append(source.step_ns)
        if len(self._steps_ns) > 1:
            for place in places[1:]:  # These joints may have had another source before.
                self._steps_ns.pop(source.places[place][0], None)
        self.interval = max(map(_median_seconds, self._steps_ns.values()))

    def _join(self, source: Source, places: Sequence[int]) -> tuple[JointSample, int] | None:
        received, count = source.last, len(self.names)
        if len(places) == count:
            self._lacking_since_ns = None
            return received.sample, received.stamp_ns
        new = {source.places[place][0]: received for place in places}
        self._round = {
            at: part
            for at, part in (self._round | new).items()
            if received.now_ns - part.now_ns <= 1e9 * self.expected.timeout
        }
        if len(self._round) < count:
            self._require_all_joints(received.now_ns)
            return None
        parts = [self._round[at] for at in range(count)]
        # If this message opens a round, it stays for the rest of it, so that rounds fall in step.
        oldest_ns = min(part.now_ns for part in parts)
        opens = received.now_ns - oldest_ns > 1e9 * _SAME_ROUND * self.expected.period
        self._round, self._lacking_since_ns = new if opens else {}, None
        if self._joined_ns == self.message_ns:
            return None
        self._joined_ns = self.message_ns
        rows = [
            [usable(field, part.sample.name.index(name)) for field in part.sample[2:]]
            for name, part in zip(self.names, parts, strict=True)
        ]
        joined = JointSample(received.sample.frame_id, self.names, *zip(*rows, strict=True))
        return joined, parts[0].stamp_ns

    def _require_all_joints(self, now_ns: int) -> None:
        if self._lacking_since_ns is None:
            self._lacking_since_ns = now_ns
        if now_ns - self._lacking_since_ns > 1e9 * self.expected.timeout and self.absent:
            raise UnusableSample(f"joint_states has no position of {', '.join(self.absent)}")

    def _check_values(self) -> None:
        for source in dict.fromkeys(filter(None, self._chosen)):
            sample = source.last.sample
            for at, index in () if source.is_whole else source.places:
                if self._chosen[at] is source:
                    _check(sample.position, index, "position", self.names[at])
                    if self.needs_velocity:
                        hint = "; estimate_velocity: true takes it from the positions"
                        _check(sample.velocity, index, "velocity", self.names[at], hint)


def _median_seconds(steps_ns: Collection[int]) -> float:
    return sorted(steps_ns)[len(steps_ns) // 2] / 1e9 if len(steps_ns) >= 3 else 0.0


def _check(field: Sequence[float], index: int, what: str, joint: str, hint: str = "") -> None:
    if index >= len(field):
        raise UnusableSample(f"joint_states has no {what} of {joint}{hint}")
    if math.isnan(usable(field, index)):
        fault = "impossible" if math.isfinite(field[index]) else "not finite"
        raise UnusableSample(f"the {what} of {joint} in joint_states is {fault}{hint}")
