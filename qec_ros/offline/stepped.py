"""The sensor, the controller and the actuator in lockstep, with the caller as their plant."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from qec_ros.ciphers import seal
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.clock import Now, nanoseconds
from qec_ros.loop.commands import SAFE
from qec_ros.loop.compensation import Compensation
from qec_ros.offline.keys import KeyLink
from qec_ros.roles.actuator_kinds import LockstepActuator
from qec_ros.roles.controller import ControllerRole
from qec_ros.roles.encryptor import EncryptorRole
from qec_ros.roles.messages import (
    CommandFrame,
    DriverCommand,
    Measurement,
    NamedBlockRequest,
    StateFrame,
    Unanswered,
    Wake,
)
from qec_ros.settings.node_parameters import settings_of_node
from qec_ros.settings.of_roles import ActuatorSettings, ControllerSettings, SensorSettings
from qec_ros.settings.table import ACTUATOR, CONTROLLER, SENSOR, Settings


class OfflineLoop:
    """Takes a state and returns the inputs, across the link that the settings state.

    With one `seed` it gives the very inputs that the nodes give in lockstep. It makes key only
    when the sensor has run out.

    Attributes:
        sensor, controller, actuator: each role's cipher step.
        state_frame, command_frame, command: what the last step sent.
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
        parameters, now = settings.cipher_parameters, Now(0, 0)
        self.law = law = (
            seal(parameters, settings.gain or ()) if settings.cipher == "sealed" else None
        )
        sensors = SensorSettings.of(settings_of_node(settings, SENSOR))
        controllers = ControllerSettings.of(settings_of_node(settings, CONTROLLER))
        actuators = ActuatorSettings.of(settings_of_node(settings, ACTUATOR))
        secrets = EndSecrets(law=law, run_secret=os.urandom(32))
        self.sensor_role = EncryptorRole(sensors, now, replace(secrets, link_key=state_key))
        self._controller_role = ControllerRole(
            replace(controllers, emulate_link=False), now, state_key, command_key, law
        )
        self._actuator_role = LockstepActuator(
            replace(actuators, emulate_link=True),
            now,
            replace(secrets, link_key=command_key),
            compensation=compensation or Compensation(actuators, parameters.inputs),
        )
        self.sensor = self.sensor_role.sensor
        self.controller = self._controller_role.controller
        self.actuator = self._actuator_role.actuator
        self.time_ns = 0
        self.state_frame: bytes | None = None
        self.command_frame: bytes | None = None
        self.command = DriverCommand(SAFE, ())
        self._period_ns = nanoseconds(settings.period)
        self._keys = KeyLink(settings) if parameters.key_bits_per_step else None
        self._between_the_ends(Wake())

    def encrypt(self, state: Sequence[float]) -> bytes | None:
        """Run the sensor alone, one period after its last step, and return its frame."""
        while self._keys and self.sensor_role.announcer.lacks_key:
            self._between_the_ends(self._keys.new_block())
        self.time_ns += self._period_ns
        for sent in self.sensor_role.handle(Measurement(state, self.time_ns), self._now).messages:
            if isinstance(sent, StateFrame):
                return sent.data
        return None

    def step(self, state: Sequence[float] | None) -> list[float]:
        """Return the plant's inputs for this step. A `state` of None is a step with no sample."""
        if state is None:
            self.time_ns += self._period_ns
        self.state_frame = None if state is None else self.encrypt(state)
        now, answers = self._now, []
        if self.state_frame:
            answers = self._controller_role.handle(StateFrame(self.state_frame), now).messages
        self.command_frame = next((a.data for a in answers if isinstance(a, CommandFrame)), None)
        for answer in (*answers, Unanswered(self.time_ns)):
            if messages := self._actuator_role.handle(answer, now).messages:
                break
        for sent in messages:
            if isinstance(sent, DriverCommand):
                self.command = sent
            else:
                self.sensor_role.handle(sent, now)
        return list(self.command.values)

    @property
    def _now(self) -> Now:
        return Now(self.time_ns, self.time_ns)

    def _between_the_ends(self, first: object) -> None:
        """Carry the key exchange that this message begins, until both ends are silent."""
        waiting = deque([first])
        while waiting:
            message = waiting.popleft()
            if self._keys and isinstance(message, NamedBlockRequest):
                message = self._keys.named_block(message.key_ids)
            for role in (self.sensor_role, self._actuator_role):
                waiting += role.handle(message, self._now).messages
