"""Opens sealed folders of format version 1, as the laws that they were sealed as.

They leave out the defaults of their day, and may hold settings that had no effect.

One that was sealed before `design.json` was written also lacks the filter poles that were chosen
for a compiled controller. They were one of a short list of banks, and the gain is the controller
on the right bank alone. So each bank is tried against the controller's response.

The constants and formulas here describe those folders. They are copies on purpose: they must stay
as they are when the designs in `laws/` change.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from qec_ros.config import values
from qec_ros.config.controller_section import (
    LAWS,
    controller_kind,
    least_outputs,
    measured_by,
    read_law,
)
from qec_ros.config.filtered_loop import measures_outputs
from qec_ros.config.table import TABLE, Settings
from qec_ros.control.delay import delayed_model
from qec_ros.control.description import PlantDescription
from qec_ros.control.filter_bank import FilterBank
from qec_ros.control.linear import Array
from qec_ros.control.linear_law import Complex, LinearLaw
from qec_ros.control.lqr import weight_matrix
from qec_ros.errors import InputError
from qec_ros.keys.sealed_folder import SealedDesign, SealedSide

_POLES = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997)
_POINTS: Complex = np.exp(1j * np.geomspace(1e-3, 3.1, 60))
"""Where on the unit circle the responses are compared."""
_LARGEST_MISMATCH = 1e-5
"""Relative. If even the best bank is further off, the gain is that of another controller."""


_IDLE = ("alpha", "bandwidth_bits", "key_bits", "lock_gain", "privacy_delta", "privacy_zeta")
_INPUT_LIMIT = 100
_CONTROLLER = {"lqr": {"Q": [100, 1, 0.1], "R": [0.1]}}


def upgraded_settings(side: SealedSide) -> dict[str, Any]:
    """Return a folder's settings, written so that they mean today what they did when sealed."""
    if side.format_version > 1:
        return dict(side.settings)
    settings = {name: value for name, value in side.settings.items() if name not in _IDLE}
    plant = settings.get("plant") or {"type": "arm"}
    kind = str(plant.get("type")).strip().lower()
    if side.side == "controller" or kind not in ("arm", "linear"):
        return settings
    settings.setdefault("input_limit", _INPUT_LIMIT)
    if "numerator" in plant:  # A transfer function has always started at rest.
        return settings
    states = 3 if kind == "arm" else len(values.matrix(plant.get("A")))
    if values.is_unset(plant.get("initial_state")):
        settings["plant"] = plant | {"initial_state": [1] + [0] * (states - 1)}
    if side.side == "robot" and kind == "linear" and "gain" not in settings:
        settings.setdefault("controller", _CONTROLLER)
    return settings


def recover_design(
    settings: Settings, plant: PlantDescription, gain: Array, state_bounds: Sequence[float]
) -> SealedDesign:
    """Return what `design.json` would hold, except for a compiled controller's figures.

    Args:
        settings: the folder's own, with no argument over them.
        plant: the plant that they describe.
        gain: the stored gain, of shape (inputs, words).
        state_bounds: the stored bound on each word.

    Returns:
        The bounds and the filter poles with which the gain was sealed.

    Raises:
        InputError: the gain is not the folder's controller on any bank of filters.
    """
    sizes = np.abs(gain).max(axis=0)
    outputs, poles = 0, settings.filter_poles
    if controller_kind(settings.controller) in LAWS:
        law = _controller(settings, plant)
        outputs = law.D.shape[1]
        poles = poles or _poles(law, gain, settings.delay_steps)
        floors = (sizes * state_bounds).max() / np.array(state_bounds) / 1000
        sizes = np.maximum(sizes, floors) * 1.0001
    elif measures_outputs(settings):
        outputs = len(settings.output_bounds or ()) or least_outputs(plant)
    least = TABLE["gain_bounds"].least or 0.0
    powers = [max(2.0 ** math.ceil(math.log2(size)), least) if size else 1.0 for size in sizes]
    output_bounds = state_bounds[:outputs]  # The vector begins with the outputs themselves.
    return SealedDesign(settings.gain_bounds or powers, output_bounds or None, poles or None)


def _poles(law: LinearLaw, gain: Array, delay_steps: int) -> tuple[float, ...]:
    inputs, outputs = law.D.shape
    if gain.shape == law.D.shape:
        return ()
    count = (gain.shape[1] - outputs * (1 + delay_steps)) // (outputs + inputs)
    banks = [FilterBank(outputs, inputs, poles, delay_steps) for poles in _choices(count)]
    response = law.response(_POINTS)
    mismatches = {
        bank.poles: _mismatch(bank, gain, response)
        for bank in banks
        if (inputs, bank.size) == gain.shape
    }
    best = min(mismatches, key=mismatches.__getitem__, default=None)
    if best is None or not mismatches[best] < _LARGEST_MISMATCH:
        raise InputError(
            "it does not store its filter_poles, and with none does its gain give its controller. "
            "Has the plant's description changed? Seal the law anew, with `qec seal`"
        )
    return best


def _choices(count: int) -> Iterator[tuple[float, ...]]:
    """Yield the banks that were chosen from: of one pole, or half fast and half slow."""
    yield from ((pole,) * count for pole in _POLES)
    for fast, slow in combinations(_POLES, 2):
        yield (fast,) * (count // 2) + (slow,) * (count - count // 2)


def _mismatch(bank: FilterBank, gain: Array, response: Complex) -> float:
    """Return how far K_y Φ_y + K_u Φ z^(−d) C is from the controller C, beside its terms' size."""
    of_outputs, of_inputs = bank.responses(_POINTS)
    late = of_inputs * _POINTS[:, None] ** -bank.delay_steps
    k_y = gain[:, : bank.of_outputs].reshape(bank.inputs, -1, bank.outputs)
    k_u = gain[:, bank.of_outputs :].reshape(bank.inputs, -1, bank.inputs)
    direct = np.tensordot(of_outputs, k_y, (1, 1))
    fed_back = np.tensordot(late, k_u, (1, 1)) @ response
    error, *terms = np.linalg.norm([direct + fed_back - response, direct, response], axis=(2, 3))
    return float((error / sum(terms)).max())


def _controller(settings: Settings, plant: PlantDescription) -> LinearLaw:
    """Return the folder's controller. Only an LQG is designed, so only it needs a copy here."""
    from scipy.linalg import solve_discrete_are

    section, model = settings.controller or {}, plant.model
    if "lqg" not in section or model is None:
        return read_law(settings, plant)
    given = {name: values.matrix(entry) for name, entry in values.section(section["lqg"]).items()}
    c = measured_by(plant, len(given["sensor_noise"][0]))

    def riccati(a: Array, b: Array, q_name: str, r_name: str) -> Array:
        q = weight_matrix(q_name, given[q_name], len(a))
        r = weight_matrix(r_name, given[r_name], b.shape[1])
        try:
            cost = solve_discrete_are(a, b, q, r)
        except ValueError:
            raise InputError("its lqg does not suit the plant's description any more") from None
        return np.linalg.solve(r + b.T @ cost @ b, b.T @ cost)

    steps = settings.delay_steps
    late = delayed_model(model, steps, steps)
    plant_states = np.eye(model.states, late.states)
    regulator = -riccati(model.A, model.B, "Q", "R") @ model.A
    gain = regulator @ plant_states @ np.linalg.matrix_power(late.A, steps)
    correction = plant_states.T @ riccati(model.A.T, c.T, "process_noise", "sensor_noise").T
    kept, step = np.eye(late.states) - correction @ c @ plant_states, late.A + late.B @ gain
    return LinearLaw(step @ kept, step @ correction, gain @ kept, gain @ correction)
