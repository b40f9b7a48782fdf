"""The package's front door, and the order of its layers."""

import ast
import dataclasses
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import qec_ros

ROOT = Path(__file__).resolve().parents[1]
LAYERS = "ciphers keys control config arm loop sim analysis recording nodes lab cli".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "qec_ros").rglob("*.py")
    if path.parent.name != "msg"
}


def imports_of(module):
    """Return every module that one imports, at its top or inside a function."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in names}
    return found


def layer(module):
    folder = [*module.split("."), ""][1]
    return LAYERS.index(folder) if module.startswith("qec_ros.") and folder in LAYERS else -1


def test_imports_point_up_the_layers_and_form_no_circle():
    graph = {module: imports_of(module) - {module} for module in MODULES if module != "qec_ros"}
    assert [(a, b) for a, imported in graph.items() for b in imported if layer(b) > layer(a)] == []
    graph["qec_ros.ciphers.native"].discard("qec_ros.ciphers")  # The compiled module is no file.
    graphlib.TopologicalSorter(graph).prepare()


def test_only_the_nodes_and_the_benchmark_import_rclpy():
    users = {m for m in MODULES if any(name.startswith("rclpy") for name in imports_of(m))}
    assert {module.split(".")[1] for module in users} == {"nodes", "lab"}


def test_no_role_reads_a_clock_or_starts_a_thread():
    deciding = {m for m in MODULES if LAYERS.index("arm") <= layer(m) <= LAYERS.index("sim")}
    deciding.discard("qec_ros.sim.mujoco_arm")  # Its window has a thread.
    deciding.add("qec_ros.keys.stock")
    forbidden = {"time", "datetime", "threading", "asyncio", "select", "socket", "subprocess"}
    assert [module for module in deciding if imports_of(module) & forbidden] == []


def test_every_error_has_one_root():
    errors = {
        kind
        for module in MODULES
        if module.split(".")[1:2] not in (["nodes"], ["lab"])
        for name, kind in vars(importlib.import_module(module)).items()
        if isinstance(kind, type) and issubclass(kind, Exception) and not name.startswith("_")
    }
    own = {kind for kind in errors if kind.__module__.startswith("qec_ros")}
    assert qec_ros.FailedCheck in own
    assert [kind for kind in own if not issubclass(kind, qec_ros.QecError)] == []


def test_importing_the_package_loads_nothing_heavy():
    program = "import sys, qec_ros; sys.exit('numpy' in sys.modules or 'yaml' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_the_untrusted_controller_loads_nothing_of_the_plant():
    pytest.importorskip("rclpy")
    program = "import sys, qec_ros.nodes.encrypted_controller; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    folders = {name.split(".")[1] for name in loaded if name.startswith("qec_ros.")}
    assert folders & set(LAYERS) == {"ciphers", "keys", "config", "loop", "nodes"}


def test_the_lab_is_loaded_only_on_demand():
    users = {m for m in MODULES if any(name.startswith("qec_ros.lab") for name in imports_of(m))}
    outside = {module for module in users if layer(module) != LAYERS.index("lab")}
    assert outside == {"qec_ros", "qec_ros.cli.bench", "qec_ros.cli.reproduce"}


def test_each_public_name_documents_its_arguments_its_fields_and_its_result():
    for name in set(qec_ros.__all__) - {"CIPHERS"}:
        thing = getattr(qec_ros, name)
        text = inspect.getdoc(thing)
        parts = []
        if dataclasses.is_dataclass(thing):
            parts = [field.name for field in dataclasses.fields(thing)]
        elif not (inspect.isclass(thing) and issubclass(thing, Exception)):
            parts = list(inspect.signature(thing).parameters)
        heads = re.findall(r"^    \**([\w, ]+):", text, re.MULTILINE)
        assert set(parts) <= {word for head in heads for word in head.split(", ")}, name
        if inspect.isfunction(thing) and name != "require_stable":
            assert "Returns:" in text, name


def test_the_api_is_what_its_page_lists_and_what_type_checkers_see():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    listed = {name for row in rows for name in re.findall(r"`(\w+)", row)}
    typed = set(re.findall(r"import \w+ as (\w+)", MODULES["qec_ros"].read_text()))
    assert listed == typed == set(qec_ros.__all__)
    assert all(getattr(qec_ros, name) for name in listed)
