"""The supervisor, which decides whether the loop's commands reach an arm. See docs/faults.md."""

from __future__ import annotations

import enum
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from statistics import median

from qec_ros.arm.drive import Drive
from qec_ros.arm.effort_drive import EffortDrive
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.hold import Hold
from qec_ros.arm.joint_sample import WAITING, JointSample, UnusableSample
from qec_ros.arm.limits import Limit, Limits, LimitViolation
from qec_ros.arm.motion import Motion, ReferenceExtrapolator
from qec_ros.arm.position_drive import PositionDrive
from qec_ros.arm.response import ResponseMonitor
from qec_ros.arm.shaper import CommandShaper
from qec_ros.arm.sources import NO_ORIGIN, Origin
from qec_ros.arm.standstill import REST_TIME, Standstill
from qec_ros.config.robot_settings import DriveSettings
from qec_ros.control.robots import Arm
from qec_ros.faults import Fault

_DRIVES = {"effort": EffortDrive, "velocity": Drive, "position": PositionDrive}
_GENTLE_STOP, _QUICK_STOP = 0.25, 0.1
"""The seconds that a stop takes: when commands have ceased, and when a limit is passed."""
_OBSERVED_FADE = 0.02
"""The seconds in which the hold's effort gives way to the loop's, where there is an observer."""
_OBSERVER_SETTLING = 0.5
"""The seconds for which an arm is first held, so that the loop starts with its load known."""
_STOPS_TO_FAULT, _FAULT_WINDOW = 3, 60.0
_MOST_CATCH_UP_STEPS, _CATCH_UP_PER_STEP = 3, 0.5
"""How many lost steps are made up for, and how fast. More at once would jerk the arm."""
_VELOCITY_WINDOW = 0.015
"""Estimated over fewer seconds, a velocity would make the hold chatter at each encoder step."""


class Mode(str, enum.Enum):
    """What the arm is doing, by its name in the diagnostics."""

    WAITING = "waiting"
    RUNNING = "running"
    STOPPING = "stopping"
    HOLDING = "holding"
    FAULTED = "faulted"


class Supervisor(CommandShaper):
    """waiting → running → stopping → holding → running, or from holding to faulted until `reset`.

    Args:
        arm, settings: the loop's.
        now_ns: a steady clock. Joint states are aged by it too, unless a `feed` is given.
        feed: the judge of `joint_states`.
        stops_at_limits: false for a guard or a simulated drive, which leave that to the actuator.
    """

    def __init__(
        self,
        arm: Arm,
        settings: DriveSettings,
        now_ns: Callable[[], int],
        feed: JointFeed | None = None,
        stops_at_limits: bool = True,
    ) -> None:
        super().__init__(settings, len(arm.driven))
        self.feed = feed = feed or JointFeed.of(arm, settings, now_ns)
        period, self._repeats = settings.command_period, settings.commands_a_step
        feed.expected = replace(
            feed.expected, period=period, messages_a_step=1, velocity_window=_VELOCITY_WINDOW
        )
        self.mode = Mode.WAITING
        self._arm, self._stops_at_limits = arm, stops_at_limits
        limits = settings.input_limit or [math.inf] * len(arm.driven)
        self._drive = _DRIVES[arm.interface](arm, feed, limits)
        self._arm_limits = Limits(arm, feed, _QUICK_STOP / 2 + period)
        self._standstills = {at: Standstill(arm.joints[at]) for at in arm.driven}
        self._response: ResponseMonitor | None = None
        if isinstance(self._drive, EffortDrive) and arm.can_be_held:
            self._response = ResponseMonitor(arm, feed, self._drive, self._standstills)
        self._followed: Motion | None = None
        """The reference that the arm was last judged against."""
        self._holds = settings.safe_command in (None, "hold") or arm.interface != "effort"
        self._breach: LimitViolation | None = None
        self._stops: dict[Limit, list[float]] = defaultdict(list)
        self._hold: Hold | None = None
        self._was_at_a_limit = False
        self._reference = ReferenceExtrapolator(settings)
        self._commanded_at = self._owed = 0.0
        self._settling = _OBSERVER_SETTLING if arm.disturbance_observer else 0.0
        self._time = self._heard_at = self._sent_at = self._held_at = self._stopped_at = 0.0
        self._feed_ns = feed.now_ns
        self._last: list[float] = []
        self._jump: list[float] | None = None
        """What the command would have jumped by at the last change of mode; None until known."""
        self._changed_at = self._fade = 0.0
        self._keeps_loads = False
        self._lasting: list[float] = []
        """The part of that jump that carries a load, and so does not fade out."""

    @property
    def has_seen_the_arm(self) -> bool:
        """Whether every joint's position has come at least once."""
        return not any(map(math.isnan, self.feed.position))

    @property
    def is_moved(self) -> bool:
        """Whether something else has just moved the held arm."""
        return self._hold is not None and bool(self._hold.moved)

    @property
    def is_ready(self) -> bool:
        """Whether commands may be sent: every joint was seen, and for positions is fresh too."""
        return not self.feed.absent if self._arm.interface == "position" else self.has_seen_the_arm

    @property
    def is_at_rest(self) -> bool:
        """Whether the arm has stopped and stands still, or can't be stopped or seen."""
        if self._hold is None or self.feed.absent:
            return self.mode is not Mode.RUNNING
        still = min(joint.seconds for joint in self._standstills.values())
        return self._hold.has_stopped and min(still, self._time - self._stopped_at) >= REST_TIME

    def on_joint_state(
        self, sample: JointSample, stamp_ns: int, origin: Origin = NO_ORIGIN
    ) -> None:
        """Take what can be used of a joint state, and stop an arm that has passed a limit."""
        feed, breaks = self.feed, self.feed.breaks
        try:
            feed.on_joint_state(sample, stamp_ns, origin)
        except UnusableSample as error:
            feed.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
        if not self.has_seen_the_arm:
            return
        seconds, self._heard_at = self._tick() - self._heard_at, self._time
        for at, standstill in self._standstills.items():
            standstill.watch(feed.position[at], seconds)
        self._drive.observe()
        if self._hold is not None and (moved := self._hold.moved):
            self._drive.gripping -= moved
            self._forget_loads()
        if self._last and sample.frame_id != WAITING:
            self._settling -= seconds
        if self._hold is not None and breaks != feed.breaks:
            self._hold.advance(0.0)  # The arm may be anywhere now, which it must know at once.
            if self._arm.interface == "position":
                self.safe_inputs()  # Position commands are integrated, from this one on.
        if self._stops_at_limits:
            self._check_limits()
        if self._response and not feed.absent:
            self._check_response(self._response, seconds)

    def _check_response(self, response: ResponseMonitor, seconds: float) -> None:
        """Hold the arm with its proven loads alone, if its driver may be dropping efforts."""
        if (hold := self._hold) is not None:
            at = response.check_held(hold.has_stopped, hold.is_settled and self.is_at_rest)
            if at is not None:
                self._stop(_QUICK_STOP, hold.pose)
        elif self.mode is Mode.RUNNING and (wanted := self._followed):
            at = response.check_running(wanted, self._arm_limits.far, self._lasting, seconds)
            if at is not None:
                self._breach = LimitViolation(Limit.RESPONSE, self._arm.names[at])
                self._stop(_QUICK_STOP, wanted)
                self.on_braking(str(self._breach))

    def _forget_loads(self) -> None:
        self._lasting = []
        self._drive.forget_loads()

    @property
    def _is_at_a_limit(self) -> bool:
        """Whether the arm is stopped for a limit that it has passed, and not only for a test."""
        return self._breach is not None and self._breach.limit is not Limit.RESPONSE

    def _check_limits(self) -> None:
        is_running = self.mode is Mode.RUNNING
        is_stopped = self._is_at_a_limit
        is_tested = self._breach is not None and not is_stopped
        if not is_tested:  # During a test, the limits still apply as they did before it.
            self._followed = self._fresh_reference() if is_running else None
        wanted = self._followed
        breach = self._arm_limits.breach(wanted, is_stopped)
        if not breach and wanted and (gap := self._drive.gap) and gap.pulled:
            breach = LimitViolation(Limit.FOLLOWING, self._arm.names[gap.pulled[0]])
        # A user who has chosen another safe command gets that while the loop is down.
        if breach and not is_stopped and (is_running or is_tested or self._holds):
            self._stop_for(breach, wanted, is_counted=is_running or is_tested)
        elif self._breach and not breach and not self.latched and self.is_at_rest:
            self._breach = None if self._hold is None or self._hold.is_settled else self._breach

    def on_reference(self, motion: Motion, has_order: bool) -> None:
        """Take the reference's latest motion, and whether an order is under way."""
        self._reference.update(motion, self._tick())
        if self._response:
            self._response.has_order = has_order

    @property
    def latched(self) -> LimitViolation | None:
        """The limit that has stopped the arm too often, so that it is held until `reset`."""
        is_latched = self._breach and len(self._stops[self._breach.limit]) >= _STOPS_TO_FAULT
        return self._breach if is_latched else None

    def latch(self, fault: LimitViolation) -> None:
        """Take over the fault of an earlier actuator."""
        self._breach, self._stops[fault.limit] = fault, [self._time] * _STOPS_TO_FAULT

    def reset(self) -> bool:
        """End a fault, and tell whether there was one. The arm stays held until it is at rest."""
        was_faulted = self.mode is Mode.FAULTED
        self._stops.clear()
        if was_faulted:
            self.mode = Mode.HOLDING
        return was_faulted

    @property
    def cause(self) -> str:
        """The limit for which the arm is stopped; empty if there is none."""
        if self.mode is Mode.FAULTED:
            return f"{self._breach}. That was the third stop in a minute; call reset to go on"
        return str(self._breach or "")

    @property
    def hold_reason(self) -> str:
        """Why the loop's commands are not taken now; empty if they are."""
        if self.mode is Mode.STOPPING:
            return self.cause or "the arm is still slowing down"
        if self._hold is not None and self._settling > 0:
            return self.cause or "the disturbance observer is settling"
        if self._hold is not None and not self._hold.is_settled:
            return self.cause or "the held arm is being moved"
        return self.cause if self._breach else ""

    def inputs(self, feedback: list[float]) -> list[float]:
        """Return the driver's command for the decrypted `feedback`, or else the hold's.

        Raises:
            UnusableSample: a joint's position, or the reference, is missing.
        """
        if absent := self.feed.absent:
            raise UnusableSample(f"joint_states has no fresh position of {absent[0]}")
        if self.hold_reason:
            return self.safe_inputs()
        command = self._drive.command(self._wanted(), feedback, self._seconds_to_cover())
        self._release()
        return self._blend_and_record(command)

    def on_command(self, inputs: Sequence[float]) -> None:
        """Take a command that another role has sent. A stop would go on from it."""
        self._hold, self.mode, self._jump, self._lasting = None, Mode.RUNNING, [], []
        self._tick()
        self._assume_grips()
        if self.has_seen_the_arm:
            self._blend_and_record(inputs)

    def take_over_from(self, inputs: Sequence[float]) -> None:
        """Take a guard's command, so that the first one of our own goes on from it."""
        if self._hold is None and self.mode is Mode.WAITING:
            self._last = list(inputs)
            self._assume_grips()

    def _assume_grips(self) -> None:
        """Until a reference shows otherwise, any jaw may be gripping."""
        self._drive.gripping = set(self._arm.grippers)

    def _seconds_to_cover(self) -> float:
        """Return the time since the last command. Missed steps are caught up on gradually."""
        usual = max(self.feed.expected.period, self.feed.interval)
        is_paced = self._repeats > 1  # Each command then answers a joint state.
        now = self._tick() if is_paced else self.feed.clock_ns / 1e9
        owed = self._owed + now - self._commanded_at if self.mode is Mode.RUNNING else usual
        most = self._repeats if is_paced else 1 + _CATCH_UP_PER_STEP
        seconds = min(max(owed, usual / 2), most * usual)
        self._owed = min(max(owed - seconds, -usual), _MOST_CATCH_UP_STEPS * usual)
        self._commanded_at = now
        return seconds

    def _release(self) -> None:
        """End the hold. The next one begins wherever the arm then is."""
        if self.mode is not Mode.RUNNING:
            self._hold = None
            self._assume_grips()
            if self._arm.interface == "position":  # The sum goes on from the hold's last command.
                self._change_to(Mode.RUNNING, 0.0)
            elif self._arm.disturbance_observer:
                # Fade quickly, or the observer would take the hold's last effort for the loop's.
                self._change_to(Mode.RUNNING, _OBSERVED_FADE)
            else:  # A load would move the arm if the effort that carries it faded out.
                self._change_to(Mode.RUNNING, _GENTLE_STOP, keeps_loads=True)

    def safe_inputs(self) -> list[float]:
        """Return the safe command. If the arm is running, that begins a stop."""
        if not (self._holds or self._breach) or not self.has_seen_the_arm:
            self._hold, self._last = None, self._last if self._holds else []
            self.mode = self.mode if self.mode is Mode.WAITING else Mode.HOLDING
            return super().safe_inputs() if self._arm.interface == "effort" else self._drive.blind
        hold = self._hold or self._stop(_GENTLE_STOP, None)
        seconds, self._held_at = self._tick() - self._held_at, self._time
        usual = max(self.feed.expected.period, self.feed.interval)
        wanted = hold.advance(min(seconds, _MOST_CATCH_UP_STEPS * usual))
        if hold.has_stopped and self.latched:
            self.mode = Mode.FAULTED
        elif hold.has_stopped and self.mode is Mode.STOPPING:
            self.mode = Mode.HOLDING
        return self._blend_and_record(
            self._drive.hold(wanted, self._was_at_a_limit or self._is_at_a_limit)
        )

    def parting_inputs(self) -> list[float]:
        """Return the last command of all, which a driver may keep for ever."""
        held = self.safe_inputs()
        if not (self._holds and self.has_seen_the_arm):
            return held if self._holds else super().parting_inputs()
        return self._drive.parting(held, self.is_at_rest and not self.feed.absent)

    def feedback_in(self, inputs: list[float]) -> list[float]:
        """Return the K z that would have given these inputs; zeros where that can't be known."""
        with suppress(UnusableSample):
            if self.has_seen_the_arm:
                pairs = zip_longest(inputs, self._lasting, fillvalue=0.0)
                return self._drive.feedback_in(self._wanted(), [u - load for u, load in pairs])
        return [0.0] * len(inputs)

    def limited(self, inputs: Sequence[float]) -> list[float]:
        """Return the nearest command that may be sent."""
        return self._drive.limited(inputs)

    def _tick(self) -> float:
        """Return the plant's time in seconds, which here never goes back."""
        before_ns, self._feed_ns = self._feed_ns, self.feed.now_ns
        self._time += max(self._feed_ns - before_ns, 0) / 1e9
        return self._time

    def _fresh_reference(self) -> Motion | None:
        return self._reference.at(self._tick(), self.feed.expected.timeout)

    def _wanted(self) -> Motion:
        wanted = self._fresh_reference()
        if wanted is None and self._arm.feeds_forward:
            raise UnusableSample("the sensor's feedforward topic does not reach the actuator")
        return wanted or Motion((), (), ())

    def _stop_for(self, breach: LimitViolation, wanted: Motion | None, is_counted: bool) -> None:
        self._breach = breach
        self.feed.faults.count(Fault.BRAKED, f"{breach}, so the arm is stopped")
        if is_counted:
            recent = [t for t in self._stops[breach.limit] if self._time - t < _FAULT_WINDOW]
            self._stops[breach.limit] = [*recent, self._time]
        if breach.limit is Limit.SPEED:
            if self._response:
                self._response.disprove_loads()
            self._forget_loads()
        if self.mode in (Mode.RUNNING, Mode.STOPPING):
            self._stop(_QUICK_STOP, wanted if breach.limit is Limit.FOLLOWING else None)
        self.on_braking(str(breach))

    def _stop(self, seconds: float, pushed_from: Motion | None) -> Hold:
        drive = self._drive
        arm, far = self._arm, self._arm_limits.far if self.mode is Mode.RUNNING else []
        if far:  # Something may be moving these joints, so their efforts may only pass for loads.
            pushed_from = pushed_from or self._followed
        if self._response and self._last:
            self._response.on_stop(with_trial=pushed_from is not None)
        pushed: set[int] = set()
        if pushed_from:
            drive.gripping -= set(far)
            if self._breach:
                drive.gripping.discard(arm.names.index(self._breach.joint))
            # The hold lets go of these joints briefly, to test for a load. A gripper would open.
            pushed = {*range(len(arm.joints))} - drive.gripping
            rows = enumerate(zip(pushed_from.position, self.feed.position, strict=True))
            anchors = [wanted if at in pushed else q for at, (wanted, q) in rows]
            pushed_from = pushed_from._replace(position=anchors)
            self._forget_loads()
        position, velocity, _ = drive.begin_stop(self._last, pushed_from)
        self._hold = Hold(arm, self.feed, position, velocity, seconds, drive, pushed)
        self._held_at, self._was_at_a_limit = self._tick(), self._is_at_a_limit
        self._stopped_at = self._time + self._hold.duration
        if self.mode is not Mode.WAITING:
            self._change_to(Mode.STOPPING, fade=self._hold.duration / 3)
        elif self._last:
            self._change_to(Mode.WAITING, _GENTLE_STOP, keeps_loads=not pushed_from)
        return self._hold

    def _change_to(self, mode: Mode, fade: float, keeps_loads: bool = False) -> None:
        self._keeps_loads = (
            keeps_loads and self._arm.interface == "effort" and self._arm.can_be_held
        )
        self._lasting = []
        self.mode, self._jump, self._changed_at, self._fade = mode, None, self._tick(), fade

    def _blend_and_record(self, command: Sequence[float]) -> list[float]:
        """Fade out the jump that a change of mode would make, and note what the arm gets."""
        if any(map(math.isnan, command)):
            return list(command)
        if self._jump is None:
            self._jump = self._drive.jump(self._last, command) if self._last and self._fade else []
            self._lasting = self._jump if self._keeps_loads else []
        if self._lasting and (loads := self._drive.loads):
            # Keep the retained effort between zero and the measured load, as more is a bias.
            self._lasting = [
                median([0.0, *pair]) for pair in zip(self._lasting, loads, strict=True)
            ]
        left = max(1 - (self._tick() - self._changed_at) / self._fade, 0) if self._jump else 0
        if left or self._lasting:
            rows = zip_longest(command, self._jump, self._lasting, fillvalue=0.0)
            command = [u + lasting + left * (jump - lasting) for u, jump, lasting in rows]
        self._last = self._drive.limited(command)
        self._drive.on_command_sent(self._last, self._time - self._sent_at)
        self._sent_at = self._time
        return list(command)
