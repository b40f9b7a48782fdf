"""The `plant` section of a loop file."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache, partial
from typing import Any

import numpy as np

from qec_ros.errors import InputError
from qec_ros.laws.arm_design import NO_LINK, Link
from qec_ros.plants.description import PlantDescription
from qec_ros.plants.linear import LinearModel
from qec_ros.plants.motor_arm import MotorArm
from qec_ros.resources import share_path
from qec_ros.settings import values
from qec_ros.settings.external_plant import describe_external
from qec_ros.settings.leader_section import describe_leader
from qec_ros.settings.loop_file import read_loop_file
from qec_ros.settings.table import MAX_INPUTS, MAX_STATES

_ARM_FIELDS = ("joint/position", "joint/velocity", "joint/effort")


def describe_plant(
    section: Mapping[str, Any] | None, period: float, link: Link = NO_LINK
) -> PlantDescription:
    """Check a `plant` section (None is the default arm), and sample it every `period` seconds."""
    section = _default_loop()["plant"] if section is None else section
    external = partial(describe_external, link=link)
    readers: dict[str, Callable[[Mapping[str, Any], float], PlantDescription]]
    readers = {"arm": _arm, "linear": _linear, "external": external, "leader": describe_leader}
    with values.named("plant"):
        kind = values.entry(section, "type", lambda value: values.choice(value, tuple(readers)))
        plant = readers[kind](section, period)
        check_dimensions(plant.states, plant.inputs)
    return plant


def check_dimensions(states: int, inputs: int) -> None:
    """Refuse more states or inputs than the limits."""
    if states > MAX_STATES or inputs > MAX_INPUTS:
        raise InputError(
            f"{states} states and {inputs} inputs are past the limits of {MAX_STATES} states "
            f"and {MAX_INPUTS} inputs"
        )


def is_continuous(pairs: Mapping[str, Any], period: float) -> bool:
    """Tell whether a system is in continuous time, and refuse one sampled at another rate."""
    if values.is_unset(pairs.get("continuous")):
        raise InputError(
            "continuous: is missing; write true if it is in continuous time (dx/dt, or s), or "
            "false if it gives the next step (or is in z)"
        )
    own_period = values.optional(pairs, "period", values.number, period)
    if not math.isclose(own_period, period, rel_tol=1e-6):
        raise InputError(f"is sampled every {own_period:g} s, but rate is {1 / period:g} Hz")
    return values.entry(pairs, "continuous", values.boolean)


@cache
def _default_loop() -> dict[str, Any]:
    return read_loop_file(share_path("config/arm.yaml"))


def _arm(section: Mapping[str, Any], period: float) -> PlantDescription:
    pairs = _default_loop()["plant"] | values.section(
        section, (*_default_loop()["plant"], "C", "load")
    )
    arm = MotorArm(*(values.entry(pairs, field.name, values.number) for field in fields(MotorArm)))
    return _built_in(arm.sampled(period), pairs, _ARM_FIELDS)


def _linear(section: Mapping[str, Any], period: float) -> PlantDescription:
    pairs = values.section(
        section, ("type", "continuous", "period", *"ABCD", "initial_state", "load")
    )
    a, b = values.entry(pairs, "A", values.matrix), values.entry(pairs, "B", values.matrix)
    if len(b) == 1 and len(b[0]) == len(a):  # A flat B is the column of a single input.
        b = tuple((entry,) for entry in b[0])
    check_dimensions(len(a), len(b[0]))
    if is_continuous(pairs, period):
        model = LinearModel.sampled(a, b, period)
    else:
        model = LinearModel.discrete(a, b)
    return _built_in(model, pairs, tuple(f"x{i}/position" for i in range(model.states)))


def _built_in(
    model: LinearModel, pairs: Mapping[str, Any], state_fields: tuple[str, ...]
) -> PlantDescription:
    n, m = model.states, model.inputs
    start = values.optional(pairs, "initial_state", values.numbers, (1.0,) + (0.0,) * (n - 1))
    if len(start) != n:
        raise InputError(f"initial_state: has {len(start)} entries, but there are {n} states")
    controller = _default_loop()["controller"] if (n, m) == (3, 1) else None
    measured = values.optional(pairs, "C", lambda value: np.array(values.matrix(value)), None)
    if measured is not None and measured.shape[1] != n:
        raise InputError(f"C: must have {n} columns, one per state, but has {measured.shape[1]}")
    load = values.optional(pairs, "load", values.numbers, None)
    if load is not None and len(load) != m:
        raise InputError(f"load: has {len(load)} entries, but there are {m} inputs")
    drift = None if load is None else tuple((model.B @ load).tolist())
    return PlantDescription(
        n, m, model, start, state_fields, controller=controller, C=measured, drift=drift
    )
