"""The state of an external plant: how far its joints are from the reference."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.aliases import keeps_released_names
from qec_ros.arm.reference import Reference
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.joint_sample import JointSample, UnusableSample
from qec_ros.settings.arm_section import Arm, wrapped
from qec_ros.settings.table import Settings

_PATIENCE_NS = 2_000_000_000
_LARGEST = 1e100


@keeps_released_names
class JointErrors:
    """Reads (q − q_ref, v − v_ref), and with `integral` also the integral of q − q_ref.

    While no command reaches the arm, the reference waits where the arm is, and the integral rests.

    Attributes:
        moving: whether the reference has been, or will be, anywhere but the pose.
    """

    def __init__(self, arm: Arm, settings: Settings, faults: FaultCounts) -> None:
        n = len(arm.joints)
        self.reference = Reference(arm, settings.period)
        self.moving = arm.soft_start
        self._arm = arm
        self._settings = settings
        self._faults = faults
        self._wrapping = [at for at, joint in enumerate(arm.joints) if joint.wraps]
        self._names: Sequence[str] = ()
        self._places: list[int] = []
        self._last: tuple[int, list[float]] | None = None
        self._integrals = [0.0] * n if arm.integral else []
        self._efforts: Sequence[float] | None = None
        self._driven = not (arm.soft_start or arm.integral)
        self._watching = not self._driven
        self._answered_ns: int | None = None
        self._stay = False

    def hear_command(self, safe: bool, efforts: Sequence[float]) -> None:
        """Note what the actuator has just sent to the arm."""
        self._watching, self._driven = True, not safe and len(efforts) == len(self._arm.joints)
        self._efforts = efforts if self._driven else None

    def stay(self) -> None:
        """Make wherever the arm is next seen the set point."""
        self.moving = self._stay = True

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the state at the sample's time, or raise `UnusableSample`."""
        last = self._last
        position = self._pick(sample, sample.position, "position")
        self._last = time_ns, position
        seconds = 0.0 if last is None else (time_ns - last[0]) / 1e9
        if self._arm.estimate_velocity:
            velocity = [0.0] * len(position)
            if last is not None and 0 < seconds <= 2 * self._settings.timeout:
                velocity = [step / seconds for step in self._difference(position, last[1])]
        else:
            velocity = self._pick(sample, sample.velocity, "velocity")
        if not (self.moving or self._integrals):
            return self._difference(position, self.reference.position) + velocity
        return self._track(position, velocity, time_ns, seconds)

    def _track(
        self, position: list[float], velocity: list[float], time_ns: int, seconds: float
    ) -> list[float]:
        reference, efforts, self._efforts = self.reference, self._efforts, None
        if seconds < 0 and self._settings.use_sim_time:
            reference.reset()
            self._integrals = [0.0] * len(self._integrals)
        if self._stay:
            self._stay = False
            reference.stay_at(position)
        driven = self._is_driven(time_ns, seconds, answered=efforts is not None)
        if self.moving and not driven:
            reference.wait_at(position)
        elif self.moving and self._lags(position):
            reference.wait_at(reference.position)
        elif self.moving:
            reference.advance(seconds)
        errors = self._difference(position, reference.position)
        if driven and efforts is not None and self._integrals:
            self._integrate(errors, efforts, seconds)
        rates = [own - wanted for own, wanted in zip(velocity, reference.velocity, strict=True)]
        return errors + rates + self._integrals

    def _is_driven(self, time_ns: int, seconds: float, answered: bool) -> bool:
        if answered or self._answered_ns is None or seconds < 0:
            self._answered_ns = time_ns
        silent_ns = time_ns - self._answered_ns
        longest = self._settings.timeout + self._settings.period / 2
        if not 0 <= seconds <= longest:
            return False
        if self._watching and silent_ns > longest * 1e9:
            self._driven = False
            if silent_ns > _PATIENCE_NS:
                why = "no answer is seen on effort_commands, so the reference waits at the arm"
                self._faults.count("reference_waits", why)
        return self._driven

    def _lags(self, position: list[float]) -> bool:
        """A blocked arm must not find its reference far away when it is let go."""
        errors = self._difference(position, self.reference.position)
        bounds = self._settings.state_bounds
        return any(abs(error) > bound for error, bound in zip(errors, bounds, strict=False))

    def _integrate(self, errors: list[float], efforts: Sequence[float], seconds: float) -> None:
        """A joint whose effort is at its limit may only unwind."""
        bounds, limits = self._settings.state_bounds[-len(errors) :], self._settings.input_limit
        for at, (old, error) in enumerate(zip(self._integrals, errors, strict=True)):
            new = min(max(old + error * seconds, -bounds[at]), bounds[at])
            if limits is None or abs(efforts[at]) < limits[at] or abs(new) < abs(old):
                self._integrals[at] = new

    def _difference(self, first: Sequence[float], second: Sequence[float]) -> list[float]:
        difference = [a - b for a, b in zip(first, second, strict=True)]
        for at in self._wrapping:
            difference[at] = wrapped(difference[at])
        return difference

    def _pick(self, sample: JointSample, field: Sequence[float], what: str) -> list[float]:
        if sample.name is not self._names:
            index = {name: at for at, name in enumerate(sample.name)}
            if absent := [name for name in self._arm.names if name not in index]:
                raise UnusableSample(f"joint_states has no {what} of {absent[0]}")
            self._names, self._places = sample.name, [index[name] for name in self._arm.names]
        try:
            picked = [field[place] for place in self._places]
            if math.hypot(*picked) < _LARGEST:
                return picked
        except IndexError:
            pass
        hint = "; estimate_velocity: true takes it from the positions" if what == "velocity" else ""
        for name, place in zip(self._arm.names, self._places, strict=True):
            if place >= len(field):
                raise UnusableSample(f"joint_states has no {what} of {name}{hint}")
            if not math.isfinite(field[place]):
                raise UnusableSample(f"the {what} of {name} in joint_states is not finite{hint}")
        raise UnusableSample(f"a {what} in joint_states is too large")
