"""The warning about a controller's pole that is far too fast for the loop's rate."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from qec_ros.errors import InputError
from qec_ros.plants.description import PlantDescription
from qec_ros.settings import values
from qec_ros.settings.filtered_loop import compiled_law, given_law
from qec_ros.settings.table import Settings

_NEAR_MINUS_ONE = 0.2
"""Tustin's rule puts a real pole this near from about six times the Nyquist frequency on."""


def fast_pole_warning(settings: Settings, plant: PlantDescription) -> str | None:
    """Warn of a controller's pole that is far too fast for the rate, if it costs words.

    Tustin's rule puts such a pole next to z = −1, where it rings, and the filters must follow it.
    `settings` have their filters filled in.
    """
    given, bank = given_law(settings, plant), settings.filter_bank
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
