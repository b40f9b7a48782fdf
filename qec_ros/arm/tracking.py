"""The state of an external plant: how far its joints are from the reference."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from statistics import median

from qec_ros.arm.commands import CommandLabel
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.joint_sample import JointSample, UnusableSample
from qec_ros.arm.limits import ON_REFERENCE, farthest, farthest_blocked
from qec_ros.arm.motion import Motion
from qec_ros.arm.reference import Reference
from qec_ros.arm.standstill import REST_TIME, OrderTimer, Stall, Standstill
from qec_ros.config.robot_settings import SensorSettings
from qec_ros.control.robots import Arm, distance
from qec_ros.faults import Fault, FaultCounts

_RESET_TIME = 2.0
"""Seconds after a simulator's reset in which the hold may still report that leap."""
_PATIENCE = 2.0
_STRAIN = 0.15
"""An integral stops once the command has changed by this share of its limit to no avail."""


class JointErrors:
    """Forms (q − q_ref, v − v_ref), and with `integral` also the integral of q − q_ref.

    The reference slows as a joint trails it, and waits at `max_following_error`. While no command
    reaches the arm it waits at the arm. An order that has waited too long is dropped, as is one
    whose arm has been moved. A passive joint's reference is always its `design_pose`.

    Attributes:
        moving: whether the reference has been, or will be, anywhere but the pose.
        driven, was_driven: whether the loop's commands reach the arm; whether they ever have.
        awaits_the_arm: whether the reference is yet to be put where the arm is next seen.
        has_order, has_unmet_order: whether an order is under way; whether the last one was
            refused, or was dropped before its end.
        given_way: how far the reference has gone with each joint, from where it was ordered to be.
        blocked: the joints that stand still while the reference waits for them.
        on_motion: is told the reference's motion at each state, for the actuator.
        on_step: if set, is given the feed after each step of a moving reference.
    """

    def __init__(self, arm: Arm, settings: SensorSettings, faults: FaultCounts) -> None:
        self.reference = Reference(arm, settings.period)
        self.moving = arm.soft_start
        self.driven = not (arm.soft_start or arm.integral)
        self.was_driven = self.has_unmet_order = False
        self.blocked: list[str] = []
        self.on_step: Callable[[JointFeed], None] | None = None
        self.on_motion: Callable[[Motion], None] = lambda _: None
        self._arm, self._settings, self._faults, self._motors = arm, settings, faults, arm.driven
        self._most = list(map(min, arm.max_following_error, settings.state_bounds))
        self._command: Sequence[float] | None = None
        self._sees_commands = not self.driven
        self._last: tuple[int, int] | None = None
        self._unanswered = 0.0
        self._since_reset = math.inf
        """The seconds since a simulator was reset, which moves the arm and starts the run anew."""
        self._read_ns = 0
        self._own_feed = JointFeed.of(arm, settings, lambda: self._read_ns, faults)
        self._start_anew()

    def _start_anew(self) -> None:
        """Forget all orders and all that was seen of the arm, and take the loop file's order."""
        arm = self._arm
        self.reference.reset()
        self.timer = OrderTimer(self._settings.resume_within)
        self.has_order = self._is_led_back = bool(arm.pose or arm.trajectory)
        self.has_unmet_order &= not self.has_order
        self.awaits_the_arm = self._stays = self._has_reference = False
        self.given_way = [0.0] * len(arm.joints)
        self._standstills = {at: Standstill(arm.joints[at]) for at in arm.driven}
        self._stalls = {at: Stall(arm.joints[at]) for at in arm.driven}
        self._integrals = [0.0] * len(arm.driven) if arm.integral else []
        self._free_integrals = list(self._integrals)
        """As they were when each joint last moved."""
        self._stuck: set[str] = set()
        """The joints that have been blocked since then."""
        self._last_errors = [0.0] * len(arm.joints)
        self._last_position, self._last_heading = list(arm.design_pose), list(self._last_errors)
        """These three are of the last step in which the arm was driven."""
        if not self.has_order:
            self.stay()

    @property
    def is_at_rest(self) -> bool:
        """Whether every driven joint stands still."""
        return all(joint.seconds >= REST_TIME for joint in self._standstills.values())

    def ordered(self, position: Sequence[float]) -> list[float]:
        """Return where each joint was ordered to be: a continuous one on the sample's turn."""
        rows = zip(position, self._errors(position), self.given_way, strict=True)
        return [q - error - given for q, error, given in rows]

    def on_command(self, label: CommandLabel, efforts: Sequence[float]) -> None:
        """Note what the actuator has just sent to the arm."""
        self._sees_commands = True
        self.driven = not label.is_safe and len(efforts) == len(self._motors)
        if label.is_moved and self._since_reset > _RESET_TIME:
            self._stop_pushing("something else has moved the arm")
        self._command = efforts if self.driven else None
        self.was_driven |= self.driven

    def stay(self) -> None:
        """Make the set point wherever the arm is, until it is driven again or gets an order.

        A joint on its way pushes no more, unless it is a jaw.
        """
        self.moving = self.awaits_the_arm = self._stays = True
        self.has_order = self._is_led_back = False

    def take_over(self, ordered: Sequence[float] | None) -> None:
        """Go on from an earlier sensor of the run, and keep the arm wherever it now is.

        `ordered` is where it belongs, or None if its last order was not finished.
        """
        self.stay()
        self.has_unmet_order, self.timer.patience = ordered is None, self._settings.resume_within
        if ordered is not None:
            self.reference.stay_at(ordered)
            self._has_reference = True

    def begin_order(self, time_ns: int) -> None:
        """Note that the reference has just been given an order. The time is the feed's clock."""
        self.moving = self.has_order = self._is_led_back = True
        self._stays = self.has_unmet_order = False
        self.given_way = [0.0] * len(self.given_way)
        self.timer.restart(time_ns)
        for stall in self._stalls.values():
            stall.seconds = min(stall.seconds, REST_TIME + self._arm.driver_lag)

    def _drop_order(self, why: str) -> None:
        if self.has_order:
            self.has_unmet_order = True
            self._faults.count(Fault.ORDER_DROPPED, f"{why}, so the arm stays where it is")
        self.stay()

    def _stop_pushing(self, why: str) -> None:
        self._last_heading = [1.0] * len(self._last_heading)  # No error is a load's any more.
        self._drop_order(why)

    def _strains_in_vain(self) -> bool:
        """Tell whether a joint has stood off its reference for as long as an order may wait."""
        arm = self._arm
        return arm.winds_up and any(
            standstill.seconds > self.timer.patience
            and abs(self._last_errors[at]) > ON_REFERENCE * arm.joints[at].scale
            for at, standstill in self._standstills.items()
            if at not in arm.grippers
        )

    def _time_the_order(self, time_ns: int, is_driven: bool, was_blocked: bool) -> None:
        if is_driven and not self.blocked:
            self.timer.progress(time_ns)
            self.has_order &= not self.reference.has_arrived
        elif is_driven and not was_blocked:
            self.timer.wait(time_ns, max(stall.seconds for stall in self._stalls.values()))
        else:
            self.timer.wait(time_ns)
        if self.timer.is_up:
            self._drop_order(f"the order has waited for over {self.timer.patience:g} s")
        elif not self.has_order and self._arm.can_be_held and self._strains_in_vain():
            self._stop_pushing("a joint does not respond")

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Judge a whole sample that was taken at this time, and return its state."""
        self._read_ns, feed = time_ns, self._own_feed
        if feed.on_joint_state(sample, time_ns) is None and feed.absent:
            raise UnusableSample(f"joint_states has no position of {feed.absent[0]}")
        return self.state_of(feed)

    def state_of(self, feed: JointFeed) -> list[float]:
        """Return the state at the feed's latest sample."""
        reference, position = self.reference, feed.position
        last_ns, breaks = self._last or (feed.time_ns, feed.breaks)
        self._last, seconds = (feed.time_ns, feed.breaks), (feed.time_ns - last_ns) / 1e9
        command, self._command = self._command, None
        if seconds < 0 and self._settings.use_sim_time:
            self._start_anew()
            self._since_reset = 0.0
        is_driven = self._is_driven(seconds, command is not None) and breaks == feed.breaks
        seconds = max(seconds, 0.0)
        self._since_reset += seconds
        for motor, (at, standstill) in enumerate(self._standstills.items()):
            standstill.watch(position[at], seconds, command[motor] if command else math.nan)
            if self._integrals and not standstill.seconds:
                if self._arm.joints[at].name in self._stuck:  # It has broken free.
                    self._stuck.remove(self._arm.joints[at].name)
                    self._integrals[motor] = self._free_integrals[motor]
                self._free_integrals[motor] = self._integrals[motor]
        was_blocked, self.blocked = bool(self.blocked), []
        paces = self._paces(position, seconds) if is_driven else []
        self._stuck.update(self.blocked)
        self._time_the_order(feed.clock_ns, is_driven, was_blocked)
        before = list(reference.position)
        if self._stays:
            reference.stay_at(self._beside(position))
            self.awaits_the_arm, self._stays = False, not is_driven
        if self.moving and not is_driven:
            reference.wait_at(self._beside(position), min(seconds, self._settings.timeout))
        self._add_given_way(before, is_driven)
        if self.moving and is_driven:
            reference.advance(seconds, min(paces), paces)
        errors, still = self._errors(position), [0.0] * len(position)
        if is_driven:
            self._last_errors, self._last_position = errors, list(position)
            self._last_heading = list(reference.heading)
            if command is not None and self._integrals:
                self._integrate(errors, command, seconds)
        wanted = self._if_driven(reference.velocity, still)
        accelerations = self._if_driven(reference.acceleration, still)
        self.on_motion(Motion(self._reference_position(), wanted, accelerations))
        # Report zero velocity error while stopped, so that delayed commands do not brake again.
        if self.moving and not is_driven:
            wanted = self._if_driven(feed.velocity, still)
        if self.on_step is not None:
            self.on_step(feed)
        return (
            errors + [v - w for v, w in zip(feed.velocity, wanted, strict=True)] + self._integrals
        )

    def _add_given_way(self, before: Sequence[float], is_driven: bool) -> None:
        """Add the reference's move towards the arm. What it has since made up for is taken off."""
        reference, given = self.reference, self.given_way
        for at in self._motors if self._has_reference else ():
            given[at] += distance(self._arm.joints[at], reference.position[at], before[at])
            if self._is_led_back and given[at]:
                given[at] = median([0.0, given[at], reference.gaps[at]])
        self._has_reference |= is_driven

    def _is_driven(self, seconds: float, is_answered: bool) -> bool:
        self._unanswered = 0.0 if is_answered or seconds < 0 else self._unanswered + seconds
        longest = self._settings.timeout + self._settings.period / 2
        if self._sees_commands and self._unanswered > longest:
            self.driven = False
            if self._unanswered > _PATIENCE + self._settings.link_delay:
                why = "no answer is seen on effort_commands, so the reference waits at the arm"
                self._faults.count(Fault.REFERENCE_WAITS, why)
        return self.driven and 0 <= seconds <= longest

    def _paces(self, position: Sequence[float], seconds: float) -> list[float]:
        """Return how fast each joint may be led: 1 up to half of `max_following_error`, 0 at it."""
        reference, errors = self.reference, self._errors(position)
        paces = [1.0] * len(errors)
        for at, stall in self._stalls.items():
            stall.watch(position[at], reference.heading[at], seconds)
            trailing = reference.heading[at] * (reference.velocity[at] * seconds - errors[at])
            pace = 2 * (1 - trailing / self._most[at])
            paces[at] = min(max(pace, 0.0), 1.0)
            if pace < 0.25 and stall.seconds >= REST_TIME + self._arm.driver_lag:
                self.blocked.append(self._arm.joints[at].name)
        if self.blocked:
            why = (
                f"{', '.join(self.blocked)} can't follow: blocked, overloaded, or given no commands"
            )
            self._faults.count(Fault.BLOCKED, f"{why}. The path waits")
        return paces

    def _beside(self, position: Sequence[float]) -> list[float]:
        """Return a reference at the arm. It keeps an error that was holding a load or a grip.

        Once the supervisor holds the arm, it carries the loads, and goes on doing so afterwards.
        """
        beside, is_held = list(position), self._arm.can_be_held and not self.driven
        for motor, at in enumerate(self._motors):
            joint, error = self._arm.joints[at], self._last_errors[at]
            has_left = abs(distance(joint, position[at], self._last_position[at])) > joint.scale / 2
            is_pushed_open = abs(error) > farthest_blocked(self._arm, at)
            may_grip = at in self._arm.grippers and not (has_left or is_pushed_open)
            is_given_up = (is_held or (self._stays and self._last_heading[at])) and not may_grip
            if is_given_up and self._integrals and is_held:
                self._integrals[motor] = self._free_integrals[motor] = 0.0
            if is_given_up or abs(error) >= farthest(self._arm, at):
                self._last_errors[at] = error = 0.0
            beside[at] -= error
        return list(self._if_driven(beside, self._arm.design_pose))

    def _integrate(self, errors: list[float], command: Sequence[float], seconds: float) -> None:
        """Anti-windup: an integral may only shrink while more command would be of no use."""
        bounds = self._settings.state_bounds[-len(command) :]
        limits = self._settings.input_limit or [math.inf] * len(command)
        for motor, (at, standstill) in enumerate(self._standstills.items()):
            old, limit, strain = self._integrals[motor], limits[motor], _STRAIN * limits[motor]
            if self._arm.interface == "position":
                limit, strain = math.inf, self._most[at] / 2
            new = min(max(old + errors[at] * seconds, -bounds[motor]), bounds[motor])
            is_useful = abs(command[motor] - standstill.command) < strain
            if (is_useful and abs(command[motor]) < limit) or abs(new) < abs(old):
                self._integrals[motor] = new

    def _reference_position(self) -> Sequence[float]:
        return self._if_driven(self.reference.position, self._arm.design_pose)

    def _errors(self, position: Sequence[float]) -> list[float]:
        return list(map(distance, self._arm.joints, position, self._reference_position()))

    def _if_driven(self, driven: Sequence[float], otherwise: Sequence[float]) -> Sequence[float]:
        if len(self._motors) == len(driven):
            return list(driven)
        return [driven[at] if at in self._motors else otherwise[at] for at in range(len(driven))]
