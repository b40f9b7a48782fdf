"""How `sealed_law` bears on the other settings.

The robot's side runs the law that its folder stores, and designs nothing. To tell whether an
argument changes that law, it compares the settings with those that were sealed. It never compares
two designs, so a design that has changed since the sealing can't lock a folder out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qec_ros.config import values
from qec_ros.config.filtered_loop import check_plant, feedback_bounds, output_bounds
from qec_ros.config.kinds import show
from qec_ros.config.leader_section import FEEDBACK
from qec_ros.config.older_folders import recover_design
from qec_ros.config.robot_settings import filter_bank_of
from qec_ros.config.table import TABLE, Settings, Site
from qec_ros.control.arm_design import Link
from qec_ros.control.compiling import CompiledLaw
from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array
from qec_ros.errors import InputError, named
from qec_ros.keys.sealed_folder import SealedDesign, SealedSide, read_side

_TOLERANCE = 1e-5
"""Relative. It lets a user state the sealed gain or bounds again, rounded to six digits."""
_SEAL_ANEW = "A new law is sealed anew, with `qec seal`"


class Setup(NamedTuple):
    """Settings whose `inputs` and `input_limit` are filled in, and the plant that they describe."""

    settings: Settings
    plant: PlantDescription


class _Change(NamedTuple):
    """What the settings change in the sealed law, and a sentence on how."""

    what: str
    how: str


def sealed_side(settings: Settings) -> SealedSide | None:
    """Return what the folder `sealed_law` holds, if it is set and suits the role and the cipher."""
    if settings.sealed_law is None:
        return None
    if settings.cipher != "sealed":
        raise InputError(f"sealed_law: is for cipher sealed, not {settings.cipher}")
    side = read_side(Path(settings.sealed_law), settings.site)
    if settings.bandwidth_bits != side.law.word_bits:
        raise InputError(
            f"sealed_law: {settings.sealed_law} was sealed for another loop: these settings change "
            f"bandwidth_bits. The sealed value is {side.law.word_bits}. {_SEAL_ANEW}"
        )
    return side


def is_blind_controller(settings: Settings) -> bool:
    """Whether this is the controller's side of a sealed law, which knows nothing of the loop."""
    return settings.sealed_law is not None and settings.site is Site.CONTROLLER


def blind_controller(settings: Settings, side: SealedSide) -> tuple[Settings, PlantDescription]:
    """Return the loop as the controller's side knows it: by its size alone."""
    if names := sorted(settings.given & {"gain", "controller"}):
        raise InputError(f"{names[0]}: the controller of a sealed law takes none. {_SEAL_ANEW}")
    law, blank = side.law, tuple(side.law.public_parameters.state_bounds)
    settings = replace(
        settings, state_bounds=blank, gain_bounds=blank, inputs=law.inputs, rows=law.inputs
    )
    return settings, PlantDescription(law.states, law.inputs, None, (0.0,) * law.states)


def check_site(side: SealedSide, settings: Settings, plant: PlantDescription) -> None:
    """Refuse settings that change the law of a site's folder, which holds no gain."""
    if names := sorted(settings.given & {"gain", "controller"}):
        raise InputError(f"{names[0]}: a site of a sealed law takes none. {_SEAL_ANEW}")
    what = ""
    if (plant.states, plant.inputs) != (side.law.states, side.plant_inputs):
        what = "the size of the gain"
    elif not _is_close(settings.state_bounds, side.state_bounds or ()):
        what = "state_bounds"
    elif settings.mpc and settings.set_point != TABLE["set_point"].read(
        side.settings.get("set_point")
    ):
        what = "set_point, which with mpc is fixed between two sites"
    for key in ("joints", "follower_joints"):
        old, new = (
            _listed(plant_section, key)
            for plant_section in (side.settings.get("plant"), settings.plant)
        )
        if _is_reordered(old, new):
            what = what or f"the order of {key}"
    then, now = (
        _comparable((p or {}).get(FEEDBACK)) for p in (side.settings.get("plant"), settings.plant)
    )
    if now is not None and now != then:
        what = what or FEEDBACK
    if what:
        raise InputError(
            f"sealed_law: {settings.sealed_law} was sealed for another loop: these settings change "
            f"{what}. {_SEAL_ANEW}"
        )


def stored_law(
    side: SealedSide, sealed: Setup, wanted: Setup, stated_gain: Sequence[Sequence[float]] | None
) -> tuple[Settings, Array, CompiledLaw | None]:
    """Take the law from the robot's folder, or refuse settings that ask for another.

    Args:
        side: what the robot's folder holds.
        sealed: the folder's own settings.
        wanted: those settings, with the loop file and the arguments over them.
        stated_gain: the rows of K, if `wanted` gives K itself.

    Returns:
        The wanted settings with the stored bounds and filters; the stored gain, of shape
        (inputs, words); and the compiled controller's figures, if the folder has them.

    Raises:
        InputError: the settings change the law. The message says which setting, and how.
    """
    folder = wanted.settings.sealed_law
    with named(f"sealed_law: {folder} holds no usable law"):
        gain = np.array(values.entry(vars(side), "gain", values.matrix))
        bounds = TABLE["state_bounds"].read(side.state_bounds)
        design = side.design or recover_design(*sealed, gain, bounds)
        stored = _with_design(replace(sealed.settings, state_bounds=bounds), design)
    change = (
        _change_of_size(sealed, wanted, stored, gain[: side.plant_inputs])
        or _change_of_gain(sealed, wanted, stated_gain, gain, bounds)
        or _change_of_vector(sealed, wanted, stored)
        or _change_of_bounds(sealed, wanted, stored)
    )
    if change:
        raise InputError(
            f"sealed_law: {folder} was sealed for another loop: these settings change "
            f"{change.what}. {change.how}. {_SEAL_ANEW}"
        )
    settings = _with_design(replace(wanted.settings, state_bounds=bounds), design)
    bank, figures = filter_bank_of(settings), design.compiled
    if bank is None or figures is None:
        return settings, gain, None
    return settings, gain, CompiledLaw(bank, gain, bounds, settings.gain_bounds or (), *figures)


def _with_design(settings: Settings, design: SealedDesign) -> Settings:
    names = ("gain_bounds", "output_bounds", "filter_poles")
    return replace(settings, **{name: TABLE[name].read(getattr(design, name)) for name in names})


def _change_of_size(sealed: Setup, wanted: Setup, stored: Settings, gain: Array) -> _Change | None:
    # A description that is read from a topic may have changed under the sealed settings too.
    states = sealed.plant.states if stored.output_bounds else gain.shape[1]
    if (wanted.plant.states, wanted.plant.inputs) == (states, len(gain)):
        return None
    return _Change(
        "the size of the gain",
        f"It is for {states} states and {len(gain)} inputs, and this plant has "
        f"{wanted.plant.states} and {wanted.plant.inputs}",
    )


def _change_of_gain(
    sealed: Setup,
    wanted: Setup,
    stated_gain: Sequence[Sequence[float]] | None,
    gain: Array,
    bounds: Sequence[float],
) -> _Change | None:
    if stated_gain is not None:
        if np.shape(stated_gain) != gain.shape:
            return _Change("the size of the gain", f"It is {len(gain)} by {gain.shape[1]}")
        if (np.abs(stated_gain - gain) @ bounds > _TOLERANCE * np.abs(gain) @ bounds).any():
            return _Change("the gain", "The given gain is not the sealed one")
        return None
    if sealed.settings.gain or _comparable(_asked_for(sealed)) != _comparable(_asked_for(wanted)):
        given = wanted.settings.controller or sealed.settings.controller or sealed.settings.gain
        name = "controller" if given else "plant's bandwidth"
        return _Change("the gain", f"The {name} is not the one that was sealed")
    if other := _other_design_input(sealed, wanted):
        return _Change("the gain", f"It was designed for {other}")
    return None


def _asked_for(setup: Setup) -> Mapping[str, Any] | None:
    """Return the controller section, or else what stands in for it."""
    settings, plant = setup
    if settings.controller is not None:
        return settings.controller
    return {"bandwidth": plant.arm.bandwidth} if plant.arm else plant.controller


def _other_design_input(sealed: Setup, wanted: Setup) -> str | None:
    """Name the sealed value that `wanted` replaces, of those that an LQR or LQG is optimal for."""
    then, now = sealed.settings, wanted.settings
    # Listing the names of a plant's default controller designs nothing.
    kinds = list(then.controller or sealed.plant.controller or ())
    if "lqr" not in kinds and "lqg" not in kinds:
        return None
    one, other = sealed.plant.model, wanted.plant.model
    if not (one and other and _is_close(one.A, other.A) and _is_close(one.B, other.B)):
        return f"a rate of {then.rate:g} Hz" if now.rate != then.rate else "another plant or pose"
    old, new = (Link(each.delay_steps, each.link_loss) for each in (then, now))
    if "K" in kinds:  # An arm's own design depends on the link only by choosing a bandwidth.
        is_stated = sealed.plant.arm and sealed.plant.arm.bandwidth
        if is_stated or old.lateness(then.period) == new.lateness(now.period):
            return None
    if old.steps != new.steps:
        return f"a link_delay of {then.link_delay:g} s"
    if old.loss != new.loss and "lqr" in kinds:
        return f"a link_loss of {then.link_loss:g}"
    return None


def _change_of_vector(sealed: Setup, wanted: Setup, stored: Settings) -> _Change | None:
    """Find a setting under which the same gain would act on, or give, something else."""
    then, now = sealed.settings, wanted.settings
    what = "the meaning of the gain"
    if (unit := _unit(sealed)) != _unit(wanted):
        return _Change(what, f"It gives {unit}, and this plant takes {_unit(wanted)}")
    if _is_reordered(old := _joints(sealed), _joints(wanted)):
        return _Change(what, f"It is for these joints, in this order: {', '.join(old)}")
    if _passive_places(sealed) != _passive_places(wanted):
        return _Change(what, "It is for other passive joints")
    if stored.output_bounds:
        check_plant(wanted.plant)
        if not _is_close(_measured(sealed.plant), _measured(wanted.plant)):
            return _Change(what, "It acts on the outputs of another C")
    if stored.filter_poles and now.rate != then.rate:
        return _Change(what, f"Its filters are for a rate of {then.rate:g} Hz")
    if stored.filter_poles and now.delay_steps != then.delay_steps:
        return _Change(what, f"Its filters are for a link_delay of {then.link_delay:g} s")
    return None


def _unit(setup: Setup) -> str:
    if setup.plant.arm and setup.plant.arm.interface != "effort":
        return "velocities"
    return "accelerations" if setup.plant.input_per_feedback else "efforts"


def _joints(setup: Setup) -> tuple[str, ...]:
    plant = setup.plant
    return plant.arm.names if plant.arm else plant.leader.joints if plant.leader else ()


def _listed(section: Mapping[str, Any] | None, name: str) -> tuple[str, ...]:
    return values.optional(section or {}, name, values.names, ())


def _is_reordered(old: Sequence[str], new: Sequence[str]) -> bool:
    """A joint may be renamed, but must keep its place."""
    return any(name in old and old.index(name) != at for at, name in enumerate(new))


def _passive_places(setup: Setup) -> set[int]:
    joints = setup.plant.arm.joints if setup.plant.arm else ()
    return {at for at, joint in enumerate(joints) if joint.passive}


def _measured(plant: PlantDescription) -> Array:
    return np.eye(plant.states) if plant.C is None else plant.C


def _change_of_bounds(sealed: Setup, wanted: Setup, stored: Settings) -> _Change | None:
    now = wanted.settings
    asked = {"gain_bounds": now.gain_bounds, "filter_poles": now.filter_poles}
    if stored.output_bounds is None:
        asked["output_bounds"] = now.output_bounds
        asked["state_bounds"] = now.state_bounds or None
    elif _stated_bounds(now) != _stated_bounds(sealed.settings):
        asked["output_bounds"] = output_bounds(*wanted, len(stored.output_bounds))
    for name, value in asked.items():
        if value is not None and not _is_close(value, getattr(stored, name) or ()):
            return _Change(name, f"The sealed value is {show(getattr(stored, name))}")
    if stored.filter_poles and not _is_close(feedback_bounds(*wanted), feedback_bounds(*sealed)):
        return _Change(
            "state_bounds",
            f"Its filters are bounded for an input_limit of {show(stored.input_limit)}, with the "
            "sealed plant",
        )
    return None


def _stated_bounds(settings: Settings) -> tuple[object, ...]:
    return settings.output_bounds, settings.state_bounds


def _is_close(one: Sequence[float] | Array, other: Sequence[float] | Array) -> bool:
    if np.shape(one) != np.shape(other):
        return False
    noise = 1e-12 * np.abs(other).max()
    return bool(np.allclose(one, other, rtol=_TOLERANCE, atol=noise))


def _comparable(value: object) -> object:
    """Return a section in a form that is equal whether its numbers were text, lists or arrays."""
    if isinstance(value, Mapping):
        pairs = values.section(value).items()
        return {name: _comparable(entry) for name, entry in pairs if not values.is_unset(entry)}
    for read in (values.matrix, values.boolean, values.section):
        try:
            found = read(value)
        except InputError:
            continue
        return _comparable(found) if isinstance(found, dict) else found
    return [_comparable(entry) for entry in value] if isinstance(value, (list, tuple)) else value
