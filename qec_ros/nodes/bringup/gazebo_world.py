"""The world that Gazebo is given: the shipped one or the user's, with the arm in it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from qec_ros.config import values
from qec_ros.config.kinds import show
from qec_ros.control.urdf.model import as_text
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.gazebo_names import MODEL

ARM_FILE = "qec_ros_arm.urdf"
MOUNT = "arm_mount"
"""The frame of a user's world at which the arm stands. Without it, that is the origin."""

_LONGEST_STEP = 0.001
_SDF_GRAVITY = "0 0 -9.8"
_GRAVITY_TOLERANCE = 0.1


def world_sdf(gravity: Sequence[float], period: float, file: str | None = None) -> str:
    """Return the world with the arm in it, as a reset would remove a spawned arm.

    `gravity` is what the loop expects, in the arm's frame. The shipped world is given it, and the
    user's `file` must have it.
    """
    path = Path(file) if file else share_path("description/world.sdf")
    root, world = _read(path)
    if file is None:
        _child(world, "gravity").text = " ".join(map(str, gravity))
    mount = _mount(world)
    _check_gravity(world, mount, gravity)
    for physics in world.findall("physics") or [SubElement(world, "physics", type="ignored")]:
        step = _child(physics, "max_step_size")
        longest = values.entry({step.tag: step.text or _LONGEST_STEP}, step.tag, values.number)
        step.text = str(physics_step(period, longest))
    for uri in world.iter("uri"):  # The file is about to move, and what it names is not.
        if (relative := (uri.text or "").strip()) and (path.parent / relative).exists():
            uri.text = str(path.parent / relative)
    include = SubElement(world, "include")
    SubElement(include, "uri").text = ARM_FILE
    SubElement(include, "name").text = MODEL
    SubElement(include, "pose").text = " ".join(map(str, mount))
    return as_text(root)


def world_name(sdf: str) -> str:
    """Return the name of the world that `world_sdf` made."""
    return next(ElementTree.fromstring(sdf).iter("world")).attrib["name"]


def physics_step(period: float, longest: float = _LONGEST_STEP) -> float:
    """Return the longest step, up to this and to a millisecond, that divides the period."""
    longest = longest if 0 < longest < _LONGEST_STEP else _LONGEST_STEP
    return period / math.ceil(period / longest - 1e-9)


def _read(path: Path) -> tuple[Element, Element]:
    try:
        text = path.read_bytes().lstrip()
        if b"xmlns:gz" not in text:  # Gazebo takes its own prefix undeclared, and XML does not.
            text = text.replace(b"<sdf", b'<sdf xmlns:gz="http://gazebosim.org/schema"', 1)
        ElementTree.register_namespace("gz", "http://gazebosim.org/schema")
        root = ElementTree.fromstring(text)
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    if root.tag != "sdf" or len(worlds := root.findall("world")) != 1:
        raise InputError(f"{path} must be an SDF file with one <world>")
    world = worlds[0]
    if not re.fullmatch(r"[\w.-]+", name := world.get("name", ""), re.ASCII):
        raise InputError(f"gazebo can't make a topic of the world's name {name!r}; rename it")
    models = [model.get("name") for model in world.findall("model")]
    if MODEL in (*models, *(included.findtext("name") for included in world.findall("include"))):
        raise InputError(f"{path} has a model named {MODEL}, as ours will be; rename it")
    systems = [plugin.get("name", "") for plugin in world.findall("plugin")]
    if systems and not any(system.endswith("::Physics") for system in systems):
        raise InputError(f"{path} lists its plugins, and gz-sim-physics-system is not among them")
    return root, world


def _mount(world: Element) -> tuple[float, ...]:
    """Return the arm's position, and its roll, pitch and yaw."""
    frame = world.find(f"frame[@name='{MOUNT}']")
    if frame is None:
        return (0.0,) * 6
    pose = _child(frame, "pose")
    parent = pose.get("relative_to") or frame.get("attached_to") or "world"
    numbers = values.entry({MOUNT: (pose.text or "0 " * 6).split()}, MOUNT, values.numbers)
    if parent != "world" or len(numbers) != 6:
        raise InputError(f"{MOUNT}: its pose must be six numbers, relative to the world")
    in_degrees = pose.get("degrees") in ("true", "1")
    return (*numbers[:3], *(map(math.radians, numbers[3:]) if in_degrees else numbers[3:]))


def _check_gravity(world: Element, mount: Sequence[float], expected: Sequence[float]) -> None:
    from scipy.spatial.transform import Rotation

    stated = (world.findtext("gravity") or _SDF_GRAVITY).split()
    gravity = values.entry({"gravity": stated}, "gravity", values.numbers)
    if len(gravity) != 3:
        raise InputError("gravity: must be three numbers")
    felt = Rotation.from_euler("xyz", mount[3:]).apply(list(gravity), inverse=True)
    if math.dist(felt, expected) > _GRAVITY_TOLERANCE:
        raise InputError(
            f"the arm would feel the gravity {show((felt.round(3) + 0.0).tolist())} there, but the "
            f"plant's gravity is {show(expected)}; make them the same"
        )


def _child(parent: Element, tag: str) -> Element:
    child = parent.find(tag)
    return SubElement(parent, tag) if child is None else child
