"""The one table of settings. Launch arguments, `--help`, parameters and the docs come from it."""

# ruff: noqa: RUF009 (_row returns a dataclass field)
from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field, fields
from typing import Any

from qec_ros.ciphers import CIPHERS, CipherParameters
from qec_ros.ciphers.parameters import MAX_KEY_BITS, PAD_BITS
from qec_ros.config import kinds
from qec_ros.config.kinds import Kind, Setting
from qec_ros.errors import InputError

KEY_SOURCE = "key_source"
SENSOR = "sensor_encryptor"
CONTROLLER = "encrypted_controller"
ACTUATOR = "actuator_decryptor"
PLANT = "arm_plant"
RECORDER = "bag_recorder"
MUJOCO = "mujoco_plant"
GUARD = "effort_guard"
WATCHER = "loop_watcher"


MAX_STATES = 256
MAX_INPUTS = 64
MAX_ROWS = 400
MAX_DELAY_STEPS = 60_000

_ENDS = (SENSOR, ACTUATOR)
_ROLES = (SENSOR, CONTROLLER, ACTUATOR)
_PLANTS = (PLANT, MUJOCO)
_ALL = (KEY_SOURCE, *_ROLES, *_PLANTS, RECORDER, GUARD)


class Site(str, enum.Enum):
    """The part of a loop that one computer runs."""

    ALL = "all"
    ROBOT = "robot"
    CONTROLLER = "controller"
    SENSOR = "sensor"
    ACTUATOR = "actuator"

    __str__ = str.__str__

    def runs(self, node: str) -> bool:
        """Tell whether the sensor's, the controller's or the actuator's node is here."""
        node_of = {Site.SENSOR: SENSOR, Site.CONTROLLER: CONTROLLER, Site.ACTUATOR: ACTUATOR}
        if self in node_of:
            return node == node_of[self]
        return self is Site.ALL or node != CONTROLLER


END_SITES = (Site.SENSOR, Site.ACTUATOR)
"""The sites that have one end of the loop, and not the other."""


def _row(kind: Kind, default: object, description: str, **more: Any) -> Any:
    """Return a field. A `default` of () is unset too, for a list that `load_loop` always fills."""
    row = kind, None if default == () else default, description
    return field(default=default, metadata={"row": row, "more": more})


# fmt: off
@dataclass(frozen=True)
class Settings:
    """A loop's settings. Get them from `load_settings` or `load_loop`, which check them."""

    config: str | None = _row(
        kinds.PATH, None, "YAML loop file with these same names at top level. Arguments "
        "override it.")
    cipher: str = _row(
        kinds.WORD, "sealed", "The cipher. sealed hides the state and the gain, and checks each "
        "answer. ideal and quantized are the paper's, and show a listener the motion.",
        choices=CIPHERS, nodes=_ROLES)
    key_source: str | None = _row(
        kinds.WORD, None, "Where keys come from: simulated Bell pairs, simulated BBM92, or real "
        "key managers. Unset is bell, or bbm92 with pad and sealed.",
        choices=("bell", "bbm92", "etsi014"), nodes=(KEY_SOURCE, *_ENDS))
    key_error_rate: float = _row(
        kinds.SHARE, 0.01, "Chance that a raw key bit differs between the two ends. bbm92 "
        "corrects such errors, at a cost in key, and bell leaves them in.",
        least=0, most=0.5, nodes=(KEY_SOURCE,))
    amplitudes: tuple[complex, ...] | None = _row(
        kinds.COMPLEX_NUMBERS, None, "The simulated pairs' four amplitudes, of |00>, |01>, |10> "
        "and |11>, in place of key_error_rate.", nodes=(KEY_SOURCE,))
    eavesdropper: float = _row(
        kinds.SHARE, 0.0, "Share of the pairs that a simulated listener measures and resends.",
        least=0, most=1, nodes=(KEY_SOURCE,))
    key_bits: int = _row(
        kinds.INTEGER, 4, "Key bits per state and step, for ideal and quantized.",
        unit="bit", least=1, most=MAX_KEY_BITS, nodes=_ROLES)
    bandwidth_bits: int | None = _row(
        kinds.INTEGER, None, "Bits per ciphertext word. For sealed 12 to 61, and unset is 61; each "
        "state takes as much key a step. For quantized 2 to 48, and unset is 16.",
        unit="bit", least=2, most=PAD_BITS, nodes=_ROLES)
    alpha: float = _row(
        kinds.NUMBER, 1.0, "The paper's privacy parameter, for quantized. A smaller one hides "
        "the keys better, and adds control error.", least=1e-12, most=1, nodes=_ENDS)
    privacy_delta: float | None = _row(
        kinds.SHARE, None, "For quantized: a key-privacy target below 1, from which alpha is "
        "derived.",
        above=0, most=1)
    privacy_zeta: float = _row(
        kinds.NUMBER, 1.0, "How far apart two keys may be for privacy_delta to cover them.",
        above=0)
    state_bounds: tuple[float, ...] = _row(
        kinds.NUMBERS, (), "Bound on the size of each state. A state past it saturates. Unset is "
        "chosen for the plant.", least=1e-12, most=1e12, nodes=(*_ROLES, PLANT))
    output_bounds: tuple[float, ...] | None = _row(
        kinds.NUMBERS, None, "Public bound on the size of each measured output, less its set "
        "point: one number, or one per output. state_bounds then follows from it.",
        least=1e-12, most=1e9, nodes=(SENSOR, PLANT))
    set_point: tuple[float, ...] | None = _row(
        kinds.NUMBERS, None, "Where each measured output of a built-in plant is to go, until the "
        "topic set_point says otherwise. Unset is zero.",
        least=-1e12, most=1e12, nodes=(*_ENDS, PLANT))
    initial_state: tuple[float, ...] | None = _row(
        kinds.NUMBERS, None, "Where a built-in plant starts. It overrides the plant section's "
        "initial_state. With neither, a plant with a set_point or a load starts at rest, and any "
        "other with its first state at 1.",
        nodes=(PLANT,))
    filter_poles: tuple[float, ...] | None = _row(
        kinds.NUMBERS, None, "The poles of the sensor's public filters, which each output and "
        "input passes. They set the anti-windup. Unset is chosen for the controller.",
        least=0, most=0.99999, nodes=(*_ENDS, PLANT))
    law_accuracy: float = _row(
        kinds.SHARE, 0.001, "A controller is refused if rounding would leave its inputs "
        "further off than this share of their limit, in rms.", above=0, most=1)
    gain: tuple[tuple[float, ...], ...] | None = _row(
        kinds.MATRIX, None, "The gain K of u = K x, row by row, in place of the controller "
        "section.",
        nodes=(CONTROLLER,))
    lock_gain: bool = _row(
        kinds.BOOLEAN, True, "Refuse changes to the gain of the running controller. With false, "
        "whoever reaches its parameters can set the gain. A sealed law is always locked.",
        nodes=(CONTROLLER,))
    gain_bounds: tuple[float, ...] | None = _row(
        kinds.NUMBERS, None, "Public bound on the size of each column of the gain. Unset rounds "
        "the gain's own up to powers of two.", least=1e-30, most=1e30, nodes=_ROLES)
    input_limit: tuple[float, ...] | None = _row(
        kinds.NUMBERS, None, "The actuator clamps each input to this size: one number, or one per "
        "input. Unset is 100 V for the paper's arm, the URDF's limits for an arm, and for your own "
        "model a limit that the loop does not reach. For an interface of velocity or position it "
        "limits the speed, and unset is max_speed.", above=0, nodes=(*_ENDS, PLANT, GUARD))
    input_range: tuple[tuple[float, ...], ...] | None = _row(
        kinds.MATRIX, None, "In place of input_limit, for a pump or a rotor: one [low, high] pair, "
        "or one per input.", nodes=(ACTUATOR, PLANT, GUARD))
    max_missed_steps: int = _row(
        kinds.INTEGER, 10, "After this many steps with no good command, the actuator sends the "
        "safe command. A command that is this much overdue is stale.",
        unit="steps", least=1, most=100_000, nodes=(*_ENDS, *_PLANTS, GUARD))
    safe_command: str | tuple[float, ...] | None = _row(
        kinds.SAFE_COMMAND, None, "What the actuator sends when it has no good command. Unset is "
        "zero, or hold for an arm with a URDF.", nodes=(ACTUATOR, *_PLANTS, GUARD))
    resume_within: float = _row(
        kinds.NUMBER, 2.0, "An arm's order is dropped once it has waited this long in all, as for "
        "a link that is down or a joint that is blocked. For a leader the default is 0.5, and "
        "the follower is then disengaged.", unit="s", least=0.01, most=3600, nodes=_ENDS)
    rate: float = _row(
        kinds.NUMBER, 100.0, "Steps a second.",
        unit="Hz", least=0.01, most=100_000, nodes=(*_ENDS, *_PLANTS, GUARD))
    duration: float = _row(
        kinds.NUMBER, 0.0, "Plant time to run for; 0 runs until stopped.",
        unit="s", least=0, most=1e9, nodes=(*_ENDS, PLANT))
    lockstep: bool = _row(
        kinds.BOOLEAN, False, "The plant waits for each command, and not for the clock.",
        nodes=(*_ROLES, *_PLANTS))
    seed: int | None = _row(
        kinds.INTEGER, None, "Makes keys, rounding and noise repeatable, and so not secret. Unset "
        "uses the system's secure generator.",
        least=0, most=2**63 - 1, nodes=(KEY_SOURCE, *_ROLES, PLANT))
    allow_unstable: bool = _row(
        kinds.BOOLEAN, False, "Run a loop that the analysis says is unstable.")
    trace: str | None = _row(
        kinds.PATH, None, "New CSV file for each state and the input then applied, in plaintext.",
        nodes=(SENSOR, PLANT))
    record: str | None = _row(
        kinds.PATH, None, "New folder for a rosbag2 recording of the encrypted topics.",
        nodes=(RECORDER,))
    role: str = _row(
        kinds.WORD, "all", "Which side of the link to start. robot is the sensor and the actuator "
        "on one computer.",
        choices=("all", "robot", "controller", *END_SITES), nodes=(*_ROLES, KEY_SOURCE, PLANT))
    link_domain: int | None = _row(
        kinds.INTEGER, None, "A separate ROS domain for the ciphertext and the controller. A split "
        "loop needs one. The robot's own domain is then kept on its machine.",
        least=0, most=232, nodes=_ALL)
    link_peers: tuple[str, ...] | None = _row(
        kinds.NAMES, None, "Addresses of the link's other machines. They are looked for on "
        "link_domain alone.", nodes=(*_ROLES, RECORDER))
    robot_peers: tuple[str, ...] | None = _row(
        kinds.NAMES, None, "With link_domain: addresses of other machines in the robot's own "
        "domain, such as a driver's. This opens the plaintext topics to the network.", nodes=_ALL)
    authenticate: bool = _row(
        kinds.BOOLEAN, True, "Tag every frame, and drop those whose tag is wrong.", nodes=_ROLES)
    link_keys: str | None = _row(
        kinds.PATH, None, "Folder made by `qec link-keys`, for two machines. Unset makes "
        "throwaway link keys.", nodes=_ROLES)
    key_stretch: int = _row(
        kinds.INTEGER, 1, "Above 1, ChaCha20 makes this many key bits of each delivered bit, for "
        "slow links. The secrecy is then computational.", least=1, most=10_000, nodes=_ENDS)
    key_link_rate: float | None = _row(
        kinds.NUMBER, None, "Secret key that the QKD link delivers, for `qec check` to compare "
        "with the loop's need.", unit="bit/s", above=0)
    simulator: str = _row(
        kinds.WORD, "none", "A physics simulator to start for an external plant with a URDF. "
        "With no config and no plant, it moves the desk arm that comes with the package.",
        choices=("none", "mujoco", "gazebo"))
    gui: bool = _row(
        kinds.BOOLEAN, False, "Open the simulator's window.", nodes=(MUJOCO,))
    joint_states_topic: str | None = _row(
        kinds.ROS_NAME, None, "Remaps joint_states to a real robot's own topic.")
    effort_commands_topic: str | None = _row(
        kinds.ROS_NAME, None, "Remaps effort_commands to a real robot's own topic.")
    respawn: bool = _row(
        kinds.BOOLEAN, True, "Start a node again when it is killed. A plant never is.")
    executor: str = _row(
        kinds.WORD, "fast", "How nodes wait for messages: on a wait set of their own, or in "
        "rclpy's stock executor.", choices=("fast", "stock"), nodes=_ALL)
    namespace: str | None = _row(
        kinds.ROS_NAME, None, "ROS namespace of every node and topic.")
    use_sim_time: bool = _row(
        kinds.BOOLEAN, False, "Follow the /clock topic, and not the system clock.",
        nodes=(*_ENDS, PLANT, GUARD))
    log_level: str = _row(
        kinds.WORD, "info", "The least severe log messages to show.",
        choices=("debug", "info", "warn", "error", "fatal"))
    plant: dict[str, Any] | None = _row(
        kinds.PLANT_SECTION, None, "The plant, of type arm, linear, external or leader. Unset is "
        "the paper's arm.", nodes=(*_ENDS, *_PLANTS, GUARD))
    controller: dict[str, Any] | None = _row(
        kinds.CONTROLLER_SECTION, None, "One of K, lqr, mpc, pid, lqg, state_space and "
        "transfer_function. Unset is an LQR gain.")
    key_managers: dict[str, Any] | None = _row(
        kinds.SECTION, None, "For etsi014: the sensor's and the actuator's key manager.",
        nodes=_ENDS)
    inputs: int | None = _row(
        kinds.INTEGER, None, "The number of the plant's inputs.",
        least=1, most=MAX_INPUTS, nodes=_ROLES, derived=True)
    rows: int | None = _row(
        kinds.INTEGER, None, "The number of rows of the controller's matrix.",
        least=1, most=MAX_ROWS, nodes=_ROLES, derived=True)
    mpc: dict[str, Any] | None = _row(
        kinds.SECTION, None, "For a controller of mpc: the problem that the actuator solves.",
        nodes=(ACTUATOR,), derived=True)
    commands_a_step: int = _row(
        kinds.INTEGER, 1, "An arm's command_rate over rate.",
        least=1, nodes=(*_ENDS, MUJOCO, GUARD), derived=True)
    state_fields: tuple[str, ...] | None = _row(
        kinds.NAMES, None, "Where each state of a built-in plant is in joint_states, as "
        "joint/field.", nodes=(SENSOR,), derived=True)
    wait_for_recorder: bool = _row(
        kinds.BOOLEAN, False, "Send no frame until the recorder listens.",
        nodes=(SENSOR,), derived=True)
    link_delay: float = _row(
        kinds.NUMBER, 0.0, "The longest round trip that the loop is built for. Each command is "
        "applied this long after its sample; with 0, as it arrives.",
        unit="s", least=0, most=60, nodes=(*_ROLES, *_PLANTS, GUARD))
    link_loss: float = _row(
        kinds.SHARE, 0.0, "The share of steps that the link loses, over both hops together.",
        least=0, most=0.99, nodes=_ROLES)
    link_jitter: float = _row(
        kinds.NUMBER, 0.0, "An emulated round trip is up to this much shorter than link_delay.",
        unit="s", least=0, most=60, nodes=(CONTROLLER, ACTUATOR))
    emulate_link: bool = _row(
        kinds.BOOLEAN, False, "Delay and lose this run's own frames, as link_delay, link_jitter "
        "and link_loss say.", nodes=(CONTROLLER, ACTUATOR))
    delay_tolerance: float | None = _row(
        kinds.NUMBER, None, "With no link_delay, a round trip that stays longer than this gives "
        "the safe command. Unset follows from the delay margin, where gain and plant are known.",
        unit="s", above=0, most=60, nodes=_ENDS)
    world: str | None = _row(
        kinds.PATH, None, "The SDF world that Gazebo puts the arm in. Unset is an empty one.")
    guard: bool | None = _row(
        kinds.BOOLEAN, None, "Start effort_guard, which stops the arm if the actuator dies. Unset "
        "starts it for a driver that takes efforts or velocities, and for force feedback.")
    guarded_efforts_topic: str | None = _row(
        kinds.ROS_NAME, None, "The same as effort_commands_topic with guard:=true. If both topics "
        "are set, the guard copies each command to this one.")
    sealed_law: str | None = _row(
        kinds.PATH, None, "This side's folder from `qec seal`, which also gives its other "
        "settings. Unset seals afresh, on one machine.", nodes=_ROLES)
    longest_sample_interval: float | None = _row(
        kinds.NUMBER, None, "An external plant's loop does not run while its joint states are "
        "further apart than this.", unit="s", above=0, nodes=(SENSOR,), derived=True)
    should_settle: bool = _row(
        kinds.BOOLEAN, False, "A built-in plant that ends far from rest has failed, as duration "
        "is long enough for it to settle.", nodes=(PLANT,), derived=True)
    follower_states_topic: str | None = _row(
        kinds.ROS_NAME, None, "For a leader: the follower's own joint_states. Unset is "
        "joint_states beside set_point_topic.")
    set_point_topic: str | None = _row(
        kinds.ROS_NAME, None, "For a leader: remaps set_point to the follower's own topic.")
    # fmt: on

    given: frozenset[str] = field(default=frozenset(), compare=False)
    """The names that the user set, in the loop file or as arguments."""

    @property
    def period(self) -> float:
        """Seconds a step."""
        return 1 / self.rate

    @property
    def site(self) -> Site:
        """Which part of the loop this computer runs. The setting calls that its role."""
        return Site(self.role)

    @property
    def command_period(self) -> float:
        """Seconds between commands to the driver."""
        return self.period / self.commands_a_step

    @property
    def delay_steps(self) -> int:
        """The command for step t is applied at step t + `delay_steps`."""
        return math.ceil(self.link_delay * self.rate - 1e-9)

    @property
    def timeout(self) -> float:
        """Seconds with no good command until the safe command."""
        return self.max_missed_steps / self.rate

    @property
    def input_ends(self) -> tuple[tuple[float, float], ...]:
        """The low and the high end of each input. As a ROS parameter, `input_range` is flat."""
        if self.input_range is None:
            return tuple((-limit, limit) for limit in self.input_limit or ())
        ends = [end for row in self.input_range for end in row]
        return tuple(zip(ends[::2], ends[1::2], strict=False))

    @property
    def longest_age(self) -> float:
        """Seconds after which a frame is stale."""
        return (self.delay_steps + self.max_missed_steps) / self.rate

    @property
    def longest_way(self) -> float:
        """Seconds from a sample to its command. With no `link_delay`, the most that is accepted."""
        return self.delay_steps / self.rate or self.timeout

    @property
    def steps(self) -> int | None:
        """The steps in `duration`, or None to run until stopped."""
        return max(1, round(self.duration * self.rate)) if self.duration else None

    @property
    def delivered_key_error_rate(self) -> float:
        """The chance that a key bit differs once delivered: only `bell` leaves errors in."""
        return self.key_error_rate if self.key_source == "bell" and self.cipher != "plain" else 0.0

    @property
    def public_parameters(self) -> CipherParameters | None:
        """Those that the controller is given; None with `sealed`, whose bounds are secret."""
        return None if self.cipher == "sealed" else self.cipher_parameters

    @property
    def cipher_parameters(self) -> CipherParameters:
        """The parameters of the cipher."""
        gain_bounds = self.gain_bounds
        if gain_bounds is None and self.cipher == "sealed":  # A node's share has the scale in it.
            gain_bounds = (1.0,) * len(self.state_bounds)
        if gain_bounds is None or self.rows is None:
            raise InputError("gain_bounds: not known yet; resolve the settings with load_loop")
        return CipherParameters(
            self.cipher,
            self.state_bounds,
            gain_bounds,
            self.rows,
            self.key_bits,
            self.bandwidth_bits,
            self.alpha,
        )


TABLE = {
    row.name: Setting(row.name, *row.metadata["row"], **row.metadata["more"])
    for row in fields(Settings)
    if row.metadata
}
USER_SETTINGS = {name: row for name, row in TABLE.items() if not row.derived}

PUBLIC_SETTINGS = (
    *("cipher", "key_bits", "bandwidth_bits", "alpha", "state_bounds", "gain_bounds", "rate"),
    *("link_delay", "link_loss", "max_missed_steps", "delay_tolerance", "inputs"),
)
"""The settings that the sensor gives in its diagnostics, for the readers of a recording."""
