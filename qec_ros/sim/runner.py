"""A whole loop offline: the roles that the nodes run, with a simulated plant, link and keys."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

from qec_ros.ciphers import seal
from qec_ros.clock import nanoseconds
from qec_ros.config.node_shares import settings_of_node
from qec_ros.config.resolve import Loop
from qec_ros.config.robot_settings import (
    ActuatorSettings,
    DriveSettings,
    PlantSettings,
    SensorSettings,
)
from qec_ros.config.role_settings import ControllerSettings, Timing
from qec_ros.config.table import ACTUATOR, CONTROLLER, GUARD, KEY_SOURCE, MUJOCO, PLANT, SENSOR
from qec_ros.errors import InputError, RunError
from qec_ros.faults import FaultCounts
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.account import Account, account_of
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.actuator_timing import actuator_class
from qec_ros.loop.controller import Controller
from qec_ros.loop.guard import Guard
from qec_ros.loop.messages import (
    ActuatorMemory,
    CommandFrame,
    LinkPeers,
    SensorMemory,
    SiteAnnouncement,
    SiteReceipt,
    StateFrame,
    Stop,
)
from qec_ros.loop.role import Ended, Role, last_status
from qec_ros.loop.scorecard import Outcome
from qec_ros.loop.sensor import Sensor
from qec_ros.loop.sources import ArmSource
from qec_ros.loop.trace import TraceWriter
from qec_ros.randomness import random_source
from qec_ros.sim.bodies import Body, LinearJoints, MujocoJoints
from qec_ros.sim.driver import SimulatedDriver
from qec_ros.sim.keys import KeyManagers
from qec_ros.sim.leader import SimulatedLeader
from qec_ros.sim.network import Network, Transit
from qec_ros.sim.plant import PlantRole
from qec_ros.sim.plant_run import PlantRun, plants_settings

_HOP = 0.00025
"""The seconds from one role to the next: about what DDS takes on one machine."""
_LINK_KEY_BYTES = 32


class Runner:
    """Runs a loop on a virtual clock. With a `seed`, the same calls give the same run.

    Args:
        loop: with its gain. An external plant needs a URDF, and is simulated in MuJoCo.
        trace: where the steps are written.
        real_driver: whether an arm is behind a `SimulatedDriver`, in place of the plant that
            `simulator:=mujoco` starts. With a guard it always is.
        sites: whether the sensor and the actuator are at two sites. Their key exchange then
            crosses `link` too.

    Attributes:
        network: the clock, the log, and the way to send the roles a message.
        link: gives each ciphertext frame's delay, beyond any that `emulate_link` adds.
        sensor, controller, actuator, guard, keys, plant: the roles that were last started.
    """

    sensor: Sensor
    controller: Controller
    actuator: Actuator
    guard: Guard | None = None
    keys: KeyManagers | None = None
    plant: PlantRole | SimulatedDriver | SimulatedLeader

    def __init__(
        self,
        loop: Loop,
        trace: TraceWriter | None = None,
        real_driver: bool = False,
        sites: bool = False,
    ) -> None:
        self.loop = loop
        self.settings = settings = loop.settings
        self.link: Transit = lambda frame: 0.0
        self.network = Network(self._transit, settings.use_sim_time)
        self._hop = min(_HOP, settings.command_period / 8)
        self._random = random = random_source(settings.seed, "offline")
        self._state_key, self._command_key = (
            random(_LINK_KEY_BYTES) if settings.authenticate else None for _ in range(2)
        )
        shared = random(_LINK_KEY_BYTES)
        self.law = None
        if settings.cipher == "sealed":
            self.law = seal(settings.cipher_parameters, settings.gain or (), random)
        name = "/" + (settings.namespace or "").lstrip("/")
        self._secrets = EndSecrets(name, None, self.law, shared if sites else None, shared)
        self._sensor_memory, self._actuator_memory = SensorMemory(), ActuatorMemory()
        self._faults: dict[str, FaultCounts] = defaultdict(FaultCounts)
        """By the node's name. A role that is started again goes on counting."""
        self._trace = trace if loop.plant.arm else None
        self.body: Body | None = None
        if loop.plant.is_built_in:
            self.body = LinearJoints(
                settings_of_node(plants_settings(loop), PLANT), loop.plant, trace
            )
        elif loop.plant.arm:
            self.body = MujocoJoints(DriveSettings.of(settings_of_node(settings, MUJOCO)))
        self._starters: dict[str, Callable[[], Role]] = {
            SENSOR: self._new_sensor,
            CONTROLLER: self._new_controller,
            ACTUATOR: self._new_actuator,
        }
        if settings.cipher_parameters.key_bits_per_step:
            self.keys = KeyManagers(settings, self.network.now)
            self.network.add(KEY_SOURCE, self.keys)
        if (settings.guard and loop.plant.arm) or (
            loop.plant.feedback and settings.guard is not False
        ):
            self._starters[GUARD] = self._new_guard
        if not loop.plant.feedback:  # Its two arms are those of the other loops.
            self._start_plant(real_driver)
        for name in self._starters:
            self.start(name)

    def run(self, seconds: float) -> None:
        """Let this much time pass on the clock, or less if the run reaches its `duration`."""
        self.network.run_until(self.network.steady_ns + nanoseconds(seconds))

    def kill(self, name: str) -> None:
        """End a role with no last word. `name` is its node's."""
        self.network.remove(name)
        self._show_peers()

    def stop(self, name: str) -> None:
        """End a role as Ctrl-C would. Time passes while it stops the arm."""
        self.network.tell(name, Stop())
        while name in self.network and not self.network.is_over:
            self.network.run_until(self.network.steady_ns + nanoseconds(self.settings.period))
        self.kill(name)

    def start(self, name: str) -> None:
        """Start the sensor, the controller, the actuator or the guard afresh."""
        self.network.add(name, self._starters[name]())
        self._show_peers()

    def outcome(self) -> Outcome:
        """Return the score so far."""
        source = self.sensor.source
        if isinstance(source, ArmSource):
            return source.run.outcome()
        assert isinstance(self.body, PlantRun)
        return self.body.scorecard.outcome()

    def account(self, ended: Ended | None = None, error: RunError | None = None) -> Account:
        """Return how the run is going, or with `ended` how it went if it ends now, in that way.

        `error` is what `run` has raised, if anything.
        """
        network = self.network
        statuses = network.statuses(Ended.FINISHED if network.is_over else ended)
        if error is not None:
            statuses = network.statuses(Ended.STOPPED)
            failed = replace(
                statuses[network.last_handler], message=error.public, detail=str(error)
            )
            statuses[network.last_handler] = last_status(failed, Ended.FAILED)
        return account_of(statuses, network.silences())

    def events(self) -> Counter[str]:
        """Return the faults that all roles have counted, the killed ones too."""
        return sum((faults.counts for faults in self._faults.values()), Counter())

    def _start_plant(self, real_driver: bool) -> None:
        now, is_guarded = self.network.now, GUARD in self._starters
        if self.body is None:
            if (leader := self.loop.plant.leader) is None or leader.simulated is None:
                raise InputError("plant: a leader needs a trajectory in its simulated section")
            self.plant = SimulatedLeader(leader, self.settings.period, now)
        elif isinstance(self.body, MujocoJoints) and (real_driver or is_guarded):
            self.plant = SimulatedDriver(Timing.of(self.settings), now, self.body)
        else:
            node = PLANT if isinstance(self.body, PlantRun) else MUJOCO
            settings = PlantSettings.of(settings_of_node(self.settings, node))
            self.plant = PlantRole(settings, now, self.body)
        self._faults[PLANT] = self.plant.faults
        self.network.add(PLANT, self.plant)

    def _new_sensor(self) -> Role:
        self.sensor = Sensor(
            SensorSettings.of(settings_of_node(self.settings, SENSOR)),
            self.network.now_of(SENSOR),
            replace(self._secrets, link_key=self._state_key),
            self._faults[SENSOR],
            session=self._new_number(),
            trace=self._trace,
            memory=self._sensor_memory,
        )
        return self.sensor

    def _new_controller(self) -> Role:
        settings = ControllerSettings.of(settings_of_node(self.settings, CONTROLLER))
        keys = self._state_key, self._command_key
        self.controller = Controller(
            settings, self.network.now, *keys, self.law, self._faults[CONTROLLER]
        )
        return self.controller

    def _new_actuator(self) -> Role:
        settings = ActuatorSettings.of(settings_of_node(self.settings, ACTUATOR))
        kind = actuator_class(settings)
        now, secrets = (
            self.network.now_of(ACTUATOR),
            replace(self._secrets, link_key=self._command_key),
        )
        self.actuator = kind(
            settings,
            now,
            secrets,
            self._faults[ACTUATOR],
            self._new_number(),
            self._actuator_memory,
        )
        return self.actuator

    def _new_guard(self) -> Role:
        settings = DriveSettings.of(settings_of_node(self.settings, GUARD))
        self.guard = Guard(settings, self.network.now, self._faults[GUARD])
        return self.guard

    def _new_number(self) -> int:
        return 1 + int.from_bytes(self._random(7), "big")

    def _show_peers(self) -> None:
        """Tell the roles what discovery would."""
        network = self.network
        for name in (SENSOR, ACTUATOR):
            network.tell(name, LinkPeers(int(CONTROLLER in network)))
        network.tell(PLANT, LinkPeers(int(SENSOR in network and ACTUATOR in network)))

    def _transit(self, message: object) -> float | None:
        if isinstance(message, SensorMemory):
            self._sensor_memory = message
        elif isinstance(message, ActuatorMemory):
            self._actuator_memory = message
        if not isinstance(message, (StateFrame, CommandFrame, SiteAnnouncement, SiteReceipt)):
            return self._hop
        delay = self.link(message)
        return None if delay is None else self._hop + delay
