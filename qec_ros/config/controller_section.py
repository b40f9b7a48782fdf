"""The `controller` section, where it holds a linear system and not only a gain."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from qec_ros.config import values
from qec_ros.config.system_section import (
    FRACTION,
    TIMING,
    is_continuous,
    read_transfer_function,
    within_range,
)
from qec_ros.config.table import MAX_STATES, Settings
from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array
from qec_ros.control.linear_law import LinearLaw, pid_law
from qec_ros.control.lqr import kalman_gain, lqr_gain, observer_law
from qec_ros.errors import InputError, named

LAWS = ("state_space", "transfer_function", "pid", "lqg")
_PID_GAINS = {"kp": "p", "ki": "i", "kd": "d"}
"""Our names, and those of ros2_control."""


def controller_kind(section: Mapping[str, Any] | None) -> str | None:
    """Return the one name in the section, if there is a section."""
    if section is None:
        return None
    with named("controller"):
        if len(pairs := values.section(section, ("K", "lqr", "mpc", *LAWS))) != 1:
            raise InputError(f"give either K, lqr or mpc, or one of {', '.join(LAWS)}")
    return next(iter(pairs))


def read_law(settings: Settings, plant: PlantDescription) -> LinearLaw:
    """Return the section's controller in discrete time, from y less its set point to u."""
    readers = dict(zip(LAWS, (_state_space, _transfer_function, _pid, _lqg), strict=True))
    section = settings.controller or {}
    (kind,) = section
    with named("controller"), np.errstate(all="ignore"):
        law = values.entry(section, kind, lambda v: within_range(readers[kind](v, settings, plant)))
        if len(law.D) != plant.inputs:
            raise InputError(f"{kind}: gives {len(law.D)} inputs, but the plant has {plant.inputs}")
    return law


def measured_by(plant: PlantDescription, outputs: int) -> Array:
    """Return the C of y = C x for this many outputs, or refuse a number that the plant can't give.

    An arm gives its joints' position errors, or those and then their velocity errors.
    """
    if not plant.arm:
        measured = np.eye(plant.states) if plant.C is None else plant.C
        if outputs == len(measured):
            return measured
        offered = f"has {len(measured)}" + (", as it has no C" if plant.C is None else "")
    elif outputs in (plant.states // 2, plant.states):
        return np.eye(outputs, plant.states)
    else:
        offered = f"gives {plant.states // 2} positions, or {plant.states} with the velocities"
    raise InputError(f"is for {outputs} measured outputs, but the plant {offered}")


def least_outputs(plant: PlantDescription) -> int:
    """Return the outputs of a built-in plant, or the joints of an arm."""
    if plant.arm:
        return plant.states // 2
    return plant.states if plant.C is None else len(plant.C)


def _state_space(value: object, settings: Settings, plant: PlantDescription) -> LinearLaw:
    pairs = values.section(value, ("A", "B", "C", "D", *TIMING))
    if all(values.is_unset(pairs.get(name)) for name in "ABC"):
        return LinearLaw.static(values.entry(pairs, "D", _array))
    a, b, c = (values.entry(pairs, name, _array) for name in "ABC")
    if len(a) != a.shape[1] or len(a) > MAX_STATES:
        raise InputError(f"A: must be square, with at most {MAX_STATES} rows")
    b = b.T if b.shape == (1, len(a)) else b  # A flat B is the column of a single output.
    if len(b) != len(a) or c.shape[1] != len(a):
        raise InputError(f"A is {len(a)} by {len(a)}, so B needs that many rows, and C columns")
    shape = len(c), b.shape[1]
    d = values.optional(pairs, "D", _array, np.zeros(shape))
    if d.shape != shape and (d.size > 1 or d.any()):
        raise InputError(f"D: must be {shape[0]} by {shape[1]}, to fit C and B")
    return _in_steps(LinearLaw(a, b, c, d + np.zeros(shape)), pairs, settings)


def _transfer_function(value: object, settings: Settings, plant: PlantDescription) -> LinearLaw:
    pairs = values.section(value, (*FRACTION, *TIMING))
    return _in_steps(read_transfer_function(pairs), pairs, settings)


def _in_steps(law: LinearLaw, pairs: Mapping[str, Any], settings: Settings) -> LinearLaw:
    if law.order and is_continuous(pairs, settings.period):
        return within_range(law).sampled(settings.period)
    return law


def _pid(value: object, settings: Settings, plant: PlantDescription) -> LinearLaw:
    pairs = values.section(value, (*_PID_GAINS, "derivative_filter", "gains"))
    m, p = plant.inputs, least_outputs(plant)
    pairing = np.eye(m) if m == p else None  # Each input's own output
    if plant.arm:
        pairing = np.eye(p)[list(plant.arm.driven)]
        if "gains" in pairs:
            if pairs.keys() & _PID_GAINS.keys():
                raise InputError("give either gains, or kp, ki and kd")
            pairs |= values.entry(pairs, "gains", partial(_gains_by_joint, plant.arm.driven_names))
    elif "gains" in pairs:
        raise InputError("gains: is for the joints of an external plant; give kp, ki and kd")
    if all(values.is_unset(pairs.get(name)) for name in _PID_GAINS):
        raise InputError("give at least one of kp, ki and kd")
    read = partial(_pid_gain, (m, p), pairing)
    kp, ki, kd = (values.optional(pairs, name, read, np.zeros((m, p))) for name in _PID_GAINS)
    times = values.optional(pairs, "derivative_filter", partial(_filter_times, m), None)
    if times is not None or not plant.arm or not kd.any():
        return pid_law(kp, ki, kd, np.zeros(m) if times is None else times, settings.period)
    # As in ros2_control, an arm's derivative is its measured velocity.
    kp, ki = np.hstack([kp, kd]), np.hstack([ki, 0 * kd])
    return pid_law(kp, ki, 0 * kp, np.zeros(m), settings.period)


def _gains_by_joint(driven: list[str], value: object) -> dict[str, list[float]]:
    def of_joint(value: object) -> dict[str, float]:
        pairs = values.section(value)
        if others := [name for name in pairs if name not in _PID_GAINS.values()]:
            raise InputError(
                f"{others[0]}: only p, i and d are taken. The integral needs no clamp, as it "
                "follows the input that was applied"
            )
        return {
            k: values.optional(pairs, field, values.number, 0.0) for k, field in _PID_GAINS.items()
        }

    joints = [values.entry(values.section(value, driven), name, of_joint) for name in driven]
    return {name: [gains[name] for gains in joints] for name in _PID_GAINS}


def _pid_gain(shape: tuple[int, int], pairing: Array | None, value: object) -> Array:
    gain = _array(value)
    if gain.shape == shape:
        return gain
    if pairing is not None and gain.shape in ((1, 1), (1, shape[0])):
        return gain.T * pairing
    simpler = "" if pairing is None else f"one number, {shape[0]} numbers, or "
    raise InputError(f"give {simpler}a {shape[0]} by {shape[1]} matrix (inputs by outputs)")


def _filter_times(inputs: int, value: object) -> Array:
    times = np.array(values.numbers(value))
    if len(times) not in (1, inputs) or times.min() < 0:
        raise InputError("must be a time constant in seconds, from 0: one, or one for each input")
    return np.resize(times, inputs)


def _lqg(value: object, settings: Settings, plant: PlantDescription) -> LinearLaw:
    if plant.model is None:
        raise InputError("needs the plant's dynamics; give the plant a urdf")
    names = ("Q", "R", "process_noise", "sensor_noise")
    pairs = values.section(value, names)
    q, r, process, sensor = (values.entry(pairs, name, _array) for name in names)
    with named("sensor_noise"):
        measured = measured_by(plant, sensor.shape[1])
    correction = kalman_gain(plant.model, measured, process, sensor)
    if settings.delay_steps * plant.inputs > MAX_STATES:
        raise InputError(f"can't predict across the {settings.delay_steps} steps of link_delay")
    gain = lqr_gain(plant.model, q, r)
    return observer_law(plant.model, measured, gain, correction, settings.delay_steps)


def _array(value: object) -> Array:
    return np.array(values.matrix(value))
