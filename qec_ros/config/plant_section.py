"""The `plant` section of a loop file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from qec_ros.config import values
from qec_ros.config.leader_section import plant_type, read_robot_plant
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.system_section import FRACTION, TIMING, is_continuous, read_transfer_function
from qec_ros.config.table import MAX_INPUTS, MAX_STATES, Settings
from qec_ros.control.arm_design import NO_LINK, Link
from qec_ros.control.description import PlantDescription, SignalNames, names_or_numbers
from qec_ros.control.linear import Array, LinearModel, MotorArm
from qec_ros.control.lqr import weight_matrix
from qec_ros.control.robot_models import describe_arm, describe_leader
from qec_ros.control.robots import Arm, Leader
from qec_ros.control.teleoperation import FeedbackPlant
from qec_ros.environment import share_path
from qec_ros.errors import InputError, named

_ARM_FIELDS = ("joint/position", "joint/velocity", "joint/effort")
_NAMES = ("state_names", "input_names", "output_names")
_LONGEST_NAME = 60
NOISES = ("process_noise", "sensor_noise")


def describe_plant(
    section: Mapping[str, Any] | None, period: float, link: Link = NO_LINK
) -> PlantDescription:
    """Check a `plant` section (None is the default arm), and sample it every `period` seconds."""
    robot = read_robot_plant(section)
    with named("plant"):
        if isinstance(robot, Arm):
            plant = describe_arm(robot, period, link)
        elif isinstance(robot, Leader):
            plant = describe_leader(robot)
        elif isinstance(robot, FeedbackPlant):
            n, m = len(robot.leader.follower_joints), len(robot.leader.joints)
            plant = PlantDescription(n, m, None, (0.0,) * n, feedback=robot)
        else:
            plant = (_arm if plant_type(section) == "arm" else _linear)(section or {}, period)
        check_dimensions(plant.states, plant.inputs)
    return plant


def check_dimensions(states: int, inputs: int) -> None:
    """Refuse more states or inputs than the limits."""
    if states > MAX_STATES or inputs > MAX_INPUTS:
        raise InputError(
            f"{states} states and {inputs} inputs are past the limits of {MAX_STATES} states "
            f"and {MAX_INPUTS} inputs"
        )


def started(plant: PlantDescription, settings: Settings) -> PlantDescription:
    """Return the plant at its start. With none stated, a set point or a load finds it at rest."""
    is_driven = any(settings.set_point or ()) or any(plant.drift or ())
    if settings.initial_state is None and plant.is_start_assumed and is_driven:
        return _from_state(plant, (0.0,) * plant.states)
    return _from_state(plant, settings.initial_state)


def _from_state(
    plant: PlantDescription, initial_state: tuple[float, ...] | None
) -> PlantDescription:
    if initial_state is None:
        return plant
    if plant.arm:
        raise InputError("initial_state: is for a built-in plant; a real one starts where it is")
    if not plant.has_states:
        raise InputError(
            "initial_state: a transfer function has no states, and starts at rest; give the plant "
            "in state-space form"
        )
    if len(initial_state) != plant.states:
        raise InputError(
            f"initial_state: has {len(initial_state)} entries, but there are {plant.states} states"
        )
    return replace(plant, initial_state=initial_state, is_start_assumed=False)


@cache
def demo_loop() -> dict[str, Any]:
    """Return the loop file of the paper's arm, which a user who states no plant gets."""
    return read_loop_file(share_path("config/arm.yaml"))


def _arm(section: Mapping[str, Any], period: float) -> PlantDescription:
    """The demo's bounds and input limit are for its own motor, and no other."""
    demo = demo_loop()
    constants = [field.name for field in fields(MotorArm)]
    pairs = {name: demo["plant"][name] for name in constants}
    demos_arm = MotorArm(*map(values.number, pairs.values()))
    pairs |= values.section(section, (*demo["plant"], "initial_state", "C", "load", *NOISES))
    arm = MotorArm(*(values.entry(pairs, name, values.number) for name in constants))
    plant = _built_in(arm.sampled(period), pairs, _ARM_FIELDS)
    plant = replace(plant, controller=demo["controller"])
    if arm != demos_arm:
        return plant
    bounds, limit = (values.numbers(demo[name]) for name in ("state_bounds", "input_limit"))
    return replace(plant, state_bounds=bounds, input_limit=limit)


def _linear(section: Mapping[str, Any], period: float) -> PlantDescription:
    if section.keys() & set(FRACTION):
        return _transfer_function(section, period)
    pairs = values.section(
        section, ("type", *TIMING, *"ABCD", "initial_state", "load", *NOISES, *_NAMES)
    )
    a, b = values.entry(pairs, "A", values.matrix), values.entry(pairs, "B", values.matrix)
    if len(b) == 1 and len(b[0]) == len(a):  # A flat B is the column of a single input.
        b = tuple((entry,) for entry in b[0])
    check_dimensions(len(a), len(b[0]))
    if is_continuous(pairs, period):
        model = LinearModel.sampled(a, b, period)
    else:
        model = LinearModel.discrete(a, b)
    plant = _built_in(model, pairs, tuple(f"x{i}/position" for i in range(model.states)))
    counts = plant.states, plant.inputs, plant.states if plant.C is None else len(plant.C)
    names = (_names(pairs, kind, count) for kind, count in zip(_NAMES, counts, strict=True))
    direct = values.optional(pairs, "D", lambda value: np.array(values.matrix(value)), None)
    fitting = direct if direct is not None and direct.shape == (counts[2], plant.inputs) else None
    return replace(
        plant,
        has_feedthrough=direct is not None and bool(direct.any()),
        D=fitting,
        names=SignalNames(*names),
        is_users_model=True,
    )


def _transfer_function(section: Mapping[str, Any], period: float) -> PlantDescription:
    """Return the plant in a state-space form of the least order, at rest."""
    pairs = values.section(
        section, ("type", *TIMING, *FRACTION, "load", "sensor_noise", *_NAMES[1:])
    )
    system = read_transfer_function(pairs).minimal()
    if system.D.any() or not system.order:
        raise InputError(
            "numerator: must be of lower degree than the denominator, and not zero, as y is "
            "measured before u is known"
        )
    others = {name: entry for name, entry in pairs.items() if name not in FRACTION}
    plant = _linear(others | {name: getattr(system, name) for name in "ABC"}, period)
    # Its outputs are all that there is to see of it, so they always get columns in a trace.
    names = plant.names._replace(outputs=names_or_numbers(plant.names.outputs, "y", len(system.C)))
    plant = _from_state(plant, (0.0,) * plant.states)
    return replace(plant, names=names, has_states=False)


def _names(pairs: Mapping[str, Any], kind: str, count: int) -> tuple[str, ...]:
    names: tuple[str, ...] = values.optional(pairs, kind, values.names, ())
    if names and len(names) != count:
        raise InputError(f"{kind}: has {len(names)} entries, and must have {count}")
    if not all(name.isprintable() and 0 < len(name) <= _LONGEST_NAME for name in names):
        raise InputError(f"{kind}: each must be one line, of 1 to {_LONGEST_NAME} characters")
    return names


def _built_in(
    model: LinearModel, pairs: Mapping[str, Any], state_fields: tuple[str, ...]
) -> PlantDescription:
    n, m = model.states, model.inputs
    measured = values.optional(pairs, "C", lambda value: np.array(values.matrix(value)), None)
    if measured is not None and measured.shape[1] != n:
        raise InputError(f"C: must have {n} columns, one per state, but has {measured.shape[1]}")
    load = values.optional(pairs, "load", values.numbers, None)
    if load is not None and len(load) != m:
        raise InputError(f"load: has {len(load)} entries, but there are {m} inputs")
    drift = None if load is None else tuple((model.B @ load).tolist())
    start = (1.0,) + (0.0,) * (n - 1)
    plant = PlantDescription(n, m, model, start, state_fields, C=measured, drift=drift)
    process, sensor = (values.optional(pairs, name, _noise, None) for name in NOISES)
    if process is not None and len(process) != n:
        raise InputError(f"process_noise: is for {len(process)} states, but there are {n}")
    plant = replace(plant, is_start_assumed=True, process_noise=process, sensor_noise=sensor)
    return _from_state(plant, values.optional(pairs, "initial_state", values.numbers, None))


def _noise(value: object) -> Array:
    """Read a covariance, as its diagonal or in full, and return a square root of it."""
    rows = values.matrix(value)
    covariance = weight_matrix("the covariance", rows, len(rows[0]))
    sizes, directions = np.linalg.eigh(covariance)
    if sizes[0] < -1e-12 * np.abs(sizes).max():
        raise InputError("must be positive semidefinite")
    root: Array = directions * np.sqrt(np.maximum(sizes, 0)) @ directions.T
    return root
