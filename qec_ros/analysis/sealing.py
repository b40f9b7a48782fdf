"""Sealing a loop's law: for one run on one machine, or into a folder for each side."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qec_ros.analysis.output import require_new
from qec_ros.analysis.stability import require_stable
from qec_ros.ciphers import SealedLaw, seal
from qec_ros.config.feedback_loop import OTHER_END, feedback_loop
from qec_ros.config.key_settings import own_part
from qec_ros.config.kinds import show
from qec_ros.config.leader_section import FEEDBACK
from qec_ros.config.load import load_settings
from qec_ros.config.resolve import Loop, resolve
from qec_ros.config.sites import why_not_split
from qec_ros.config.table import END_SITES, USER_SETTINGS, Settings, Site
from qec_ros.control.urdf.model import as_text
from qec_ros.control.urdf.source import is_topic, is_xml, read_robot
from qec_ros.errors import InputError, RunError
from qec_ros.keys.link_keys import keys_by_side
from qec_ros.keys.sealed_folder import (
    SIDES,
    CompiledFigures,
    SealedDesign,
    SealedSide,
    files_of,
    side_of,
    write_sides,
)

_OF_ONE_START = ("seed", "trace", "record", "link_peers", "robot_peers", "link_keys")
"""Settings that suit one start, or one of the machines, and so go in neither folder."""
_OF_THE_GAIN = ("gain", "controller", "gain_bounds")
_FOR_THE_CONTROLLER = (
    *("cipher", "namespace", "link_domain", "authenticate", "lockstep"),
    *("link_delay", "link_loss", "link_jitter", "emulate_link"),
)
"""All that its folder may hold, so that a new setting stays with the robot until it is listed."""


@dataclass(frozen=True)
class Sealing:
    """What `seal_loop` did.

    Attributes:
        loop: the one that was sealed.
        folder: holds a folder for each of `sides`.
        law_id: the random number by which frames and messages name the law.
        left_out: the given settings that are in neither folder.
        sides: the names of the folders, such as `robot` and `controller`.
    """

    loop: Loop
    folder: Path
    law_id: int
    left_out: list[str]
    sides: tuple[str, ...] = SIDES


def seal_loop(output: str | Path, **arguments: object) -> Sealing:
    """Mask a loop's gain, and write a private folder for each side of the link.

    Args:
        output: the folder to make. It must not exist.
        **arguments: the whole loop's settings, as for `load_loop`.

    Returns:
        Where the folders are, and the law's ID.

    Raises:
        InputError: `output` exists, a setting is refused, or the loop is unstable.
        RunError: the folders can't be written.
    """
    folder = require_new(Path(output))
    given = _whole_loop(arguments)
    loop = resolve(given)
    require_stable(loop)
    law = _seal(loop)
    sides = _sides(loop, law)
    files: dict[str, str] = {}
    for name, side in sides.items():
        files |= files_of(*side, name)
    if second := feedback_loop(loop):
        for name, side in _sides(second, _seal(second)).items():
            files |= files_of(*side, f"{OTHER_END.get(name, name)}/{FEEDBACK}")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        write_sides(folder, files)
    except OSError as error:
        raise RunError(f"{folder} can't be written: {error.strerror}") from None
    left_out = [name for name in _OF_ONE_START if name in given.given]
    return Sealing(loop, folder, law.identifier, left_out, tuple(sides))


def _sides(loop: Loop, law: SealedLaw) -> dict[str, tuple[SealedSide, dict[str, str]]]:
    """Return each side's share and settings, with its other files."""
    given = loop.asked or loop.settings
    kept = given.given - {"config", "role", *_OF_ONE_START}
    settings = {name: _written(getattr(given, name)) for name in USER_SETTINGS if name in kept}
    if loop.plant.input_limit is None and given.input_range is None:
        # One that was chosen may be chosen otherwise in time.
        settings["input_limit"] = _written(loop.settings.input_limit)
    descriptions: dict[str, str] = {}
    if "plant" in settings:
        settings["plant"] = _with_own_urdf(settings["plant"], "plant", descriptions)
    robot = replace(
        side_of("robot", law),
        settings=settings,
        gain=loop.settings.gain,
        state_bounds=loop.settings.state_bounds,
        design=_design(loop),
    )
    public = {name: settings[name] for name in _FOR_THE_CONTROLLER if name in settings}
    controller = replace(side_of("controller", law), settings=public)
    sides = {"robot": robot, "controller": controller}
    if loop.plant.leader or loop.plant.feedback:
        del sides["robot"]
    if not why_not_split(loop.settings, loop.plant):
        sides |= {site: _site(site, law, loop, settings) for site in map(str, END_SITES)}
    files = keys_by_side(sides)
    for side in sides.keys() - {"controller"}:
        files[side] |= descriptions
    return {name: (side, files[name]) for name, side in sides.items()}


def _site(site: str, law: SealedLaw, loop: Loop, settings: Mapping[str, Any]) -> SealedSide:
    """Return one end's side. In place of the gain it gets what was worked out from it."""
    stored = {name: value for name, value in settings.items() if name not in _OF_THE_GAIN}
    for name in ("state_bounds", "delay_tolerance"):
        if (value := getattr(loop.settings, name)) is not None:
            stored[name] = _written(value)
    if loop.plant.feedback and site == "sensor":
        stored["plant"] = {name: stored["plant"][name] for name in ("type", "leader")}
    if "key_managers" in stored:
        stored["key_managers"] = own_part(stored["key_managers"], site)
    design, bounds = _design(loop) if loop.law.mpc else None, loop.settings.state_bounds
    return replace(side_of(site, law), settings=stored, state_bounds=bounds, design=design)


def seal_for_one_run(loop: Loop, folder: Path) -> None:
    """Write the two sides' shares alone. The nodes get all else from their plan."""
    law = _seal(loop)
    robot, controller = (files_of(side_of(side, law), {}, side) for side in SIDES)
    write_sides(folder, robot | controller)


def _seal(loop: Loop) -> SealedLaw:
    """Seal with the system's secure generator. A `seed` would make the masks public."""
    return seal(loop.settings.cipher_parameters, loop.settings.gain or ())


def _design(loop: Loop) -> SealedDesign:
    settings, compiled = loop.settings, loop.compiled
    return SealedDesign(
        settings.cipher_parameters.gain_bounds,
        settings.output_bounds,
        settings.filter_poles,
        CompiledFigures(compiled.error, compiled.slowest_mode, compiled.cost) if compiled else None,
        settings.mpc,
    )


def _whole_loop(arguments: Mapping[str, object]) -> Settings:
    settings = load_settings(arguments)
    if settings.sealed_law is not None:
        raise InputError("sealed_law: a law is sealed from its own settings; leave this out")
    if settings.cipher != "sealed":
        raise InputError(f"cipher: only sealed has a law to seal, not {settings.cipher}")
    if settings.site is not Site.ALL:
        raise InputError("role: sealing takes the whole loop, with its plant and its controller")
    return settings


def _written(value: object) -> Any:
    return json.loads(show(value)) if isinstance(value, dict) else show(value)


def _with_own_urdf(section: dict[str, Any], name: str, files: dict[str, str]) -> dict[str, Any]:
    """Return a section whose URDF files, expanded, are in `files`. Meshes stay where they are."""
    section = {
        key: _with_own_urdf(entry, key, files) if isinstance(entry, dict) else entry
        for key, entry in section.items()
    }
    location = section.get("urdf")
    if not isinstance(location, str) or is_xml(location) or is_topic(location):
        return section
    _, robot = read_robot(location, section.pop("xacro_arguments", {}))
    files[f"{name}.urdf"] = as_text(robot)
    return section | {"urdf": f"{name}.urdf"}
