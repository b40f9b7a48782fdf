"""A sealed law on disk: one private folder for each side of the link."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from qec_ros.ciphers.sealed import ActuatorShare, ControllerShare, SealedLaw, SensorShare
from qec_ros.errors import InputError
from qec_ros.keys.private_folder import write_private_folder

FORMAT_VERSION = 2
"""Version 1 had only words of 61 bits, and left out settings that were at their defaults."""
SIDES = ("robot", "controller")
RUN_SUBFOLDER = "sealed"
"""Where in a run's private folder a law is sealed for that run alone."""

_LAW_FILE = "law.json"
_DESIGN_FILE = "design.json"
"""A file of its own, as the first readers of this format refuse a new name in law.json."""
_SUMS_FILE = "SHA256SUMS"
_MAX_FILE_BYTES = 32 * 2**20
_SHARES: dict[str, dict[str, type]] = {
    "robot": {"sensor": SensorShare, "actuator": ActuatorShare},
    "controller": {"controller": ControllerShare},
    "sensor": {"sensor": SensorShare},
    "actuator": {"actuator": ActuatorShare},
}


class CompiledFigures(NamedTuple):
    """The figures of a compiled controller, as `CompiledLaw` describes them."""

    error: float
    slowest_mode: float
    cost: float


@dataclass(frozen=True, repr=False)
class SealedDesign:
    """What was worked out for a law at its sealing, beside the gain and `state_bounds`.

    Attributes:
        gain_bounds, output_bounds, filter_poles: the settings of those names, filled in.
        compiled: None unless the controller was compiled into the gain.
        mpc: the setting of that name, if the controller is one.
    """

    gain_bounds: Sequence[float]
    output_bounds: Sequence[float] | None = None
    filter_poles: Sequence[float] | None = None
    compiled: CompiledFigures | None = None
    mpc: dict[str, Any] | None = None


@dataclass(frozen=True, repr=False)
class SealedSide:
    """What one side's folder holds.

    Attributes:
        law: with this side's shares, and no other.
        settings: as a loop file would give them.
        gain, state_bounds: on the robot's side, those that were sealed.
        design: on the robot's side, unless the folder is older than design.json. With `mpc`
            the two sites have it too.
    """

    side: str
    law: SealedLaw
    settings: Mapping[str, Any] = field(default_factory=dict)
    gain: Sequence[Sequence[float]] | None = None
    state_bounds: Sequence[float] | None = None
    design: SealedDesign | None = None
    format_version: int = FORMAT_VERSION

    @property
    def plant_inputs(self) -> int:
        """The inputs of the plant that it was sealed for. With `mpc` the matrix has more rows."""
        return len(self.design.mpc["K"]) if self.design and self.design.mpc else self.law.inputs


def side_of(side: str, law: SealedLaw) -> SealedSide:
    """Return the part of a whole law that one side may hold."""
    shares = {role: getattr(law, role) for role in _SHARES[side]}
    return SealedSide(
        side, SealedLaw(law.identifier, law.states, law.inputs, **shares, word_bits=law.word_bits)
    )


def files_of(side: SealedSide, others: Mapping[str, str], subfolder: str) -> dict[str, str]:
    """Return the texts that make up one side's folder, by their paths."""
    content = asdict(side)
    del content["design"]
    contents = {_LAW_FILE: json.dumps(content, indent=1) + "\n", **others}
    if side.design is not None:
        contents[_DESIGN_FILE] = _design_text(side.design)
    contents[_SUMS_FILE] = "".join(
        _sum_line(file, text.encode()) for file, text in contents.items()
    )
    return {f"{subfolder}/{file}": text for file, text in contents.items()}


def write_sides(folder: Path, files: Mapping[str, str]) -> None:
    """Make `folder`, with the files of all its sides. Nothing is overwritten."""
    if not write_private_folder(folder, files):
        raise InputError(f"{folder} exists already, and is never overwritten")


def read_side(folder: Path, side: str | None = None) -> SealedSide:
    """Return what a folder holds, or refuse one that is damaged, or is not that of `side`."""
    try:
        found = _read(folder)
        if side not in (None, found.side):
            raise InputError(f"is the {found.side}'s folder, and this side's role is {side}")
    except InputError as error:
        raise InputError(f"sealed_law: {folder} {error}") from None
    return found


def _read(folder: Path) -> SealedSide:
    if not folder.is_dir():
        raise InputError("is not a folder; `qec seal` makes one for each side")
    if len(sides := [str(folder / side) for side in _SHARES if (folder / side).is_dir()]) > 1:
        raise InputError(f"holds both sides of the link; give {' or '.join(sides)}")
    data = _read_file(folder, _LAW_FILE)
    try:
        content = json.loads(data)
        if (version := content["format_version"]) not in (1, FORMAT_VERSION):
            raise InputError(
                f"has format version {str(version)[:20]}, and this qec_ros reads versions up "
                f"to {FORMAT_VERSION}; upgrade it, or seal the law again with this one"
            )
        _check_sums(folder, data)
        found, law = SealedSide(**content), content["law"]
        shares = {role: share(**law[role]) for role, share in _SHARES[found.side].items()}
        return replace(found, law=SealedLaw(**(law | shares)), design=_read_design(folder))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"is damaged: {_LAW_FILE} is not as `qec seal` wrote it") from None


def _design_text(design: SealedDesign) -> str:
    content = asdict(design) | {"compiled": design.compiled and design.compiled._asdict()}
    return json.dumps(content, indent=1) + "\n"


def _read_design(folder: Path) -> SealedDesign | None:
    if not (folder / _DESIGN_FILE).exists():
        return None
    data = _read_file(folder, _DESIGN_FILE)
    try:
        content = json.loads(data)
        compiled = content["compiled"]
        return SealedDesign(
            content["gain_bounds"],
            content["output_bounds"],
            content["filter_poles"],
            compiled and CompiledFigures(*(float(compiled[n]) for n in CompiledFigures._fields)),
            content.get("mpc"),
        )
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"is damaged: {_DESIGN_FILE} is not as `qec seal` wrote it") from None


def _check_sums(folder: Path, law_data: bytes) -> None:
    """Check each file that the list names, and that it lists all those which belong to the law."""
    sums = _read_file(folder, _SUMS_FILE).decode(errors="replace").splitlines(keepends=True)
    names = {line.partition("  ")[2].strip() for line in sums}
    patterns = ("*.key", "*.urdf", _DESIGN_FILE)
    names |= {_LAW_FILE, *(file.name for pattern in patterns for file in folder.glob(pattern))}
    for name in sorted(names):
        data = law_data if name == _LAW_FILE else _read_file(folder, name)
        if _sum_line(name, data) not in sums:
            raise InputError(
                f"is damaged, or mixes two sealings: {name} does not match {_SUMS_FILE}"
            )


def _read_file(folder: Path, name: str) -> bytes:
    path = folder / name
    try:
        if path.parent != folder or not path.is_file():
            raise InputError(f"is damaged, or is not from `qec seal`: it has no file {name[:60]!r}")
        with path.open("rb") as file:
            return file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"has a {name[:60]} that can't be read: {error.strerror}") from None


def _sum_line(name: str, data: bytes) -> str:
    """Return a line as `sha256sum` writes it."""
    return f"{hashlib.sha256(data).hexdigest()}  {name}\n"
