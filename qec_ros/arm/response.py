"""Whether a driver that takes efforts still obeys them, and so which of the loads are real."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from qec_ros.arm.effort_drive import EffortDrive
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.limits import ON_REFERENCE
from qec_ros.arm.motion import Motion
from qec_ros.arm.standstill import REST_TIME, Standstill
from qec_ros.control.robots import Arm, distance

_FOLLOWING, _STRAYED = 0.5, 0.3
"""In a joint's scale: the most error of one that follows, and the move that stops an idle arm."""
_WORTH_A_TEST, _GIVEN_WAY = 0.2, 0.05
"""In a joint's scale: how far an effort must be able to move the held arm, and what shows it."""
_LOOKAHEAD, _TEST_TIME = 0.05, 0.25
"""Seconds: how far ahead a move is judged, and how soon a real load makes its joint give way."""
_LONG_REST, _LONG_FOLLOWING, _PROVING_PERIOD = 0.5, 0.7, 0.1
"""Seconds. The drive's record of the loads goes back as far as the second."""


class _Test(NamedTuple):
    """The efforts on an arm at rest, before they were taken off.

    The joint at `at` had the most to lose. It stood at `position`, and has until `ends_ns`.
    """

    efforts: list[float]
    at: int
    position: float
    ends_ns: float


class ResponseMonitor:
    """Keeps the drive's proven loads, and finds the joint that must be tested.

    In an emergency stop or in manual mode, a driver drops commands and does not say so. The effort
    that moves nothing then passes for a load, and would throw the joint when the driver obeys
    again. So new loads are in doubt while a joint is off its reference. If the arm is stopped, or
    the reference is moved to it, they stay in doubt until it has followed a moving reference.

    An idle arm that is in doubt is held with its proven loads alone, if it carries any other or
    starts to move. A load that is real then shows, as the joint gives way.

    Attributes:
        has_order: whether an order is under way, even if its reference stands. A test would end it.
    """

    def __init__(
        self, arm: Arm, feed: JointFeed, drive: EffortDrive, standstills: Mapping[int, Standstill]
    ) -> None:
        self._arm, self._feed, self._drive, self._standstills = arm, feed, drive, standstills
        self.has_order = False
        self._off: dict[int, float] = {}
        """The latest error of each joint that has left its reference, and has not come back."""
        self._eased: set[int] = set()
        self._left_to_follow = self._until_proof = 0.0
        """Seconds: of following, until the doubt ends; and until loads may next be proven."""
        self._errors_at_rest: list[float] = []
        """Those with which the idle arm has come to rest. All errors here are in scales."""
        self._test: _Test | None = None
        self._is_on_trial = self._has_strayed = False

    def on_stop(self, with_trial: bool) -> None:
        """Note that a commanded arm is stopped, and whether the hold will try its joints' loads."""
        self._off, self._left_to_follow, self._is_on_trial = {}, _LONG_FOLLOWING, with_trial

    def disprove_loads(self) -> None:
        """Note that what passed for a load, proven or not, may be what has sped the arm up."""
        self._drive.proven, self._drive.gripping, self._test = self._drive.blind, set(), None

    def check_running(
        self, wanted: Motion, far: Sequence[int], retained: Sequence[float], seconds: float
    ) -> int | None:
        """Take a sample of the running arm, and return the place of a joint to be tested.

        Args:
            wanted: the reference.
            far: the joints that are further from it than a blockage would leave them.
            retained: the efforts that the last hold has handed on.
            seconds: since the last sample.
        """
        arm, drive, stood = self._arm, self._drive, self._stood()
        rows = zip(arm.joints, self._feed.position, wanted.position, strict=True)
        errors = [distance(joint, q, reference) / joint.scale for joint, q, reference in rows]
        self._test, is_led = None, any(wanted.velocity)
        self._is_on_trial = self._has_strayed = False
        drive.gripping = {at for at in arm.grippers if abs(errors[at]) > ON_REFERENCE} - {*far}
        self._update_doubt(errors, stood, seconds if is_led and not far else 0.0)
        self._limit_strains(stood)
        self._prove_earlier_loads(min(stood), seconds)
        patience = _LONG_REST if self.has_order else REST_TIME  # A soft loop turns round slowly.
        if standing := [at for at in far if stood[at] >= patience]:
            return standing[0]
        if is_led or self.has_order:
            self._errors_at_rest = []
            return None
        if min(stood) >= _LONG_REST:
            self._errors_at_rest = self._errors_at_rest or errors
        strayed = self._first_to_stray(errors)
        self._has_strayed = strayed is not None
        if self._has_strayed or not self._is_test_due:
            return strayed
        # A joint that is still off may need the loop's own effort to overcome friction.
        is_there = all(abs(e) < ON_REFERENCE or at in drive.gripping for at, e in enumerate(errors))
        return self._begin_test(drive.loads if is_there else retained)

    def check_held(self, has_stopped: bool, is_at_rest: bool) -> int | None:
        """Take a sample of the held arm, and return the place of a joint to be tested."""
        drive, self._errors_at_rest = self._drive, []
        if self._test and self._has_given_way(self._test):  # So the driver obeys, and all is real.
            self._prove(range(len(drive.proven)), self._test.efforts)
            self._test = None
            drive.forget_loads()
        elif self._is_on_trial and not has_stopped:  # The effort that is fading out is no load.
            drive.forget_loads()
        elif self._is_on_trial and is_at_rest:  # What the hold now carries has stood its trial.
            efforts = drive.extra_efforts
            self._prove(self._unproven(efforts), efforts)
            self._is_on_trial = self._has_strayed = False
            drive.restart_observer()
        elif self._is_on_trial and not self._has_strayed:
            # It would take the hold's own pull for a load. But it must catch a joint that strays.
            drive.restart_observer()
        elif is_at_rest and self._is_test_due:
            return self._begin_test(drive.loads)
        return None

    @property
    def _is_in_doubt(self) -> bool:
        return bool(self._off) or self._left_to_follow > 0

    @property
    def _is_test_due(self) -> bool:
        return self._is_in_doubt and min(self._stood()) >= _LONG_REST

    def _stood(self) -> list[float]:
        return [joint.seconds for joint in self._standstills.values()]

    def _update_doubt(self, errors: list[float], stood: list[float], led_for: float) -> None:
        # Against a joint that stands, an integral or an observer winds up from any error.
        most_at_rest = ON_REFERENCE if self._arm.winds_up else _FOLLOWING
        for at, error in enumerate(map(abs, errors)):
            is_at_rest = stood[at] >= REST_TIME
            if at in self._drive.gripping:
                continue
            if at in self._off and error < ON_REFERENCE:
                # No joint is that quick, so it is the reference that has been moved to it.
                if self._off.pop(at) - error > (_GIVEN_WAY if is_at_rest else _STRAYED):
                    self._left_to_follow = _LONG_FOLLOWING
            elif at in self._off or error > (most_at_rest if is_at_rest else _FOLLOWING):
                self._off[at] = error
        is_held_back = any(stood[at] >= REST_TIME for at in self._off)
        if min(stood) < REST_TIME and not is_held_back:
            self._left_to_follow -= led_for

    def _limit_strains(self, stood: Sequence[float]) -> None:
        """Against a real load, the observer would have brought the joint back.

        Unless the load is too heavy for it, which is why each joint is eased only once.
        """
        held_back = {*self._off, *self._drive.gripping}
        self._eased &= held_back - self._drive.gripping
        for at in held_back - self._eased:
            if stood[at] >= REST_TIME:
                self._drive.limit_strain(at)
                self._eased.add(at)

    def _prove_earlier_loads(self, stood: float, seconds: float) -> None:
        """Not the latest, as doubt arises some time after its cause. Standing proves nothing."""
        self._until_proof = _LONG_FOLLOWING if stood >= _LONG_REST else self._until_proof - seconds
        if self._until_proof <= 0 and not self._is_in_doubt:
            loads, self._until_proof = self._drive.earlier_loads, _PROVING_PERIOD
            self._prove(range(len(loads)), loads)

    def _prove(self, joints: Collection[int], loads: Sequence[float]) -> None:
        drive = self._drive
        drive.proven = [
            loads[at] if at in joints and at not in drive.gripping else proven
            for at, proven in enumerate(drive.proven)
        ]

    def _unproven(self, loads: Sequence[float]) -> dict[int, float]:
        """Return how far each load that is far from the proven one could move its held joint."""
        drive = self._drive
        rows = zip(self._arm.joints, loads, drive.proven, drive.stiffnesses, strict=False)
        moves = (abs(load - proven) / (k * joint.scale) for joint, load, proven, k in rows)
        return {
            at: move
            for at, move in enumerate(moves)
            if move > _WORTH_A_TEST and at not in drive.gripping
        }

    def _first_to_stray(self, errors: Sequence[float]) -> int | None:
        """An idle joint may close the error with which it came to rest, and go nowhere else."""
        for at, at_rest in enumerate(self._errors_at_rest):
            error = errors[at] + _LOOKAHEAD * self._feed.velocity[at] / self._arm.joints[at].scale
            if min(at_rest, 0) - _STRAYED <= error <= max(at_rest, 0) + _STRAYED:
                continue
            has_gripped = at in self._arm.grippers and abs(at_rest) > ON_REFERENCE
            has_lost_its_object = has_gripped and error * at_rest < 0
            if has_lost_its_object or (self._is_in_doubt and not has_gripped):
                return at
        return None

    def _begin_test(self, doubted: Sequence[float]) -> int | None:
        if not (unproven := self._unproven(doubted)):
            return None
        feed, efforts = self._feed, self._drive.extra_efforts
        at = max(unproven, key=unproven.__getitem__)
        if at not in self._unproven(efforts):
            return None
        ends_ns = feed.time_ns + 1e9 * (_TEST_TIME + self._arm.driver_lag)
        self._test = _Test(self._drive.loads or efforts, at, feed.position[at], ends_ns)
        return at

    def _has_given_way(self, test: _Test) -> bool:
        """Tell whether the joint has moved against the effort that was taken off, and in time."""
        joint = self._arm.joints[test.at]
        taken_off = test.efforts[test.at] - self._drive.proven[test.at]
        move = distance(joint, self._feed.position[test.at], test.position)
        is_in_time = self._feed.time_ns <= test.ends_ns
        return is_in_time and abs(move) > _GIVEN_WAY * joint.scale and move * taken_off < 0
