"""From settings to a loop: the plant's model, the gain, and every value that follows from them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qec_ros.ciphers.bounds import alpha_for_privacy, rounded_gain
from qec_ros.ciphers.parameters import PAD_CIPHERS, WORD_BITS, word_width
from qec_ros.config import values
from qec_ros.config.arm_section import in_namespace, settled_section
from qec_ros.config.controller_section import controller_kind, least_outputs
from qec_ros.config.filtered_loop import (
    check_set_point,
    fast_pole_warning,
    filtered_plant,
    given_law,
    measures_outputs,
    output_bounds,
    with_filters,
)
from qec_ros.config.key_settings import ENDS, check_keys, key_manager
from qec_ros.config.kinds import show
from qec_ros.config.load import load_settings
from qec_ros.config.mpc_section import check_mpc, read_mpc
from qec_ros.config.plant_section import check_dimensions, demo_loop, describe_plant, started
from qec_ros.config.robot_settings import filter_bank_of
from qec_ros.config.sealed_law import Setup, blind_controller, check_site, sealed_side, stored_law
from qec_ros.config.secrecy import refuse_idle_settings
from qec_ros.config.sites import check_leader, resume_within, why_not_split, with_driver_topics
from qec_ros.config.static_gain import bounds_of_gain, stated_gain, static_gain
from qec_ros.config.table import END_SITES, MAX_DELAY_STEPS, TABLE, Settings, Site
from qec_ros.control.arm_design import Link
from qec_ros.control.compiling import CompiledLaw
from qec_ros.control.delay import longest_sample_interval, tolerated_delay
from qec_ros.control.description import PlantDescription
from qec_ros.control.law import Law
from qec_ros.control.linear import Array
from qec_ros.control.linear_law import LinearLaw
from qec_ros.control.mpc import MpcDesign
from qec_ros.control.suited_bounds import (
    Scenario,
    suited_bounds,
    suited_input_limit,
    unreached_input_limit,
)
from qec_ros.errors import InputError, named
from qec_ros.keys.qkd.bell import error_rate
from qec_ros.keys.sealed_folder import SealedSide


@dataclass(frozen=True, eq=False)
class Loop:
    """A loop whose settings fit together. Whether it is stable is for `analysis` to say.

    Attributes:
        settings: with every default and derived value filled in.
        plant: its dimensions, sampled model and initial state.
        law: its matrix and its filters.
        choice: which bounds were chosen for a plant that was given none; else empty.
        asked: the settings as they were given, before anything was filled in.
    """

    settings: Settings
    plant: PlantDescription
    law: Law
    choice: str = ""
    asked: Settings | None = field(default=None, repr=False)

    @property
    def gain(self) -> Array | None:
        """K as it is applied, of shape (inputs, states); None on a side that was not given it."""
        return self.law.gain

    @property
    def closing_gain(self) -> Array | None:
        """The gain on the state of the `delayed_model`: K, and what `mpc` adds for its queue."""
        gain, mpc, model = self.gain, self.law.mpc, self.plant.model
        if gain is None or model is None or mpc is None or not mpc.delay_steps:
            return gain
        return np.hstack([gain @ np.eye(self.plant.states, model.states), mpc.predictor])

    @property
    def compiled(self) -> CompiledLaw | None:
        """How a controller that is more than a gain became one, if that is known."""
        return self.law.compiled

    @property
    def late_steps(self) -> int:
        """The steps from a state to its command's effect: the link's, and the driver's."""
        return self.settings.delay_steps + self.plant.lag_steps

    @property
    def stated_gain(self) -> Array | None:
        """K as it was given or designed, which is what a run's control error is measured from."""
        return None if self.settings.gain is None else np.array(self.settings.gain)

    @property
    def feedback_limit(self) -> tuple[float, ...]:
        """`input_limit` in the unit of K x, which is what the plant's model takes."""
        return self.law.feedback_limit

    @property
    def feedback_ends(self) -> tuple[tuple[float, float], ...]:
        """The low and the high end of each input, in that unit."""
        if self.settings.input_range:
            return self.settings.input_ends
        return tuple((-limit, limit) for limit in self.feedback_limit)


def load_loop(**settings: object) -> Loop:
    """Check a loop's settings, and work out its model, its gain and its bounds.

    Args:
        **settings: any in docs/settings.md, as text, Python values or NumPy arrays. The main ones
            are `config`, the path of a loop file; `plant` and `controller`, each a section or a
            python-control `StateSpace` or `TransferFunction`; `gain`, the K of u = K x, of shape
            (inputs, states); `cipher`; `rate` in Hz; and `link_delay` in seconds.

    Returns:
        The loop, stable or not.

    Raises:
        InputError: a name is unknown, or the values do not fit together.

    Warns:
        UserWarning: bounds were chosen, or the controller has a needlessly fast pole.

    >>> settings = load_loop().settings
    >>> settings.cipher, settings.key_source
    ('sealed', 'bbm92')
    """
    loop = read_loop(settings)
    if not loop.plant.arm:
        for text in filter(None, (*loop.plant.warnings, loop.choice)):
            warnings.warn(text, stacklevel=2)
    return loop


def read_loop(arguments: Mapping[str, object]) -> Loop:
    """As `load_loop`, for a caller that shows the loop's warnings in a way of its own."""
    return resolve(load_settings(arguments))


def resolve(settings: Settings) -> Loop:
    """Check the settings against each other, and fill in what follows from them."""
    refuse_idle_settings(settings)
    if settings.delay_steps > MAX_DELAY_STEPS:
        raise InputError(
            f"link_delay: is {settings.delay_steps:,} steps at this rate, and the limit is "
            f"{MAX_DELAY_STEPS:,}"
        )
    width = word_width(settings.cipher, settings.bandwidth_bits)
    is_chosen = len(WORD_BITS[settings.cipher]) > 1
    loop = _resolved(replace(settings, bandwidth_bits=width if is_chosen else None))
    return replace(loop, settings=with_driver_topics(loop.settings, loop.plant), asked=settings)


def _resolved(settings: Settings) -> Loop:
    if (sealed := sealed_side(settings)) is None:
        return _designed_loop(settings)
    if sealed.design and sealed.design.mpc:
        settings = replace(settings, mpc=sealed.design.mpc)
    if sealed.side in END_SITES:
        loop = _designed_loop(settings)
        check_site(sealed, loop.settings, loop.plant)
        return loop
    if sealed.side == "controller":
        return Loop(*blind_controller(settings, sealed), Law(None))
    return _stored_loop(settings, sealed)


def _setup(settings: Settings, plant: PlantDescription) -> Setup:
    settings = _with_input_range(settings, plant)
    limit = _input_limit(settings, plant)
    if settings.output_bounds and len(settings.output_bounds) == 1:
        settings = replace(settings, output_bounds=settings.output_bounds * least_outputs(plant))
    return Setup(
        replace(settings, inputs=plant.inputs, rows=plant.inputs, input_limit=limit), plant
    )


def _stored_loop(settings: Settings, side: SealedSide) -> Loop:
    """Return the robot's side of a sealed law, with the law that its folder stores."""
    plant = _plant(settings)
    stored = replace(
        load_settings({"sealed_law": settings.sealed_law}), namespace=settings.namespace
    )
    if (
        stored.plant and settings.plant and "gravity" in settings.plant
    ):  # It may have been left out.
        stored = replace(stored, plant={"gravity": settings.plant["gravity"]} | stored.plant)
    is_same_plant = (show(stored.plant), stored.rate) == (show(settings.plant), settings.rate)
    sealed = _setup(stored, plant if is_same_plant else _plant(stored))
    # The sealed input_limit may not fit a plant of another size, which is the better refusal.
    fits = plant.inputs == side.plant_inputs
    wanted = _setup(settings, plant) if fits else Setup(settings, plant)
    stated = stated_gain(settings, side.law.states)
    settings, gain, compiled = stored_law(side, sealed, wanted, stated)
    return _completed(settings, filtered_plant(settings, plant), gain, compiled)


def _designed_loop(settings: Settings) -> Loop:
    settings, plant = _setup(settings, _plant(settings))
    if settings.site in END_SITES and (reason := why_not_split(settings, plant)):
        raise InputError(f"role: this loop would need plaintext between the two sites, as {reason}")
    return (_output_loop if measures_outputs(settings) else _state_loop)(settings, plant)


def _output_loop(settings: Settings, plant: PlantDescription) -> Loop:
    """Return a loop that measures outputs, and filters them for its controller."""
    choice = ""
    if given := given_law(settings, plant):
        outputs = len(given[1])
        if not plant.arm:
            check_set_point(settings, outputs, "outputs")
        has_bounds = settings.output_bounds or settings.state_bounds
        if not has_bounds and (suited := suited_bounds(_scenario(settings), plant, *given)):
            settings = replace(settings, output_bounds=suited)
            choice = _chosen_bounds_note("output_bounds", suited)
        if settings.input_limit is None:
            bounds = output_bounds(settings, plant, outputs)
            limit = suited_input_limit(_scenario(settings), plant, *given, bounds)
            settings = replace(settings, input_limit=limit)
    settings, compiled = with_filters(settings, plant)
    plant = filtered_plant(settings, _warned(plant, fast_pole_warning(settings, plant)))
    gain = compiled.gain if compiled else static_gain(settings, plant)
    return replace(_completed(settings, plant, gain, compiled), choice=choice)


def _state_loop(settings: Settings, plant: PlantDescription) -> Loop:
    """Return a loop that feeds the whole state back through a gain."""
    if not plant.has_states:
        raise InputError(
            "controller: a transfer function has no states to feed back; give a controller on its "
            "outputs, such as a pid or a transfer function"
        )
    if controller_kind(settings.controller) == "mpc":
        mpc = read_mpc(settings, plant)
        settings = replace(settings, mpc=mpc.as_section())
        gain: Array | None = mpc.K
        matrix: Array | None = mpc.matrix
    else:
        gain = matrix = static_gain(settings, plant)
    choice = ""
    if not settings.state_bounds and gain is not None and not plant.arm:
        check_set_point(settings, plant.states, "states")
        if suited := suited_bounds(
            _scenario(settings), plant, LinearLaw.static(gain), np.eye(plant.states)
        ):
            plant = replace(plant, state_bounds=suited)
            choice = _chosen_bounds_note("state_bounds", suited)
    settings = replace(settings, state_bounds=_state_bounds(settings, plant))
    loop = _completed(settings, filtered_plant(settings, plant), matrix, None)
    return replace(loop, choice=choice)


def _scenario(settings: Settings) -> Scenario:
    delay_steps = 0 if settings.mpc else settings.delay_steps  # It predicts across the delay.
    return Scenario(settings.set_point, settings.input_limit, delay_steps)


def _chosen_bounds_note(name: str, suited: tuple[float, ...]) -> str:
    return (
        f"no bounds are given, so {name}:={show(suited).replace(' ', '')} is chosen: two to four "
        "times the peaks of the unencrypted response to its start and set point. A larger step "
        "needs larger ones"
    )


def _with_link(settings: Settings, plant: PlantDescription, gain: Array | None) -> Settings:
    """Refuse a jitter that can't be, and fill in the deadlines that the gain needs."""
    if settings.link_jitter > settings.link_delay:
        raise InputError(
            f"link_jitter: {settings.link_jitter:g} s is more than the link_delay of "
            f"{settings.link_delay:g} s. link_delay is the longest round trip, and link_jitter is "
            "how much shorter one can be"
        )
    most = settings.max_missed_steps
    if plant.arm and not (settings.lockstep or settings.allow_unstable):
        steps = longest_sample_interval(plant, gain, settings.delay_steps, most)
        settings = replace(settings, longest_sample_interval=steps * settings.period)
    if settings.delay_tolerance or settings.link_delay:
        return settings
    if (tolerated := tolerated_delay(plant, gain, most)) is None:
        return settings
    seconds = float(f"{tolerated / settings.rate:.6g}")
    return replace(settings, delay_tolerance=min(seconds, TABLE["delay_tolerance"].most or seconds))


def _warned(plant: PlantDescription, warning: str | None) -> PlantDescription:
    return replace(plant, warnings=(*plant.warnings, warning)) if warning else plant


def _completed(
    settings: Settings, plant: PlantDescription, gain: Array | None, compiled: CompiledLaw | None
) -> Loop:
    """Fill in and check all that is not the law."""
    if mpc := MpcDesign.of_section(settings.mpc) if settings.mpc else None:
        check_mpc(settings, plant.unfiltered or plant, mpc)
    if plant.sensor_noise is not None:
        check_length(
            "plant: sensor_noise", plant.sensor_noise.tolist(), plant.judged, "measured signals"
        )
    settings = replace(
        with_keys(settings),
        plant=settled_section(settings.plant or {}, plant.arm) if plant.arm else settings.plant,
        commands_a_step=plant.arm.commands_a_step(settings.period) if plant.arm else 1,
        gain=None if gain is None else tuple(map(tuple, gain.tolist())),
        gain_bounds=settings.gain_bounds if gain is None else bounds_of_gain(settings, gain),
        use_sim_time=_use_sim_time(settings),
        resume_within=resume_within(settings, plant),
        state_fields=plant.state_fields,
        wait_for_recorder=settings.record is not None,
        rows=len(mpc.scales) if mpc else plant.inputs,
    )
    settings = replace(settings, alpha=_alpha(settings))
    parameters = settings.cipher_parameters
    if gain is not None:
        parameters.checked(gain)
        gain = rounded_gain(parameters, gain)
    if settings.input_limit is None and mpc:
        raise InputError(
            "input_limit: is missing, and mpc plans within it; give it, or input_range"
        )
    if settings.input_limit is None:
        largest = [parameters.gain_bounds] * plant.inputs if gain is None else gain
        limit = unreached_input_limit(largest, settings.state_bounds)
        settings = replace(settings, input_limit=limit)
    _check_safe_command(settings, plant)
    limits = np.divide(settings.input_limit or (), plant.input_per_feedback or 1.0)
    law = Law(gain, filter_bank_of(settings), tuple(limits.tolist()), compiled, mpc)
    return Loop(_with_link(settings, plant, law.gain), plant, law)


def _plant(settings: Settings) -> PlantDescription:
    if settings.site is Site.CONTROLLER and settings.plant is None:
        bounds = settings.state_bounds or values.numbers(demo_loop()["state_bounds"])
        rows = stated_gain(settings, len(bounds))
        if rows is not None:  # The controller's side need not know the plant.
            with named("gain"):
                check_dimensions(len(rows[0]), len(rows))
            states, inputs = len(rows[0]), len(rows)
            known = bounds if len(bounds) == states else None
            return PlantDescription(states, inputs, None, (0.0,) * states, state_bounds=known)
    section = in_namespace(settings.plant, settings.namespace)
    link = Link(settings.delay_steps, settings.link_loss)
    plant = describe_plant(section, settings.period, link)
    check_leader(settings, plant)
    return started(plant, settings)


def _state_bounds(settings: Settings, plant: PlantDescription) -> tuple[float, ...]:
    if not (bounds := settings.state_bounds or plant.state_bounds):
        raise InputError(
            f"state_bounds: is missing; give the largest size that each of the {plant.states} "
            "states can reach, as a list"
        )
    check_length("state_bounds", bounds, plant.states, "states")
    return bounds


def _with_input_range(settings: Settings, plant: PlantDescription) -> Settings:
    """Give each input its pair. `input_limit` is then the larger end, on which bounds rest."""
    if settings.input_range is None:
        return settings
    with named("input_range"):
        if "input_limit" in settings.given:
            raise InputError("give either input_limit or input_range, not both")
        if plant.leader or (plant.arm and plant.arm.is_supervised):
            raise InputError("an arm must be able to brake either way, so give it input_limit")
        ends, count = settings.input_ends, sum(map(len, settings.input_range))
        if count not in (2, 2 * plant.inputs) or any(low >= high for low, high in ends):
            raise InputError(
                f"must be [low, high], or one such pair for each of {plant.inputs} inputs"
            )
    ends *= plant.inputs // len(ends)
    return replace(
        settings, input_range=ends, input_limit=tuple(max(-low, high) for low, high in ends)
    )


def _input_limit(settings: Settings, plant: PlantDescription) -> tuple[float, ...] | None:
    """Return the limit that is given or is the plant's own; None if one is to be chosen."""
    if (limit := settings.input_limit or plant.input_limit) is None:
        return None
    limit = limit * plant.inputs if len(limit) == 1 else limit
    check_length("input_limit", limit, plant.inputs, "inputs")
    return limit


def _check_safe_command(settings: Settings, plant: PlantDescription) -> None:
    command = settings.safe_command
    interface = plant.arm.interface if plant.arm else "effort"
    if interface != "effort":
        if command not in (None, "hold") and (command, interface) != ("zero", "velocity"):
            raise InputError(
                f"safe_command: as a {interface} it would move the arm; leave it out, and the arm "
                "stops where it is"
            )
    elif command == "hold" and not (plant.arm and plant.arm.urdf):
        raise InputError("safe_command: hold needs an external plant with a urdf")
    if isinstance(command, tuple):
        check_length("safe_command", command, plant.inputs, "inputs")
        if not all(
            low <= u <= high for u, (low, high) in zip(command, settings.input_ends, strict=True)
        ):
            name = "input_range" if settings.input_range else "input_limit"
            raise InputError(f"safe_command: is not within {name}")


def with_keys(settings: Settings) -> Settings:
    """Fill in the key source and its error rate, and refuse keys that the cipher can't use."""
    source = settings.key_source or ("bbm92" if settings.cipher in PAD_CIPHERS else "bell")
    settings = replace(settings, key_source=source)
    if settings.amplitudes is not None:
        if "key_error_rate" in settings.given:
            raise InputError("amplitudes: give either amplitudes or key_error_rate, not both")
        with named("amplitudes"):
            rate = TABLE["key_error_rate"].read(round(error_rate(settings.amplitudes), 15))
        settings = replace(settings, key_error_rate=rate)
    check_keys(settings)
    if settings.site is Site.CONTROLLER:
        return settings
    if source == "etsi014":
        if settings.eavesdropper or settings.amplitudes:
            name = "eavesdropper" if settings.eavesdropper else "amplitudes"
            raise InputError(f"{name}: is for simulated keys, not for key_source etsi014")
        for end in (settings.site,) if settings.site in END_SITES else ENDS:
            key_manager(settings.key_managers, end)
    elif settings.key_managers is not None and "key_source" not in settings.given:
        raise InputError(
            "key_source: key_managers is given, so say which to use: etsi014, or a simulated source"
        )
    return settings


def _use_sim_time(settings: Settings) -> bool:
    if "use_sim_time" in settings.given:
        return settings.use_sim_time
    return settings.simulator == "gazebo"


def _alpha(settings: Settings) -> float:
    target = settings.privacy_delta
    if target is None:
        return settings.alpha
    if target >= 1:
        raise InputError("privacy_delta: must be below 1, as 1 guarantees nothing")
    most = alpha_for_privacy(
        target, settings.privacy_zeta, settings.state_bounds, settings.cipher_parameters.word_bits
    )
    if "alpha" not in settings.given:
        with named("privacy_delta"):
            return float(TABLE["alpha"].read(most))
    if settings.alpha > most:
        raise InputError(
            f"alpha: {settings.alpha:g} misses privacy_delta {target:g}, which allows at most "
            f"{most:.6g}; lower alpha or leave it out"
        )
    return settings.alpha


def check_length(name: str, entries: Sequence[float], count: int, what: str) -> None:
    """Refuse a setting that does not have one entry for each of the states or inputs."""
    if len(entries) != count:
        raise InputError(f"{name}: has {len(entries)} entries, but there are {count} {what}")
