"""The actuator's part of model predictive control. `qec_ros.control.mpc` has the method."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from qec_ros.arm.shaper import CommandShaper
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.control.mpc import MpcDesign, Planner
from qec_ros.faults import Fault
from qec_ros.loop.messages import Feedforward
from qec_ros.loop.role import Role

_CLOCK_SLACK_NS = 1_000_000_000


class PredictiveShaper(CommandShaper):
    """Makes an input of each decrypted plan, given the set point and the inputs already queued."""

    def __init__(self, role: Role, settings: ActuatorSettings, design: MpcDesign) -> None:
        super().__init__(settings, len(design.K))
        self._role, self._settings = role, settings
        self._planner = Planner(design, settings.input_ends)
        self._last = self.safe_inputs()
        self._queue = deque([self._last] * settings.delay_steps, settings.delay_steps)
        self._sample_ns: int | None = None
        self._set_point: Sequence[float] = settings.set_point or [0.0] * len(design.A)
        self._coming: deque[Feedforward] = deque(maxlen=10_000)
        """The set points that the sensor has taken from states which are still to be answered."""
        role.on(Feedforward, self._on_set_point)

    def on_answer(self, sample_time_ns: int, sent_time_ns: int) -> None:
        """Fill in the steps that got no answer, as the watchdog has: held, and then safe."""
        settings, before_ns = self._settings, self._sample_ns or sample_time_ns
        missed = round((sample_time_ns - before_ns) / 1e9 * settings.rate) - 1
        for step in range(max(missed - settings.delay_steps, 0), missed):
            is_held = step + 1 < settings.max_missed_steps
            self._queue.appendleft(self._last if is_held else self.safe_inputs())
        self._sample_ns = sample_time_ns
        while self._coming and self._coming[0].sent_ns <= sent_time_ns:
            self._set_point = self._coming.popleft().motion.position

    def inputs(self, feedback: list[float]) -> list[float]:
        """Return the first inputs of the cheapest plan that keeps the limits."""
        plan = self._planner.plan(np.array(feedback), self._set_point, np.ravel(self._queue))
        inputs = plan
        if np.isfinite(plan).all():
            inputs, is_kept = self._planner.first_inputs(plan)
            self._last = inputs.tolist()
            if not is_kept:
                why = "no plan keeps state_limits, so the one that breaks them least is applied"
                self._role.faults.count(Fault.LIMITS_BROKEN, why)
        self._queue.appendleft(self._last)
        return list(map(float, inputs))

    def _on_set_point(self, news: Feedforward) -> None:
        position, age_ns = news.motion.position, abs(self._role.now.system_ns - news.sent_ns)
        fits = len(position) == len(self._set_point) and np.isfinite(position).all()
        if fits and age_ns < 1e9 * self._settings.timeout + _CLOCK_SLACK_NS:
            self._coming.append(news)
        else:
            why = "a message is old, or not of this loop's states"
            self._role.faults.count(Fault.BAD_FEEDFORWARD, why)
