"""The safe command of the actuator and of the guard: sent when commands stop, and at the end."""

from __future__ import annotations

from collections.abc import Callable

from qec_ros.arm.shaper import CommandShaper
from qec_ros.arm.supervisor import Mode, Supervisor
from qec_ros.config.role_settings import Timing
from qec_ros.faults import Fault
from qec_ros.loop.messages import StatusChanged, Stopped
from qec_ros.loop.role import Role
from qec_ros.loop.watchdog import ClockWatchdog, SafeTime

LONGEST_ENDING_NS = 1_500_000_000


class Failsafe:
    """Calls `send` with the safe command at every step while `watchdog` has a cause.

    Attributes:
        safe_time: from the run's first good command to its end.
        counted_ns: the plant's time up to which that is.
    """

    def __init__(
        self,
        role: Role,
        settings: Timing,
        shaper: CommandShaper,
        send: Callable[[list[float]], None],
    ) -> None:
        self.watchdog = ClockWatchdog(settings)
        self.safe_time = SafeTime()
        self.counted_ns, self._was_safe = 0, True
        self._role = role
        self._shaper = shaper
        self._send = send
        self._period, self._is_timed = settings.command_period, False
        self._ends_ns: int | None = None
        role.on_stop = self._begin_to_end

    @property
    def is_ending(self) -> bool:
        """Whether the role has been told to stop, after which it takes no more commands."""
        return self._ends_ns is not None

    @property
    def has_begun(self) -> bool:
        """Whether the run has had a good command, from this process or from one before it."""
        return self.watchdog.was_fed or bool(self.safe_time.total)

    def watch_the_clock(self) -> None:
        """Begin to time the commands. A plant in lockstep waits for each, and needs none of it."""
        self._role.wake_after(0, self._watch)
        self._shaper.on_braking = self.trip
        self._is_timed = True

    def feed(self) -> None:
        """Note that a good command has just been sent."""
        self._count_time(is_safe=False)
        self.watchdog.feed_at(self._role.now)

    def trip(self, cause: str) -> None:
        """Go to the safe command now, and stay there until the next good one."""
        if not self.watchdog.cause:
            self.watchdog.trip(cause)
            self._watch()
            self._report_stop()

    def cancel(self) -> None:
        """Send nothing more."""
        self._role.cancel(self._watch)
        self._role.cancel(self._end)

    def figures(self) -> dict[str, object]:
        """Return the mode and its cause, for the diagnostics."""
        shaper, cause = self._shaper, self.watchdog.cause
        if isinstance(shaper, Supervisor):
            return {"mode": shaper.mode.value, "cause": shaper.cause or cause}
        stopped = Mode.HOLDING if self.watchdog.was_fed else Mode.WAITING
        return {"mode": (stopped if cause else Mode.RUNNING).value, "cause": cause}

    def _watch(self) -> None:
        was_running = not self.watchdog.cause
        self._role.wake_at(self.watchdog.check(self._role.now), self._watch)
        if self.watchdog.cause:
            self._send_if_ready(self._shaper.safe_inputs())
            self._count_time(is_safe=True)
            if was_running:
                self._report_stop()

    def _count_time(self, is_safe: bool) -> None:
        now_ns = self._role.now.plant_ns or self.counted_ns  # It is 0 until /clock is heard.
        if self.has_begun and not self._role.run_is_over:
            self.safe_time.add(max(now_ns - self.counted_ns, 0) / 1e9, self._was_safe)
        self.counted_ns, self._was_safe = now_ns, is_safe

    def _begin_to_end(self) -> None:
        """Stop the arm first, as the driver may keep the last command for ever."""
        self._ends_ns = self._role.now.steady_ns + (LONGEST_ENDING_NS if self._is_timed else 0)
        self._shaper.on_braking = lambda _: None
        self.watchdog.trip("the node is ending")
        self._role.cancel(self._watch)
        self._end()

    def _end(self) -> None:
        safe = self._shaper.safe_inputs()
        if self._shaper.is_at_rest or self._role.now.steady_ns >= (self._ends_ns or 0):
            self._send_if_ready(self._shaper.parting_inputs())
            self._role.send(Stopped())
        else:
            self._send_if_ready(safe)
            self._role.wake_after(self._period, self._end)

    def _report_stop(self) -> None:
        if not self._role.run_is_over:
            self._role.faults.count(Fault.SAFE_STOPS, self.watchdog.cause)
            self._role.send(StatusChanged())

    def _send_if_ready(self, inputs: list[float]) -> None:
        if self._shaper.is_ready:
            self._send(self._shaper.limited(inputs))
