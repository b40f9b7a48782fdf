"""The drive of an arm with a URDF: it carries the arm's weight, and holds it in a fault."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from qec_ros.loop.compensation import Compensation
from qec_ros.loop.joint_sample import JointSample, UnusableSample
from qec_ros.plants.rigid_arm import RigidArm
from qec_ros.settings.arm_section import Arm, wrapped
from qec_ros.settings.table import Settings

_HOLD_BANDWIDTH = 20.0
_HOLD_BANDWIDTH_PER_RATE = 0.1
_HOLD_REACH = 0.5
"""An arm that is pushed further than this drags the held pose along."""
_FIRST_STATE_PATIENCE = 10.0
"""Finding a driver that is already running can take DDS over 3 s."""
_EVERY_JOINT_PATIENCE = 2.0
_LARGEST = 1e9


class ArmCompensation(Compensation):
    """Adds g(q) to the feedback. To hold, it sends g(q) + M(q) (ω² e − 2 ω v) + ω D e / 2.

    e leads back to where the hold began, and ω = min(20 rad/s, rate / 10). This takes no gain and
    no key. A joint whose state is stale gets no feedback, only its last known weight.
    """

    def __init__(self, arm: Arm, settings: Settings, now_ns: Callable[[], int]) -> None:
        """`now_ns` is the clock by which a joint state goes stale."""
        assert arm.urdf is not None
        n = len(arm.joints)
        super().__init__(settings, n)
        self._arm = arm
        self._dynamics = RigidArm(arm.urdf, arm.gravity)
        self._holds = settings.safe_command in (None, "hold")
        self._omega = min(_HOLD_BANDWIDTH, _HOLD_BANDWIDTH_PER_RATE * settings.rate)
        self._now_ns = now_ns
        self._patient_until = time.monotonic() + _FIRST_STATE_PATIENCE
        self._max_age_ns = math.inf if settings.lockstep else settings.timeout * 1e9
        self._places = {name: at for at, name in enumerate(arm.names)}
        self._position, self._velocity = list(arm.pose), [0.0] * n
        self._heard_ns: list[int | None] = [None] * n
        self._stamps_ns = [0] * n
        self._held: list[float | None] = [None] * n

    def hear(self, sample: JointSample, stamp_ns: int) -> None:
        """Take what can be used of a joint state. A velocity that it lacks is estimated."""
        now_ns = self._now_ns()
        self._patient_until = min(self._patient_until, time.monotonic() + _EVERY_JOINT_PATIENCE)
        stamped, stamp_ns = stamp_ns != 0, stamp_ns or now_ns
        for index, (name, position) in enumerate(zip(sample.name, sample.position, strict=False)):
            at = self._places.get(name)
            if at is None or not abs(position) < _LARGEST:
                continue
            seconds = (stamp_ns - self._stamps_ns[at]) / 1e9
            if stamped and not seconds:  # A driver that is stuck repeats itself.
                continue
            unbroken = seconds >= 0 and self._is_fresh(at, now_ns)
            if not unbroken:  # After a gap or a reset, the arm may be anywhere.
                self._held[at] = None
            if index < len(sample.velocity) and abs(sample.velocity[index]) < _LARGEST:
                self._velocity[at] = sample.velocity[index]
            elif seconds:
                self._velocity[at] = (
                    self._gap(at, position, self._position[at]) / seconds * unbroken
                )
            self._position[at], self._heard_ns[at], self._stamps_ns[at] = position, now_ns, stamp_ns

    def release(self) -> None:
        """End the hold. The next one holds wherever the arm then is."""
        self._held = [None] * len(self._held)

    def inputs(self, feedback: list[float]) -> list[float]:
        """Return K x + g(q), or raise `UnusableSample`."""
        now_ns = self._now_ns()
        for name, at in self._places.items():
            if not self._is_fresh(at, now_ns):
                raise UnusableSample(f"joint_states has no fresh position of {name}, for gravity")
        self.release()
        weights = self._dynamics.gravity(self._position).tolist()
        return [u + weight for u, weight in zip(feedback, weights, strict=True)]

    def safe_inputs(self) -> list[float]:
        """Return the safe command. Until every joint has been seen, a hold is zero."""
        if not self._holds or not self.has_seen_the_arm:
            return super().safe_inputs()
        now_ns, omega = self._now_ns(), self._omega
        accelerations, pushes = [0.0] * len(self._held), [0.0] * len(self._held)
        for at, (held, position) in enumerate(zip(self._held, self._position, strict=True)):
            if self._is_fresh(at, now_ns):
                error = 0.0 if held is None else self._gap(at, held, position)
                error = min(max(error, -_HOLD_REACH), _HOLD_REACH)
                self._held[at] = position + error
                accelerations[at] = omega * (omega * error - 2 * self._velocity[at])
                pushes[at] = omega * self._arm.joints[at].damping * error / 2
        efforts = self._dynamics.efforts(self._position, accelerations).tolist()
        return [effort + push for effort, push in zip(efforts, pushes, strict=True)]

    def parting_inputs(self) -> list[float]:
        """Return g(q) alone: a hold's braking, kept for ever, would spin a joint up backwards."""
        if not self._holds or not self.has_seen_the_arm:
            return super().parting_inputs()
        weights: list[float] = self._dynamics.gravity(self._position).tolist()
        return weights

    @property
    def has_seen_the_arm(self) -> bool:
        """Whether every joint's position has come at least once."""
        return None not in self._heard_ns

    @property
    def can_hold(self) -> bool:
        """Whether the safe command is a hold, and has a fresh state of every joint."""
        now_ns = self._now_ns()
        return self._holds and all(self._is_fresh(at, now_ns) for at in self._places.values())

    @property
    def is_ready(self) -> bool:
        """A node that has just started must not drop the arm before it has had time to see it."""
        blind = self._holds and not self.has_seen_the_arm
        return not blind or time.monotonic() > self._patient_until

    def _is_fresh(self, at: int, now_ns: int) -> bool:
        heard_ns = self._heard_ns[at]
        return heard_ns is not None and abs(now_ns - heard_ns) <= self._max_age_ns

    def _gap(self, at: int, first: float, second: float) -> float:
        return wrapped(first - second) if self._arm.joints[at].wraps else first - second
