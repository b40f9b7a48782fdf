"""When a command is applied: `link_delay` after its sample, by the clock or in whole steps."""

from __future__ import annotations

import heapq
from collections import deque
from operator import attrgetter
from typing import NamedTuple

from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.faults import Fault
from qec_ros.loop.decryptor import Answer, AnswerDecryptor, Command
from qec_ros.loop.emulation import EmulatedLink
from qec_ros.loop.frames import SeenSteps
from qec_ros.loop.round_trips import LossAllowance, RoundTrips
from qec_ros.loop.watchdog import StepWatchdog

_BACKLOG_AGE = 0.01
_BACKLOG_WAIT_NS = 2_000_000
"""With no `link_delay`, an old command waits this long, so that only a backlog's newest acts."""
_CLOCK_READINGS = 10_000


class _Waiting(NamedTuple):
    due_ns: int
    step: int
    arrived_ns: int
    """On the system clock."""
    answer: Answer


class _Clocks(NamedTuple):
    system_ns: int
    simulated_ns: int


class MissedSteps(NamedTuple):
    """How many steps were not applied: for want of a usable answer, and as it came too late."""

    lost: int
    late: int


class ClockSchedule:
    """Keeps answers until they are due, and has the actuator apply the newest that is.

    Times are on the plant's clock: the system's, or with `use_sim_time` the simulator's.
    """

    def __init__(
        self, settings: ActuatorSettings, decryptor: AnswerDecryptor, round_trips: RoundTrips
    ) -> None:
        self.round_trips = round_trips
        self._settings = settings
        self._decryptor = decryptor
        self._delay_ns = round(1e9 * settings.delay_steps * settings.period)
        self._backlog_ns = 1e9 * max(2 * settings.period, _BACKLOG_AGE)
        self._most_waiting = 2 * (settings.delay_steps + settings.max_missed_steps) + 100
        self._waiting: list[_Waiting] = []  # A heap.
        self._clocks: deque[_Clocks] = deque(maxlen=_CLOCK_READINGS)
        self._session: int | None = None
        self._seen = SeenSteps()
        self._losses = LossAllowance(settings.link_loss)
        self._applied_step = 0

    @property
    def due_ns(self) -> int | None:
        """When `take` should next be called; None if no frame is waiting."""
        return self._waiting[0].due_ns if self._waiting else None

    def add_clock_reading(self, system_ns: int, simulated_ns: int) -> None:
        """With `use_sim_time`, call this at least once a step: a frame holds only system time."""
        clocks = self._clocks
        if clocks and (system_ns < clocks[-1].system_ns or simulated_ns < clocks[-1].simulated_ns):
            clocks.clear()
        clocks.append(_Clocks(system_ns, simulated_ns))

    def missed_steps(self) -> MissedSteps:
        """Count the steps that were not applied."""
        round_trips, decryptor = self.round_trips, self._decryptor
        late = round_trips.answers - decryptor.steps - decryptor.unusable - len(self._waiting)
        return MissedSteps(round_trips.lost + decryptor.unusable, late)

    def add(self, frame: bytes, system_ns: int, now_ns: int, doubt_ns: int = 0) -> None:
        """Time a frame that has just come, and keep it if it is in time.

        `system_ns` is the sensor's clock, which may truly be up to `doubt_ns` later.
        """
        if (opened := self._decryptor.open(frame)) is None:
            return
        header, faults, round_trips = opened.header, self._decryptor.faults, self.round_trips
        if header.session == self._session and header.step in self._seen:
            faults.count(Fault.REPEATED, "a frame came twice")
            return
        if (answer := self._decryptor.check(opened)) is None:  # Its times may be made up.
            return
        if header.session != self._session:
            round_trips.start_session(self._first_step_due(header.step, now_ns), now_ns / 1e9)
            self._session, self._seen = header.session, SeenSteps()
        self._seen.add(header.step)
        age_ns = system_ns - header.sent_time_ns
        if self._settings.use_sim_time and age_ns > 0:
            age_ns = self._simulated_age(header.sent_time_ns, _Clocks(system_ns, now_ns))
        age = age_ns / 1e9
        if age > -self._settings.timeout:
            round_trips.add(header.step, max(age, 0.0), now_ns / 1e9)
        # The doubt is about one way's delay, which `link_delay` has allowed for.
        oldest = (max(age_ns, self._delay_ns) + max(doubt_ns - self._delay_ns, 0)) / 1e9
        if age < -self._settings.timeout or oldest > self._settings.longest_age:
            why = "a frame is too old to use, or the sensor's clock differs from this one"
            faults.count(Fault.STALE, why)
        elif self._delay_ns and age_ns > 1e9 * round_trips.tolerance:
            faults.count_quietly(Fault.LATE)
        elif not round_trips.is_too_slow and len(self._waiting) < self._most_waiting:
            due_ns = self._due(age_ns, now_ns)
            heapq.heappush(self._waiting, _Waiting(due_ns, header.step, system_ns, answer))

    def take(self, now_ns: int) -> Command | None:
        """Return the newest command that is due, and give up those before it."""
        waiting, due = self._waiting, []
        if waiting and waiting[0].due_ns > now_ns + 2e9 * self._settings.longest_age:
            waiting.clear()  # The clock has been set back.
        while waiting and waiting[0].due_ns <= now_ns:
            entry = heapq.heappop(waiting)
            if now_ns - entry.due_ns <= 1e9 * self._settings.timeout:
                due.append(entry)
        if self.round_trips.is_too_slow:
            return None
        if len(due) > 1:
            due.sort(key=attrgetter("step"), reverse=True)
        for entry in due:
            if command := self._decryptor.apply(entry.answer, entry.arrived_ns):
                self._count_losses(entry.step)
                return command
        return None

    def _first_step_due(self, step: int, now_ns: int) -> int:
        """Return the step from which losses count, given the first answer of a session."""
        if self._session is None and 0 <= self.round_trips.last_step < step:
            return self.round_trips.last_step + 1  # That is where an earlier actuator left off.
        # One that joins a running loop has not lost the steps from before its time.
        seconds = max(now_ns - (self._decryptor.session_since_ns or now_ns), 0) / 1e9
        return max(step - round(seconds * self._settings.rate), 0)

    def _count_losses(self, step: int) -> None:
        lost, self._applied_step = step - self._applied_step - 1, step
        is_outage = not 0 <= lost < self._settings.max_missed_steps  # The watchdog reports those.
        if not is_outage and self._losses.is_exceeded(lost):
            why = f"more steps are lost or late than link_loss {self._settings.link_loss:g} allows"
            self._decryptor.faults.count(Fault.LINK_TOO_LOSSY, why)

    def _simulated_age(self, sent_ns: int, now: _Clocks) -> int:
        """Return the simulated time that has passed since this time on the system clock."""
        later = now
        for earlier in reversed(self._clocks):
            if earlier.system_ns <= sent_ns:
                share = (sent_ns - earlier.system_ns) / max(later.system_ns - earlier.system_ns, 1)
                then_ns = earlier.simulated_ns + share * (later.simulated_ns - earlier.simulated_ns)
                return now.simulated_ns - round(then_ns)
            later = earlier
        return now.system_ns - sent_ns

    def _due(self, age_ns: int, now_ns: int) -> int:
        if self._delay_ns:
            return now_ns - age_ns + self._delay_ns
        if age_ns < self._backlog_ns or self._settings.use_sim_time:
            self._waiting.clear()
            return now_ns
        return self.due_ns or now_ns + _BACKLOG_WAIT_NS


class StepSchedule:
    """The same in whole steps, for a plant that waits for a command at each one.

    Attributes:
        command: the one that the last step applied; None if it held the input, or was safe.
    """

    def __init__(
        self, settings: ActuatorSettings, decryptor: AnswerDecryptor, watchdog: StepWatchdog
    ) -> None:
        self.command: Command | None = None
        self._decryptor = decryptor
        self._watchdog = watchdog
        self._link = EmulatedLink(settings) if settings.emulate_link else None
        self._in_flight: deque[Answer | None] = deque([None] * settings.delay_steps)
        self._inputs: list[float] = []
        self._given_up_ns: int | None = None
        self._is_repeated = settings.commands_a_step > 1
        self._due_steps = -settings.delay_steps

    def missed_steps(self) -> MissedSteps:
        """Count the steps that were not applied. The plant waits, so none is late."""
        return MissedSteps(max(self._due_steps - self._decryptor.steps, 0), 0)

    def step(self, answer: Answer | None, system_ns: int) -> list[float]:
        """Take this step's answer, and return the inputs: with none due the last, then the safe."""
        decryptor, watchdog = self._decryptor, self._watchdog
        answer = answer and self._checked(answer, system_ns)
        is_lost = self._link is not None and self._link.round_trip() is None
        self._in_flight.append(None if is_lost else answer)
        due, self._due_steps = self._in_flight.popleft(), self._due_steps + 1
        self.command = due and decryptor.apply(due, system_ns)
        if decryptor.hold_reason:
            self.command = None
            watchdog.trip(decryptor.hold_reason)
        if self.command:
            watchdog.feed()
            self._inputs = self.command.inputs
        else:
            watchdog.miss()
            self.between_steps()
        return self._inputs

    def between_steps(self) -> list[float]:
        """Return the inputs for a joint state that has no answer of its own."""
        decryptor, watchdog = self._decryptor, self._watchdog
        if decryptor.hold_reason:
            watchdog.trip(decryptor.hold_reason)
        if watchdog.cause:
            self._inputs = decryptor.safe_inputs()
        elif self._is_repeated and (command := decryptor.command()):
            self._inputs = command.inputs
        return self._inputs

    def _checked(self, answer: Answer, system_ns: int) -> Answer | None:
        """Return the answer, or None if it is lost.

        The plant goes on past an answer that fails its check. So the true answer to any state that
        was sent before then is late, however long the controller has kept it back.
        """
        checked = self._decryptor.check(answer)
        if checked is None:
            self._given_up_ns = system_ns
        elif self._given_up_ns and answer.header.sent_time_ns <= self._given_up_ns <= system_ns:
            self._decryptor.faults.count_quietly(Fault.LATE)
            return None
        return checked
