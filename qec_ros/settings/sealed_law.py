"""How `sealed_law` bears on the other settings: it must be the law that they describe."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from qec_ros.errors import InputError
from qec_ros.keys.sealed_folder import SealedSide, read_side
from qec_ros.plants.description import PlantDescription
from qec_ros.settings.table import Settings

_TOLERANCE = 1e-5
"""Of the largest input. A design that is worked out again on another machine differs by less."""
_SEAL_ANEW = "A new law is sealed anew, with `qec seal`"


def sealed_side(settings: Settings) -> SealedSide | None:
    """Return what the folder `sealed_law` holds, if it is set and suits the role and the cipher."""
    if settings.sealed_law is None:
        return None
    if settings.cipher != "sealed":
        raise InputError(f"sealed_law: is for cipher sealed, not {settings.cipher}")
    return read_side(Path(settings.sealed_law), settings.role)


def is_blind_controller(settings: Settings) -> bool:
    """Whether this is the controller's side of a sealed law, which knows nothing of the loop."""
    return settings.sealed_law is not None and settings.role == "controller"


def blind_controller(settings: Settings, side: SealedSide) -> tuple[Settings, PlantDescription]:
    """Return the loop as the controller's side knows it: by its size alone."""
    if names := sorted(settings.given & {"gain", "controller"}):
        raise InputError(f"{names[0]}: the controller of a sealed law takes none. {_SEAL_ANEW}")
    law, blank = side.law, tuple(side.law.public_parameters.state_bounds)
    settings = replace(settings, state_bounds=blank, gain_bounds=blank, inputs=law.inputs)
    return settings, PlantDescription(law.states, law.inputs, None, (0.0,) * law.states)


def require_same_law(settings: Settings, side: SealedSide) -> None:
    """Refuse a resolved loop on the robot's side that has come to another law than was sealed."""
    bounds, gain = np.array(side.state_bounds), np.array(side.gain)
    if np.shape(settings.gain or ()) != gain.shape:
        differing = "the size of the gain"
    elif not np.allclose(settings.state_bounds, bounds, rtol=_TOLERANCE, atol=0):
        differing = "state_bounds"
    elif (np.abs(settings.gain - gain) @ bounds > _TOLERANCE * np.abs(gain) @ bounds).any():
        differing = "the gain"
    else:
        return
    raise InputError(
        f"sealed_law: {settings.sealed_law} was sealed for another loop: these settings change "
        f"{differing}. {_SEAL_ANEW}"
    )
