"""The half of the sensor's role that makes frames of measurements: filters, keys and cipher."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.clock import Now
from qec_ros.loop.faults import Fault, FaultCounts
from qec_ros.loop.filters import Filters
from qec_ros.loop.sensor import Sensor
from qec_ros.roles.key_exchange import Announcer
from qec_ros.roles.messages import AppliedFeedback, Measurement, StateFrame
from qec_ros.roles.role import Role
from qec_ros.settings.of_roles import SensorSettings

_LARGEST_FEEDBACK = 1e100


class EncryptorRole(Role):
    """Turns each `Measurement` into a `StateFrame`.

    Attributes:
        vector: the latest one that was encrypted.
    """

    def __init__(
        self,
        settings: SensorSettings,
        now: Now,
        secrets: EndSecrets,
        faults: FaultCounts | None = None,
        session: int | None = None,
    ) -> None:
        super().__init__(now, faults)
        self.settings = settings
        self.sensor = Sensor(settings, secrets.link_key, self.faults, secrets.law, session)
        self.announcer = Announcer(self, settings, self.sensor, secrets)
        self.filters = Filters(settings.filter_bank, settings) if settings.filter_bank else None
        self.vector: Sequence[float] = ()
        self._input_heard_ns: int | None = None
        self.on(Measurement, self._encrypt)
        if settings.filter_poles:
            self.on(AppliedFeedback, self._hear_input)

    def _encrypt(self, measurement: Measurement) -> None:
        if frame := self._frame_of(measurement):
            self.send(frame)

    def _frame_of(self, measurement: Measurement) -> StateFrame | None:
        vector, stamp_ns = measurement
        if self.filters:
            vector = self.filters.step(vector, stamp_ns)
        data = self.sensor.step(vector, stamp_ns, self.now.system_ns)
        if data is None:
            return None
        self.vector = vector
        return StateFrame(data, self.now.system_ns)

    def _lacks_input_before(self, stamp_ns: int) -> bool:
        """In lockstep, tell whether the input of the step before this one has yet to be heard."""
        if not (self.filters and self.settings.filter_poles):
            return False
        return self.filters.time_ns not in (None, stamp_ns, self._input_heard_ns)

    def _hear_input(self, applied: AppliedFeedback) -> None:
        filters, feedback = self.filters, list(applied.values)
        assert filters
        if len(feedback) != self.settings.inputs or not math.hypot(*feedback) < _LARGEST_FEEDBACK:
            self.faults.count(Fault.BAD_FEEDBACK, "a message on applied_feedback is malformed")
            return
        if applied.has_run and applied.from_ns is None and not filters.has_run:
            filters.forget()  # This sensor has joined a loop that was running.
        filters.has_run |= applied.has_run
        self._input_heard_ns = applied.from_ns
        filters.hear(feedback, applied.from_ns)
