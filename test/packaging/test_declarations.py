"""package.xml, pyproject.toml and the pins must agree with each other and with the source."""

import ast
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import qec_ros

ROOT = Path(__file__).parents[2]
MANIFEST = ElementTree.parse(ROOT / "package.xml").getroot()
SOURCES = [
    path
    for folder in ("qec_ros", "launch")
    for path in (ROOT / folder).rglob("*.py")
    if path.parent != ROOT / "qec_ros/msg"
]


@pytest.fixture(scope="module")
def pyproject():
    toml = pytest.importorskip("tomllib" if sys.version_info >= (3, 11) else "tomli")
    return toml.loads((ROOT / "pyproject.toml").read_text())


def pins(name):
    lines = (ROOT / "requirements" / name).read_text().splitlines()
    return [Requirement(line) for line in lines if not line.startswith("#")]


def unconditional_imports(path):
    for statement in ast.parse(path.read_text()).body:
        if isinstance(statement, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            yield statement.module.partition(".")[0]


def test_the_manifest_and_the_package_have_one_version():
    assert MANIFEST.findtext("version") == qec_ros.__version__


def test_no_module_needs_a_package_that_rosdep_would_not_install():
    keys = [tag.text for tag in MANIFEST if tag.tag in ("depend", "exec_depend")]
    known = {key.removeprefix("python3-") for key in keys} | sys.stdlib_module_names | {"qec_ros"}
    undeclared = {
        (str(path.relative_to(ROOT)), name)
        for path in SOURCES
        for name in unconditional_imports(path)
        if name not in known
    }
    # Its server imports the live page only once it has found Bokeh.
    assert undeclared == {("qec_ros/recording/watch/page.py", "bokeh")}


def test_no_node_lacks_an_executable(pyproject):
    modules = (ROOT / "qec_ros/nodes").glob("*.py")
    nodes = {path.stem for path in modules if re.search(r"^def main\(", path.read_text(), re.M)}
    nodes -= {"stock_loop", "floor_loop"}  # the rivals that `qec bench` starts, of no use alone
    assert set(pyproject["project"]["scripts"]) == nodes | {"qec"}


@pytest.mark.parametrize("name", ["demo.txt", "test.txt"])
@pytest.mark.parametrize("python", ["3.10", "3.11", "3.12", "3.13"])
def test_the_pins_have_not_fallen_behind_pyproject(pyproject, name, python):
    project = pyproject["project"]
    extras = project["optional-dependencies"]
    wanted = pyproject["build-system"]["requires"] + project["dependencies"]
    for extra in ["ros"] if name == "demo.txt" else extras:
        wanted += extras[extra]
    platform = {
        "python_version": python,
        "python_full_version": f"{python}.0",
        "sys_platform": "linux",
        "platform_machine": "x86_64",
    }
    versions = {
        pin.name: str(pin.specifier).removeprefix("==")
        for pin in pins(name)
        if pin.marker is None or pin.marker.evaluate(platform)
    }
    for requirement in map(Requirement, wanted):
        version = versions.get(canonicalize_name(requirement.name))
        assert version, f"{requirement.name} has no pin: run scripts/update_pins"
        assert version in requirement.specifier, f"{requirement}: run scripts/update_pins"


def test_make_test_runs_on_the_versions_that_make_demo_installs():
    def versions(name):
        return {(pin.name, str(pin.specifier)) for pin in pins(name)}

    assert versions("demo.txt") < versions("test.txt")
