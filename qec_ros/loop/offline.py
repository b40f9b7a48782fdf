"""The sensor, controller and actuator joined in one process, with no ROS and no clock."""

from __future__ import annotations

import uuid
from collections.abc import Sequence

from qec_ros.aliases import keeps_released_names
from qec_ros.ciphers import seal
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.qkd.stream import KeyStream, make_stream
from qec_ros.keys.supply import BlockPlan
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.controller import Controller
from qec_ros.loop.emulation import EmulatedLink
from qec_ros.loop.filters import Filters
from qec_ros.loop.schedule import StepSchedule
from qec_ros.loop.sensor import Sensor
from qec_ros.settings.node_parameters import settings_of_node
from qec_ros.settings.table import ACTUATOR, CONTROLLER, SENSOR, Settings


def simulated_stream(settings: Settings) -> KeyStream:
    """Return the simulated key source. Error-free pairs stand in for real key managers."""
    if settings.key_source == "etsi014":
        settings = Settings(key_error_rate=0.0, seed=settings.seed)
    return make_stream(
        settings.key_source or "bell",
        key_error_rate=settings.key_error_rate,
        amplitudes=settings.amplitudes,
        eavesdropper=settings.eavesdropper,
        seed=settings.seed,
    )


@keeps_released_names
class OfflineLoop:
    """The nodes' own step objects, each with its share of a resolved loop's settings.

    With one `seed` it gives the very inputs that the nodes give in lockstep.
    """

    def __init__(
        self,
        settings: Settings,
        state_key: bytes | None = None,
        command_key: bytes | None = None,
        *,
        compensation: Compensation | None = None,
    ) -> None:
        """The link keys are optional: they change the frames' tags and nothing else."""
        parameters = settings.cipher_parameters
        self.law = law = (
            seal(parameters, settings.gain or ()) if settings.cipher == "sealed" else None
        )
        self.sensor = Sensor(settings_of_node(settings, SENSOR), state_key, law=law)
        self.controller = Controller(
            settings_of_node(settings, CONTROLLER), state_key, command_key, law=law
        )
        compensation = compensation or Compensation(settings, parameters.inputs)
        self.actuator = Actuator(
            settings_of_node(settings, ACTUATOR), compensation, command_key, law=law
        )
        self.actuator.follow(self.sensor.session)
        self.filters = settings.filter_bank and Filters(settings.filter_bank, settings)
        self.time_ns = 0
        self.state_frame: bytes | None = None
        self.command_frame: bytes | None = None
        self._settings = settings
        self._compensation = compensation
        self.schedule = StepSchedule(settings, EmulatedLink(settings))
        if bits := parameters.key_bits_per_step:
            self._plan = BlockPlan.for_loop(bits, settings.rate, settings.key_stretch)
            self._stream = simulated_stream(settings)

    def encrypt(self, state: Sequence[float]) -> bytes | None:
        """Run the sensor alone, one period after its last step, and return its frame."""
        self._refill()
        self.time_ns += round(1e9 / self._settings.rate)
        if self.filters:
            state = self.filters.step(state, self.time_ns)
        return self.sensor.step(state, self.time_ns, self.time_ns)

    def step(self, state: Sequence[float] | None) -> list[float]:
        """Return the plant's inputs for this step, across the link that the settings state.

        A `state` of None is a step at which the sensor has no sample.
        """
        if state is None:
            self.time_ns += round(1e9 / self._settings.rate)
        self.state_frame = None if state is None else self.encrypt(state)
        self.command_frame = self.controller.step(self.state_frame) if self.state_frame else None
        inputs = self.schedule.step(self.actuator, self.command_frame, self.time_ns)
        if self.filters:
            self.filters.has_run |= not self.schedule.is_safe
            self.filters.hear(self._compensation.feedback_in(inputs), self.time_ns)
        return inputs

    def _refill(self) -> None:
        sensor_keys, actuator_keys = self.sensor.keys, self.actuator.keys
        if sensor_keys is None or actuator_keys is None or len(sensor_keys):
            return
        key_ids = (str(uuid.uuid4()),)
        sensor_bits, actuator_bits = self._stream.take(self._plan.bits // 8)
        sensor_keys.add(self._plan.expand(KeyBlock(key_ids, sensor_bits)))
        in_flight = self._settings.delay_steps + self._settings.max_missed_steps
        actuator_keys.add(self._plan.expand(KeyBlock(key_ids, actuator_bits)), key_ids, in_flight)
        sensor_keys.confirm(key_ids)
