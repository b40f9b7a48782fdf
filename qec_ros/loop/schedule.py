"""When a command is applied: `link_delay` after its sample, by the clock or in whole steps."""

from __future__ import annotations

import heapq
import math
from collections import deque

from qec_ros.loop.actuator import Actuator, Command
from qec_ros.loop.emulation import EmulatedLink
from qec_ros.loop.frames import SeenSteps
from qec_ros.loop.round_trips import RoundTrips
from qec_ros.settings.table import Settings

_BACKLOG_AGE = 0.01
_BACKLOG_WAIT_NS = 2_000_000
"""With no `link_delay`, an old command waits this long, so that only a backlog's newest acts."""
_CLOCK_READINGS = 10_000


class ClockSchedule:
    """Keeps frames until they are due, and has the actuator decrypt the newest that is.

    Times are on the plant's clock: the system's, or with `use_sim_time` the simulator's.
    """

    def __init__(self, settings: Settings, actuator: Actuator) -> None:
        self.round_trips = RoundTrips(settings)
        self._settings = settings
        self._actuator = actuator
        self._delay_ns = round(1e9 * settings.delay_steps * settings.period)
        self._backlog_ns = 1e9 * max(2 * settings.period, _BACKLOG_AGE)
        self._most_waiting = 2 * (settings.delay_steps + settings.max_missed_steps) + 100
        self._waiting: list[tuple[int, int, int, bytes]] = []
        """A heap of the time due, the step, the system clock on arrival, and the frame."""
        self._clocks: deque[tuple[int, int]] = deque(maxlen=_CLOCK_READINGS)
        self._session: int | None = None
        self._seen = SeenSteps()

    @property
    def due_ns(self) -> int | None:
        """When `take` should next be called; None if no frame is waiting."""
        return self._waiting[0][0] if self._waiting else None

    def note_clocks(self, system_ns: int, now_ns: int) -> None:
        """With `use_sim_time`, call this once a step: a frame holds only its system time."""
        if self._clocks and (system_ns < self._clocks[-1][0] or now_ns < self._clocks[-1][1]):
            self._clocks.clear()
        self._clocks.append((system_ns, now_ns))

    def add(self, frame: bytes, system_ns: int, now_ns: int) -> None:
        """Time a frame that has just come, and keep it if it is in time."""
        if (place := self._actuator.place_of(frame)) is None:
            return
        _, session, step, _, sent_ns, _ = place
        count, round_trips = self._actuator.faults.count, self.round_trips
        if session != self._session:
            self._session, self._seen = session, SeenSteps()
            round_trips.start_session()
        if step in self._seen:
            count("repeated", "a frame came twice")
            return
        if not self._actuator.passes_check(frame):  # Or a made-up time would count as a round trip.
            return
        self._seen.add(step)
        age_ns = system_ns - sent_ns
        if self._settings.use_sim_time and age_ns > 0:
            self.note_clocks(system_ns, now_ns)
            age_ns = self._simulated_age(sent_ns)
        if age_ns > -1e9 * self._settings.timeout:
            round_trips.add(step, max(age_ns, 0) / 1e9, now_ns / 1e9)
        if not -self._settings.timeout <= age_ns / 1e9 <= self._settings.longest_age:
            count("stale", "a frame is too old to use, or the sensor's clock differs from this one")
        elif self._delay_ns and age_ns > 1e9 * round_trips.tolerance:
            count("late", "a command came after its step, and is lost")
        elif not round_trips.is_too_slow and len(self._waiting) < self._most_waiting:
            heapq.heappush(self._waiting, (self._due(age_ns, now_ns), step, system_ns, frame))

    def take(self, now_ns: int) -> Command | None:
        """Return the newest command that is due, and give up those before it."""
        waiting, due = self._waiting, []
        longest_ns = 1e9 * self._settings.longest_age
        if waiting and waiting[0][0] > now_ns + 2 * longest_ns:  # The clock has been set back.
            waiting.clear()
        while waiting and waiting[0][0] <= now_ns:
            due_ns, step, system_ns, frame = heapq.heappop(waiting)
            if now_ns - due_ns <= 1e9 * self._settings.timeout:
                due.append((step, system_ns, frame))
        if self.round_trips.is_too_slow:
            return None
        for _, system_ns, frame in sorted(due, reverse=True):
            if command := self._actuator.step(frame, system_ns):
                return command
        return None

    def _simulated_age(self, sent_ns: int) -> int:
        """Return the simulated time that has passed since this time on the system clock."""
        system_ns, now_ns = later = self._clocks[-1]
        for earlier in reversed(self._clocks):
            if earlier[0] <= sent_ns:
                share = (sent_ns - earlier[0]) / max(later[0] - earlier[0], 1)
                return now_ns - round(earlier[1] + share * (later[1] - earlier[1]))
            later = earlier
        return system_ns - sent_ns

    def _due(self, age_ns: int, now_ns: int) -> int:
        if self._delay_ns:
            return now_ns - age_ns + self._delay_ns
        if age_ns < self._backlog_ns or self._settings.use_sim_time:
            self._waiting.clear()
            return now_ns
        return self.due_ns or now_ns + _BACKLOG_WAIT_NS


class StepSchedule:
    """The same with no clock, for a plant that waits at each step: offline, and in lockstep.

    Attributes:
        command: the one that the last step applied; None if it held the input, or was safe.
        is_safe: whether the last step gave the safe command.
    """

    def __init__(self, settings: Settings, link: EmulatedLink | None) -> None:
        self.command: Command | None = None
        self.is_safe = True
        self._settings = settings
        self._link = link
        self._in_flight: deque[bytes | None] = deque([None] * settings.delay_steps)
        self._inputs: list[float] = []
        self._missed = math.inf

    def step(self, actuator: Actuator, frame: bytes | None, now_ns: int) -> list[float]:
        """Take this step's answer, and return the inputs: with none due the last, then the safe."""
        is_lost = self._link is not None and self._link.round_trip() is None
        self._in_flight.append(None if is_lost else frame)
        due = self._in_flight.popleft()
        self.command = actuator.step(due, now_ns) if due else None
        self._missed = 0 if self.command else self._missed + 1
        if actuator.braking:
            self.command, self._missed = None, math.inf
        self.is_safe = self._missed >= self._settings.max_missed_steps
        if self.command:
            self._inputs = self.command.inputs
        elif self.is_safe:
            self._inputs = actuator.safe_inputs()
        return self._inputs
