"""What the listener knows beside the ciphertext: the public settings, and perhaps the plant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.parameters import PAPER_CIPHERS
from qec_ros.config.controller_section import controller_kind
from qec_ros.config.filtered_loop import measures_outputs
from qec_ros.config.kinds import show
from qec_ros.config.load import load_settings
from qec_ros.config.plant_section import describe_plant
from qec_ros.config.resolve import Loop, resolve
from qec_ros.config.secrecy import idle_settings
from qec_ros.config.table import TABLE, Settings, Site
from qec_ros.control.delay import delayed_radius
from qec_ros.control.linear import Array, LinearModel
from qec_ros.errors import InputError
from qec_ros.loop.frames import settings_digest
from qec_ros.recording.traffic import Traffic

_ANNOUNCED = ("alpha", "state_bounds", "gain_bounds", "rate", "link_delay", "link_loss")
_CLOSED_LOOP = frozenset(("config", "plant", "controller", "gain", "sealed_law"))
_NEEDED = {
    "quantized": ("alpha", "state_bounds", "gain_bounds"),
    "pad": ("state_bounds", "gain_bounds"),
}


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The public side of a loop.

    Attributes:
        model, gain: those of the loop that was given, or else of the default loop, if they fit.
        loop_given: whether the user has described the loop.
        scales_agree: whether the bounds match the checksum in the frames.
        delay_steps: how much later than its state an input is applied.
        names: of the encrypted signals, if the user has described the loop.
    """

    parameters: CipherParameters
    period: float
    model: LinearModel | None
    gain: Array | None
    loop_given: bool
    scales_agree: bool
    warnings: list[str]
    delay_steps: int = 0
    names: tuple[str, ...] = ()


def gather_knowledge(traffic: Traffic, arguments: Mapping[str, object]) -> Knowledge:
    """Take each setting from the frames, else the user, else the diagnostics, else the default."""
    layout, warnings = traffic.layout, list[str]()
    settings = given = _with_stored_law(load_settings(arguments))
    loop_given = bool(settings.given & _CLOSED_LOOP)
    settings = _with_announced(_with_wire(settings, traffic, warnings), traffic, warnings)
    stated = settings.given | ({"alpha"} if settings.privacy_delta else set())
    if "rate" not in stated:
        settings = replace(settings, rate=_rate_seen(traffic))
    is_mpc = controller_kind(given.controller) == "mpc"
    filtered = _filtered_loop(settings, given) if measures_outputs(given) or is_mpc else None
    plant = filtered.plant if filtered else describe_plant(settings.plant, settings.period)
    rows = filtered.settings.rows if filtered else plant.inputs
    fits = (plant.states, rows) == (layout.states, layout.inputs)
    if not fits and (filtered or settings.plant is not None):
        raise InputError(
            f"plant: has {plant.states} states and {rows} inputs, but the bag's loop has "
            f"{layout.states} and {layout.inputs}"
        )
    gain = None
    if fits:
        has_gain = bool(settings.gain or settings.controller or plant.controller)
        bounds = None if has_gain else settings.gain_bounds or (1.0,) * layout.states
        role = "all" if has_gain else "robot"
        loop = filtered or resolve(replace(_without_keys(settings), role=role, gain_bounds=bounds))
        gain_bounds = settings.gain_bounds or loop.settings.gain_bounds
        settings, gain = replace(loop.settings, gain_bounds=gain_bounds), loop.law.matrix
    if assumed := [name for name in _NEEDED.get(layout.cipher, ()) if name not in stated]:
        if not fits and assumed != ["alpha"]:
            raise InputError(
                f"the bag has no diagnostics from the sensor, so give {', '.join(assumed)} as "
                "name:=value, or the loop file with config:=FILE"
            )
        values = ", ".join(f"{name}:={show(getattr(settings, name))}" for name in assumed)
        warnings.append(f"the bag has no diagnostics from the sensor, so this assumes {values}")
    parameters = _parameters(settings, traffic)
    scales = (*parameters.gain_bounds, *(parameters.state_bounds if layout.cipher == "pad" else ()))
    agree = layout.cipher not in _NEEDED or settings_digest(*scales) == layout.settings_digest
    if not agree:
        changed = "gain_bounds or state_bounds" if layout.cipher == "pad" else "gain_bounds"
        warnings.append(f"the frames were made with other {changed}, so the gain can't be scaled")
    model = _model_of_vector(filtered) if filtered else plant.model if fits else None
    names = plant.vector_names if fits and loop_given else ()
    period, delay_steps = settings.period, settings.delay_steps
    return Knowledge(
        parameters, period, model, gain, loop_given, agree, warnings, delay_steps, names
    )


def _with_stored_law(settings: Settings) -> Settings:
    """State the law of a robot's sealed folder as a plain gain, so that none is designed."""
    if settings.sealed_law is None or settings.site is not Site.ROBOT:
        return settings
    stored = resolve(replace(_without_keys(settings), sealed_law=settings.sealed_law)).settings
    if stored.mpc:
        return replace(settings, state_bounds=stored.state_bounds)
    names = ("gain", "state_bounds", "gain_bounds", "output_bounds", "filter_poles")
    law = {name: getattr(stored, name) for name in names}
    return replace(settings, **law, controller=None, given=settings.given | {"state_bounds"})


def _filtered_loop(settings: Settings, given: Settings) -> Loop:
    """Resolve a loop that measures outputs. The bounds announced are its vector's, not its own."""
    robot_settings = replace(
        settings, state_bounds=given.state_bounds, given=given.given, role="robot"
    )
    return resolve(_without_keys(robot_settings))


def _model_of_vector(loop: Loop) -> LinearModel | None:
    """Return how the encrypted vector moves. The plant's own state is regressed on it."""
    from scipy.linalg import solve_discrete_lyapunov

    model, n = loop.plant.model, loop.plant.states
    if (
        loop.law.mpc
        or model is None
        or loop.gain is None
        or delayed_radius(model, loop.gain, 0) >= 1
    ):
        return None
    closed = model.A + model.B @ loop.gain @ np.eye(n, model.states)
    pushes = np.column_stack([model.B, loop.plant.initial_state])
    moment = solve_discrete_lyapunov(closed, pushes @ pushes.T)
    own_state = np.linalg.lstsq(moment[:n, :n], moment[:n, n:], rcond=None)[0].T
    return LinearModel(model.A[:n, :n] + model.A[:n, n:] @ own_state, model.B[:n])


def _with_wire(settings: Settings, traffic: Traffic, warnings: list[str]) -> Settings:
    layout = traffic.layout
    wire: dict[str, Any] = {"cipher": layout.cipher}
    if layout.cipher in PAPER_CIPHERS:
        wire["key_bits"] = layout.key_bits
    if layout.cipher in ("quantized", "sealed"):
        wire["bandwidth_bits"] = layout.word_bits
    if layout.cipher != "quantized":
        wire["privacy_delta"] = None
    for name in sorted(settings.given & {*wire} - {"privacy_delta"}):
        if getattr(settings, name) != wire[name]:
            warnings.append(f"the frames say that {name} is {wire[name]}, so that is used")
    return replace(settings, **wire)


def _with_announced(settings: Settings, traffic: Traffic, warnings: list[str]) -> Settings:
    taken: dict[str, Any] = {}
    for name in (name for name in _ANNOUNCED if name in traffic.announced):
        try:
            value = TABLE[name].read(traffic.announced[name])
        except InputError:
            value = None
        if value is None or (name.endswith("bounds") and len(value) != traffic.layout.states):
            warnings.append(f"the sensor's diagnostics give no usable {name}")
        elif name not in settings.given:
            taken[name] = value
        elif getattr(settings, name) != value:
            given = show(getattr(settings, name))
            warnings.append(f"{name} is taken as {given}, though the sensor said {show(value)}")
    if "alpha" in taken:
        settings = replace(settings, privacy_delta=None)
    return replace(settings, **taken, given=settings.given | {*taken})


def _without_keys(settings: Settings) -> Settings:
    """Drop what only running the loop needs: a listener has no key source, nor its files."""
    keys = {"key_source": "bbm92", "key_managers": None, "amplitudes": None, "sealed_law": None}
    settings = replace(
        settings, given=settings.given - idle_settings(settings.cipher), lock_gain=True
    )
    return replace(settings, **keys)  # type: ignore[arg-type]


def _rate_seen(traffic: Traffic) -> float:
    """Return the steps a second of plant time, from the first frames' stamps."""
    states = next(states for states, _ in traffic.batches() if len(states))
    gaps = np.diff(states["sample_time_ns"].astype(float))[np.diff(states["step"]) == 1]
    if not (gaps > 0).any():
        return Settings().rate
    return float(np.clip(float(f"{1e9 / np.median(gaps[gaps > 0]):.4g}"), 0.01, 100_000))


def _parameters(settings: Settings, traffic: Traffic) -> CipherParameters:
    layout = traffic.layout
    ones = (1.0,) * layout.states
    scaled = layout.cipher in _NEEDED
    if scaled and len(settings.state_bounds) != layout.states:
        raise InputError(f"state_bounds: needs {layout.states} entries for the bag's loop")
    return replace(
        settings,
        state_bounds=settings.state_bounds if len(settings.state_bounds) == len(ones) else ones,
        gain_bounds=settings.gain_bounds if scaled else ones,
        inputs=layout.inputs,
        rows=layout.inputs,
    ).cipher_parameters
