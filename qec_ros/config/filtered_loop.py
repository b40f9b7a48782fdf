"""A loop that measures outputs, as a plant with a static gain: its filters count as plant."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from qec_ros.ciphers import CipherParameters, coarse_gain_bounds
from qec_ros.config import values
from qec_ros.config.controller_section import (
    LAWS,
    controller_kind,
    least_outputs,
    measured_by,
    read_law,
)
from qec_ros.config.robot_settings import filter_bank_of
from qec_ros.config.table import MAX_STATES, TABLE, Settings
from qec_ros.control.compiling import CompiledLaw, Demands, compile_law
from qec_ros.control.description import PlantDescription
from qec_ros.control.filter_bank import FilterBank
from qec_ros.control.linear import Array
from qec_ros.control.linear_law import LinearLaw
from qec_ros.errors import InputError, named

_LARGEST_ACCELERATION = 1000.0


def measures_outputs(settings: Settings) -> bool:
    """Tell whether the sensor encrypts y and its filters. Otherwise it takes the whole state."""
    stated = settings.output_bounds or settings.filter_poles
    return controller_kind(settings.controller) in LAWS or bool(stated)


def with_filters(
    settings: Settings, plant: PlantDescription
) -> tuple[Settings, CompiledLaw | None]:
    """Fill in the filters and the vector's bounds, compiling the controller if there is one."""
    compiled = None
    if (given := given_law(settings, plant)) is not None:
        output_bounds(settings, plant, len(given[1]))  # A refusal of these names no controller.
        with named(f"controller: {controller_kind(settings.controller)}"):
            compiled = compiled_law(settings, plant, *given)
        bank = compiled.bank
        settings = replace(settings, gain_bounds=settings.gain_bounds or compiled.gain_bounds)
    else:
        check_plant(plant)
        bank = _stated_bank(settings, plant)
    bounds = output_bounds(settings, plant, bank.outputs)
    of_inputs = feedback_bounds(settings, plant) if bank.poles else ()
    of_vector = TABLE["state_bounds"].read(bank.bounds(bounds, of_inputs))
    filters = replace(settings, filter_poles=bank.poles or None)
    return replace(filters, output_bounds=bounds, state_bounds=of_vector), compiled


def given_law(settings: Settings, plant: PlantDescription) -> tuple[LinearLaw, Array] | None:
    """Return the controller that is to be compiled, if any, and the C of its outputs."""
    if (kind := controller_kind(settings.controller)) not in LAWS:
        return None
    check_plant(plant)
    if settings.gain is not None:
        raise InputError("gain: give either gain or controller, not both")
    law = read_law(settings, plant)
    with named(f"controller: {kind}"):
        measured = measured_by(plant, law.D.shape[1])
    return law, measured


def check_set_point(settings: Settings, count: int, what: str) -> None:
    """Refuse a set point that does not have an entry for each of the states or outputs."""
    if settings.set_point and len(settings.set_point) != count:
        raise InputError(
            f"set_point: has {len(settings.set_point)} entries, but there are {count} {what}"
        )


def filtered_plant(settings: Settings, plant: PlantDescription) -> PlantDescription:
    """Return the plant as the cipher sees it: with the sensor's filters, and less its set point."""
    bank = filter_bank_of(replace(settings, inputs=plant.inputs))
    if bank is None:
        return plant
    p = bank.outputs
    if settings.set_point and plant.arm:
        raise InputError("set_point: is for a built-in plant; an external one has its pose")
    check_set_point(settings, p, "outputs" if settings.output_bounds else "states")
    measured = measured_by(plant, p) if settings.output_bounds else np.eye(p)
    fields = plant.state_fields
    if settings.output_bounds and plant.C is not None:
        fields = tuple(f"y{i}/position" for i in range(p))
    return replace(
        plant,
        states=bank.size,
        outputs=p,
        model=plant.model and bank.around(plant.model, measured),
        initial_state=plant.behind(plant.initial_state, measured, settings.set_point, bank.size),
        drift=plant.behind(plant.drift, measured, settings.set_point, bank.size),
        state_fields=fields,
        process_noise=plant.noise_behind(measured, bank.size),
        other_poses=lambda: [bank.around(model, measured) for model in plant.other_poses()],
        unfiltered=plant,
        are_outputs_measured=bool(settings.output_bounds),
    )


def compiled_law(
    settings: Settings, plant: PlantDescription, law: LinearLaw, measured: Array
) -> CompiledLaw:
    """Compile this law, which acts on the outputs `measured`, for the loop's bounds and link."""

    def cipher(state_bounds: tuple[float, ...], gain_bounds: tuple[float, ...]) -> CipherParameters:
        return replace(
            settings, state_bounds=state_bounds, gain_bounds=gain_bounds
        ).cipher_parameters

    demands = Demands(
        output_bounds(settings, plant, len(measured)),
        feedback_bounds(settings, plant),
        settings.delay_steps,
        settings.law_accuracy,
        MAX_STATES,
        settings.filter_poles,
        None if settings.cipher == "pad" else cipher,
        has_steps=plant.arm is None,
    )
    model = plant.model
    known = None if model is None else LinearLaw(model.A, model.B, measured, 0 * law.D.T)
    return compile_law(law, demands, known)


def _stated_bank(settings: Settings, plant: PlantDescription) -> FilterBank:
    """Return the bank of a side that has only public settings, or a gain on the bank's vector."""
    kind = controller_kind(settings.controller)
    if kind in ("lqr", "mpc") or not (kind or settings.gain or settings.gain_bounds):
        raise InputError(
            "controller: with output_bounds or filters only outputs are measured, and lqr and "
            f"mpc need the whole state; give one of {', '.join(LAWS)}, or on the robot's side the "
            "public settings that `qec check` lists"
        )
    outputs = len(settings.output_bounds or ()) or least_outputs(plant)
    with named("output_bounds"):
        measured_by(plant, outputs)
    bank = FilterBank(outputs, plant.inputs, settings.filter_poles or (), settings.delay_steps)
    if bank.poles and settings.input_limit is None:
        raise InputError(
            "input_limit: is missing, and the filters' bounds follow from it; `qec check` on the "
            "whole loop gives it"
        )
    if bank.size > MAX_STATES:
        raise InputError(f"filter_poles: make {bank.size} words, and the limit is {MAX_STATES}")
    if settings.gain_bounds and len(settings.gain_bounds) != bank.size:
        raise InputError(
            f"gain_bounds: has {len(settings.gain_bounds)} entries, but output_bounds, "
            f"filter_poles and link_delay make {bank.size} words"
        )
    return bank


def check_plant(plant: PlantDescription) -> None:
    """Refuse a plant that a controller on its outputs can't serve."""
    if plant.arm and plant.arm.integral:
        raise InputError("plant: integral: leave it out, and put the integral in the controller")
    if plant.has_feedthrough:
        raise InputError("plant: D: must be zero, as y is measured before u is known")


def feedback_bounds(settings: Settings, plant: PlantDescription) -> tuple[float, ...]:
    """Return a bound on the feedback's share of each input.

    A light joint could be given a vast acceleration, but so wide a bound would cost precision.
    """
    limits = np.array(settings.input_limit)
    if plant.input_per_feedback:
        return coarse_gain_bounds(
            [np.minimum(2 * limits / plant.input_per_feedback, _LARGEST_ACCELERATION)]
        )
    carries_weight = plant.arm and plant.arm.urdf and plant.arm.interface == "effort"
    return tuple((limits * (2 if carries_weight else 1)).tolist())


def output_bounds(settings: Settings, plant: PlantDescription, outputs: int) -> tuple[float, ...]:
    """Return a bound on each output: as given, or else as the state's bounds imply."""
    given = settings.output_bounds or ()
    if len(given) == outputs:
        return given
    if given and len(given) != least_outputs(plant):
        raise InputError(
            f"output_bounds: has {len(given)} entries, but there are {outputs} outputs"
        )
    known = settings.state_bounds or plant.state_bounds or ()
    if len(known) != plant.states:
        raise InputError(
            f"output_bounds: is missing; give the largest size that each of the {outputs} "
            "measured outputs can reach, as a list"
        )
    implied = (np.abs(measured_by(plant, outputs)) @ known).tolist()
    bounds: tuple[float, ...] = TABLE["output_bounds"].read([*given, *implied[len(given) :]])
    return bounds


_NEAR_MINUS_ONE = 0.2
"""Tustin's rule puts a real pole this near from about six times the Nyquist frequency on."""


def fast_pole_warning(settings: Settings, plant: PlantDescription) -> str | None:
    """Warn of a controller's pole that is far too fast for the rate, if it costs words.

    Tustin's rule puts such a pole next to z = −1, where it rings, and the filters must follow it.
    `settings` have their filters filled in.
    """
    given, bank = given_law(settings, plant), filter_bank_of(settings)
    if given is None or bank is None:
        return None
    law, measured = given
    poles = [pole for pole in np.linalg.eigvals(law.A) if _is_too_fast(pole)]
    if not poles:
        return None
    try:
        slower = law.without_poles(_is_too_fast)
        free_poles = replace(settings, filter_poles=None)
        words = compiled_law(free_poles, plant, slower, measured).bank.size
    except (InputError, np.linalg.LinAlgError):
        return None
    if words >= bank.size:
        return None
    named = " and ".join(dict.fromkeys(_pole_name(pole, settings) for pole in poles))
    return (
        f"the controller's pole at {named} is far too fast for a rate of {settings.rate:g} Hz, and "
        f"makes the sensor encrypt {bank.size} words a step. Without it, {words} would do. Remove "
        "it, with control.modred(..., method='matchdc') for example, or design a slower controller"
    )


def _is_too_fast(pole: complex) -> bool:
    return abs(pole + 1) < _NEAR_MINUS_ONE


def _pole_name(pole: complex, settings: Settings) -> str:
    (section,) = (settings.controller or {}).values()
    if not values.optional(values.section(section), "continuous", values.boolean, False):
        return f"z = {pole.real:.4g}"
    if pole == -1:
        return "infinity"
    s = 2 * settings.rate * (pole - 1) / (pole + 1)
    text = f"{s.real:.2g}" + (f" ± {abs(s.imag):.2g}j" if s.imag else "")
    return f"{re.sub(r'e[+]0*', 'e', text)} rad/s"
