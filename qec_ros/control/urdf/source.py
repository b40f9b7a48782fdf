"""A robot's description as users have it: a URDF, a xacro file, a topic, or the XML itself."""

from __future__ import annotations

import os
import re
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from qec_ros.environment import python_command, ros_package, share_path
from qec_ros.errors import InputError, unknown_name

MAX_URDF_BYTES = 16 * 2**20
MAX_LINKS = 500
MAX_TAGS = 100_000
_MOST_EXPANDED = 30_000
"""Of the elements that a xacro file's macros make."""
MAX_XML_DEPTH = 50
TOPIC = "robot_description"


def is_xml(location: str) -> bool:
    """Tell whether this is the description itself, and not where to find it."""
    return location.lstrip().startswith("<")


def is_topic(location: str) -> bool:
    """Tell whether this is the topic `robot_description`, in any namespace, and not a file."""
    return bool(re.fullmatch(rf"/?(\w+/)*{TOPIC}", location)) and not os.path.isfile(location)


def locate(location: str) -> Path:
    """Return the file at a path or address. Packages are those of ROS, or of PyPI's cmeel."""
    if not location.startswith("package://"):
        if "://" in location.removeprefix("file://"):
            raise InputError(f"{location} is not a path, or a package:// or file:// address")
        return Path(location.removeprefix("file://"))
    package, _, relative = location.removeprefix("package://").partition("/")
    if package == "qec_ros":
        return share_path(relative)
    prefixes = [ros_package(package), *(Path(each, "cmeel.prefix") for each in sys.path if each)]
    for prefix in filter(None, prefixes):
        if os.path.isdir(folder := prefix / "share" / package):
            return folder / relative
    raise InputError(f"no package {package} is installed; install it, or source its workspace")


def read_robot(location: str, xacro_arguments: Mapping[str, str]) -> tuple[Path, Element]:
    """Return what to call the description in messages, and its <robot> element."""
    if is_xml(location) or is_topic(location):
        path = Path(TOPIC)
        data = location.encode() if is_xml(location) else _from_topic(location)
    else:
        path = locate(location)
        data = _from_file(path)
    robot, has_macros = _parse(path, data)
    if path.suffix == ".xacro" or has_macros:
        robot, _ = _parse(path, _expanded(path, xacro_arguments))
    elif xacro_arguments:
        raise InputError(f"{path} is not a xacro file, so leave xacro_arguments out")
    if robot.tag != "robot":
        raise InputError(f"{path} is not a URDF: its root is <{robot.tag[:60]}>, not <robot>")
    if (size := max(len(robot.findall("link")), len(robot.findall("joint")))) > MAX_LINKS:
        raise InputError(f"{path} has {size:,} links or joints, past the limit of {MAX_LINKS}")
    return path, robot


def _from_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_URDF_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} can't be read: {getattr(error, 'strerror', error)}") from None


def _from_topic(topic: str) -> bytes:
    """A process of its own listens, so that this one needs no ROS."""
    command = [*python_command("qec_ros.nodes.plumbing.description_topic"), topic]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"the topic {topic} can't be read: {cause}")
    return done.stdout


def _parse(path: Path, data: bytes) -> tuple[Element, bool]:
    """Return the root, with the URDF's own namespace removed, and whether it has xacro tags."""
    _check_size(path, len(data), data.count(b"<"))
    if b"<!ENTITY" in data:
        raise InputError(f"{path} declares XML entities, which a URDF has no use for")
    builder = _NamespaceBuilder()
    try:
        root = ElementTree.fromstring(data.lstrip(), ElementTree.XMLParser(target=builder))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    level = [root]
    for _ in range(MAX_XML_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"{path} nests its XML deeper than the limit of {MAX_XML_DEPTH}")
    # Some plain URDFs have xacro's namespace as their default one.
    has_macros = any("xacro}" in element.tag for element in root.iter()) and (
        "xacro}" not in root.tag or b"<xacro:" in data
    )
    _remove_namespaces(root, builder.defaults | {root.tag.rpartition("}")[0].removeprefix("{")})
    return root, has_macros


def _check_size(path: Path, size: int, tags: int) -> None:
    if size > MAX_URDF_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_URDF_BYTES // 2**20} MiB")
    if tags > MAX_TAGS:
        raise InputError(f"{path} is past the limit of {MAX_TAGS:,} XML tags")


class _NamespaceBuilder(ElementTree.TreeBuilder):
    """Notes the namespaces that are declared with no prefix, as `xmlns="…"`."""

    def __init__(self) -> None:
        super().__init__()
        self.defaults: set[str] = set()

    def start_ns(self, prefix: str, namespace: str) -> None:
        if not prefix:
            self.defaults.add(namespace)


def _remove_namespaces(root: Element, namespaces: set[str]) -> None:
    """Other namespaces stay, so that another program's <drake:joint> is no joint of ours."""

    def plain(name: str) -> str:
        namespace, _, local = name.rpartition("}")
        return local if namespace.removeprefix("{") in namespaces else name

    for element in root.iter():
        element.tag = plain(element.tag)
        element.attrib = {plain(name): text for name, text in element.items()}


def _expanded(path: Path, arguments: Mapping[str, str]) -> bytes:
    from unittest import mock

    try:
        import xacro
        from xacro import substitution_args
    except ImportError:
        raise InputError(
            f"{path} needs xacro: in a checkout run make dev or pip install '.[urdf]', or with "
            "ROS apt install ros-jazzy-xacro"
        ) from None
    mappings = _WatchedArguments(arguments)
    budget = _XacroBudget(xacro.parse, xacro.eval_all)
    try:
        # xacro's own $(find) knows only what a sourced ROS workspace has installed.
        with (
            mock.patch.object(substitution_args, "_eval_find", partial(_find_package, path)),
            mock.patch.multiple(xacro, parse=budget.parse, eval_all=budget.eval_all),
        ):
            text: str = xacro.process_file(str(path), mappings=mappings).toxml()
    except Exception as error:  # A xacro file holds Python, which can raise anything.
        cause = re.sub(r"<class '[\w.]+'>: ", "", " ".join(str(error).split()))[:400]
        unset = ", ".join(sorted(mappings.asked - arguments.keys())[:30])
        hint = f". xacro_arguments can set {unset}" if unset else ""
        raise InputError(f"the xacro file {path} can't be expanded: {cause}{hint}") from None
    if unknown := sorted(arguments.keys() - mappings.asked):
        raise unknown_name("xacro argument", unknown[0][:60], sorted(mappings.asked))
    return text.encode()


class _XacroBudget:
    """Wraps two of xacro's functions, to end an expansion that reads or makes too much."""

    def __init__(self, parse: Callable[..., Any], eval_all: Callable[..., Any]) -> None:
        self._parse, self._eval_all = parse, eval_all
        self._bytes = self._tags = self._elements = 0

    def parse(self, source: object, filename: str | None = None) -> Any:
        if source is None and filename:
            data = _from_file(Path(filename))
            self._bytes += len(data)
            self._tags += data.count(b"<")
            _check_size(Path(filename), self._bytes, self._tags)
        return self._parse(source, filename)

    def eval_all(self, *arguments: object) -> Any:
        self._elements += 1
        if self._elements > _MOST_EXPANDED:
            raise InputError(f"its macros make more than the limit of {_MOST_EXPANDED:,} elements")
        return self._eval_all(*arguments)


class _WatchedArguments(dict[str, str]):
    """Notes which arguments the file knows. xacro passes over a misspelt one in silence."""

    def __init__(self, arguments: Mapping[str, str]) -> None:
        super().__init__(arguments)
        self.asked: set[str] = set()

    def __contains__(self, name: object) -> bool:
        self.asked.add(str(name))
        return super().__contains__(name)

    def __getitem__(self, name: str) -> str:
        self.asked.add(name)
        return super().__getitem__(name)


def _find_package(file: Path, package: str) -> str:
    """Return the package that the file lies in, an installed one, or one beside the file's own."""
    manifests = (folder / "package.xml" for folder in file.absolute().parents)
    nearest = next(filter(Path.is_file, manifests), None)
    if nearest and _package_name(nearest) == package:
        return str(nearest.parent)
    try:
        return str(locate(f"package://{package}"))
    except InputError:
        for manifest in nearest.parent.parent.glob("*/package.xml") if nearest else ():
            if _package_name(manifest) == package:
                return str(manifest.parent)
        raise


def _package_name(manifest: Path) -> str:
    try:
        return ElementTree.parse(manifest).findtext("name", "").strip()
    except (OSError, ElementTree.ParseError):
        return ""
