"""Whether a driver that takes efforts still obeys them, and so which of the loads are real."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qec_ros.arm.effort_drive import EffortDrive
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.motion import Motion
from qec_ros.arm.standstill import REST_TIME, Standstill
from qec_ros.control.robots import Arm, distance

STRAINED = 0.1
"""In a joint's scale. If a joint stands this far off, an integral or an observer winds up."""
_FOLLOWING, _STRAYED = 0.5, 0.3
"""In a joint's scale: the most error of one that follows, and the move that stops an idle arm."""
_WORTH_A_TEST, _GIVEN_WAY = 0.2, 0.05
"""In a joint's scale: how far an effort must be able to move the held arm, and what shows it."""
_LOOKAHEAD, _LONG_REST, _LONG_FOLLOWING, _PROVING_PERIOD = 0.05, 0.5, 0.7, 0.1
"""Seconds."""


class _Test(NamedTuple):
    """The efforts that have been taken off an arm at rest, and where it stood."""

    efforts: list[float]
    position: list[float]


class ResponseMonitor:
    """Keeps the drive's proven loads, and finds the joint that must be tested.

    In an emergency stop or in manual mode, a driver drops commands and does not say so. The effort
    that moves nothing then passes for a load, and would throw the joint when the driver obeys
    again. So the loads are in doubt from when the arm is stopped or leaves its reference, until it
    has followed a moving one again. Meanwhile the supervisor holds an idle arm with only its
    proven loads, if it carries any other or starts to move. A load that is real then shows.

    Attributes:
        gripping: the places of the jaws that press on something. They keep their efforts.
    """

    def __init__(
        self, arm: Arm, feed: JointFeed, drive: EffortDrive, standstills: Mapping[int, Standstill]
    ) -> None:
        self.gripping: set[int] = set()
        self._arm, self._feed, self._drive, self._standstills = arm, feed, drive, standstills
        self._is_in_doubt = self._is_on_trial = False
        self._followed_for = self._since_proven = 0.0
        self._errors_at_rest: list[float] = []
        self._test: _Test | None = None

    def on_stop(self, with_trial: bool) -> None:
        """Note that a commanded arm is stopped, and whether the hold will try its joints' loads."""
        self._is_in_doubt, self._followed_for, self._is_on_trial = True, 0.0, with_trial

    def forget_loads(self, all_of_them: bool = False) -> None:
        """Have the drive go back to the proven loads and the grips, or else to none."""
        drive = self._drive
        grips = dict.fromkeys(self._arm.grippers, 0.0)
        grips |= {at: (drive.loads or drive.proven)[at] for at in self.gripping}
        proven = [grips.get(at, load) for at, load in enumerate(drive.proven)]
        drive.proven = drive.blind if all_of_them else proven
        drive.forget_loads()

    def check_running(self, wanted: Motion, far: Sequence[int], seconds: float) -> int | None:
        """Take a sample, `seconds` after the last, and return the place of a joint to be tested.

        `far` are the joints that are further from `wanted` than a blockage would leave them.
        """
        arm, stood = self._arm, [joint.seconds for joint in self._standstills.values()]
        rows = zip(arm.joints, self._feed.position, wanted.position, strict=True)
        errors = [distance(joint, q, reference) / joint.scale for joint, q, reference in rows]
        self.gripping = {at for at in arm.grippers if abs(errors[at]) > STRAINED} - {*far}
        self._test, self._is_on_trial, is_led = None, False, any(wanted.velocity)
        self._update_doubt(errors, stood, seconds if is_led else 0.0)
        self._prove_earlier_loads(seconds)
        if standing := [at for at in far if stood[at] >= REST_TIME]:
            return standing[0]
        if is_led:
            self._errors_at_rest = []
            return None
        if min(stood) >= _LONG_REST:
            self._errors_at_rest = self._errors_at_rest or errors
        strayed = self._first_to_stray(errors)
        # A joint that is still off may need its effort to overcome friction.
        is_there = all(abs(e) < STRAINED or at in self.gripping for at, e in enumerate(errors))
        return self._begin_test() if strayed is None and is_there else strayed

    def check_held(self, is_at_rest: bool) -> int | None:
        """Take a sample of the held arm, and return the place of a joint to be tested."""
        self._errors_at_rest = []
        if self._test and self._has_given_way(self._test):
            self._drive.proven, self._test = self._test.efforts, None
            self._drive.forget_loads()
        elif is_at_rest and self._is_on_trial:  # What the hold now carries has proved real.
            efforts, proven = self._drive.extra_efforts, enumerate(self._drive.proven)
            real = self._unproven(efforts)
            self._drive.proven = [efforts[at] if at in real else load for at, load in proven]
            self._test, self._is_on_trial = None, False
        elif is_at_rest:
            return self._begin_test()
        return None

    def _update_doubt(
        self, errors: Sequence[float], stood: Sequence[float], led_for: float
    ) -> None:
        most_at_rest = STRAINED if self._arm.winds_up else _FOLLOWING
        if any(
            abs(error) > (most_at_rest if stood[at] >= REST_TIME else _FOLLOWING)
            for at, error in enumerate(errors)
            if at not in self.gripping
        ):
            self._is_in_doubt, self._followed_for = True, 0.0
        elif min(stood) < REST_TIME:
            self._followed_for += led_for
            self._is_in_doubt &= self._followed_for < _LONG_FOLLOWING

    def _prove_earlier_loads(self, seconds: float) -> None:
        """Not the latest, as doubt arises some time after its cause."""
        self._since_proven += seconds
        if self._since_proven >= _PROVING_PERIOD and not self._is_in_doubt:
            self._drive.proven = self._drive.earlier_loads or self._drive.proven
            self._since_proven = 0.0

    def _first_to_stray(self, errors: Sequence[float]) -> int | None:
        """An idle joint may close the error with which it came to rest, and go nowhere else."""
        for at, at_rest in enumerate(self._errors_at_rest):
            error = errors[at] + _LOOKAHEAD * self._feed.velocity[at] / self._arm.joints[at].scale
            if min(at_rest, 0) - _STRAYED <= error <= max(at_rest, 0) + _STRAYED:
                continue
            has_gripped = at in self._arm.grippers and abs(at_rest) > STRAINED
            has_lost_its_object = has_gripped and error * at_rest < 0
            if has_lost_its_object or (self._is_in_doubt and not has_gripped):
                return at
        return None

    def _begin_test(self) -> int | None:
        stood = min(joint.seconds for joint in self._standstills.values())
        if not self._is_in_doubt or stood < _LONG_REST:
            return None
        loads = self._drive.loads
        if unproven := self._unproven(loads):
            self._test = _Test(loads, list(self._feed.position))
        return unproven[0] if unproven else None

    def _unproven(self, loads: Sequence[float]) -> list[int]:
        """Return the places of the joints whose loads differ much from the proven ones."""
        drive = self._drive
        rows = zip(self._arm.joints, loads, drive.proven, drive.stiffnesses, strict=False)
        return [
            at
            for at, (joint, load, proven, stiffness) in enumerate(rows)
            if abs(load - proven) > stiffness * _WORTH_A_TEST * joint.scale
            and at not in self.gripping
        ]

    def _has_given_way(self, test: _Test) -> bool:
        """Tell whether a joint has moved against the effort that was taken off it."""
        rows = zip(self._arm.joints, self._feed.position, *test, self._drive.proven, strict=True)
        return any(
            abs(move := distance(joint, q, stood_at)) > _GIVEN_WAY * joint.scale
            and move * (effort - proven) < 0
            for joint, q, effort, stood_at, proven in rows
        )
