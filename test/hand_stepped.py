"""The three roles with the test as their plant and their link, one step at a time."""

import os
from collections import deque
from dataclasses import replace

from qec_ros.arm.commands import SAFE
from qec_ros.ciphers import seal
from qec_ros.clock import Now, nanoseconds
from qec_ros.config.node_shares import settings_of_node
from qec_ros.config.robot_settings import ActuatorSettings, SensorSettings
from qec_ros.config.role_settings import ControllerSettings
from qec_ros.config.table import ACTUATOR, CONTROLLER, SENSOR
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.actuator_timing import LockstepActuator
from qec_ros.loop.controller import Controller
from qec_ros.loop.messages import DriverCommand, NamedBlockRequest, StateFrame, Wake
from qec_ros.loop.sensor import Sensor
from qec_ros.sim.keys import KeyLink


def answer_of(controller, frame, system_ns=0, published_ns=0):
    """Return the controller's answer to a frame, or None."""
    reply = controller.handle(StateFrame(frame, published_ns), Now(system_ns, system_ns))
    return reply.messages[0].data if reply.messages else None


def command_of(decryptor, frame, now_ns):
    """Return the command for an answer that is applied at once, or None."""
    answer = decryptor.open(frame)
    return answer and decryptor.apply(answer, now_ns)


class HandStepped:
    """It makes key only when the sensor has run out. The link keys change only the frames' tags."""

    def __init__(self, settings, state_key=None, command_key=None):
        parameters, now = settings.cipher_parameters, Now(0, 0)
        self.law = seal(parameters, settings.gain) if settings.cipher == "sealed" else None
        settings = replace(settings, plant=None, duration=0.0)
        sensors = SensorSettings.of(settings_of_node(settings, SENSOR))
        controllers = ControllerSettings.of(settings_of_node(settings, CONTROLLER))
        actuators = ActuatorSettings.of(settings_of_node(settings, ACTUATOR))
        secrets = EndSecrets(law=self.law, run_secret=os.urandom(32))
        self.sensor = Sensor(sensors, now, replace(secrets, link_key=state_key))
        self.controller = Controller(
            replace(controllers, emulate_link=False), now, state_key, command_key, self.law
        )
        self.actuator = LockstepActuator(
            replace(actuators, emulate_link=True), now, replace(secrets, link_key=command_key)
        )
        self.encryptor, self.decryptor = self.sensor.encryptor, self.actuator.decryptor
        self.time_ns, self.state_frame, self.command_frame = 0, None, None
        self.command = DriverCommand(SAFE, ())
        self._period_ns = nanoseconds(settings.period)
        self._keys = KeyLink(settings) if parameters.key_bits_per_step else None
        self._exchange_keys(Wake())

    def encrypt(self, state):
        """Run the sensor alone, one period after its last step, and return its frame."""
        while self._keys and self.sensor.announcer.lacks_key:
            self._exchange_keys(self._keys.new_block())
        self.time_ns += self._period_ns
        sent = self._sent_by(self.sensor, lambda: self.sensor.encrypt(state, self.time_ns))
        return sent[0].data if sent else None

    def step(self, state):
        """Return the plant's inputs for this step. A `state` of None is a step with no sample."""
        if state is None:
            self.time_ns += self._period_ns
        self.state_frame = None if state is None else self.encrypt(state)
        self.command_frame = self.state_frame and answer_of(
            self.controller, self.state_frame, self.time_ns
        )
        answer = self.command_frame and self.decryptor.open(self.command_frame)
        for sent in self._sent_by(self.actuator, lambda: self.actuator.step(answer, self.time_ns)):
            if isinstance(sent, DriverCommand):
                self.command = sent
            else:
                self.sensor.handle(sent, self._now)
        return list(self.command.values)

    @property
    def _now(self):
        return Now(self.time_ns, self.time_ns)

    def _sent_by(self, role, action):
        role.now = self._now
        action()
        return role.handle(None, self._now).messages

    def _exchange_keys(self, first):
        waiting = deque([first])
        while waiting:
            message = waiting.popleft()
            if self._keys and isinstance(message, NamedBlockRequest):
                message = self._keys.named_block(message.key_ids)
            for role in (self.sensor, self.actuator):
                waiting += role.handle(message, self._now).messages
