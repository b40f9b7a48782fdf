"""What `make` would do, and how it refuses a machine that lacks something."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


@pytest.fixture
def checkout(tmp_path):
    for name in ("msg", "requirements", "scripts", "qec_ros/ciphers/csrc"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("Makefile", "CMakeLists.txt", "package.xml", "pyproject.toml", "setup.py"):
        shutil.copy(ROOT / name, tmp_path)
    for path in tmp_path.rglob("*"):
        os.utime(path, (0, 1000))
    return tmp_path


def make(checkout, *words):
    environment = {name: value for name, value in os.environ.items() if "MAKE" not in name}
    return subprocess.run(
        ["make", *words], cwd=checkout, env=environment, capture_output=True, text=True, check=False
    )


@pytest.mark.parametrize(
    ("changed", "rebuilds"),
    [
        ("msg/StateCiphertext.msg", True),
        ("msg/Another.msg", True),
        ("qec_ros/ciphers/csrc/words.h", True),
        ("requirements/demo.txt", True),
        ("qec_ros/ciphers/pad.py", False),
    ],
)
def test_make_rebuilds_when_it_must_and_only_then(checkout, changed, rebuilds):
    (checkout / ".venv").mkdir()
    for stamp in ("created", "demo.installed", "built"):
        (checkout / ".venv" / stamp).touch()
        os.utime(checkout / ".venv" / stamp, (0, 2000))
    (checkout / changed).touch()
    assert ("--editable" in make(checkout, "--dry-run").stdout) == rebuilds


def test_the_demo_does_not_wait_for_the_test_packages(checkout):
    assert "test.txt" not in make(checkout, "--dry-run", "demo").stdout
    assert "test.txt" in make(checkout, "--dry-run", "test").stdout


@pytest.mark.skipif(platform.machine() != "x86_64", reason="make needs the x86-64 ROS wheels")
@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["PYTHON=no-such-python"], "make PYTHON="),
        ([f"PYTHON={sys.executable}", "CXX=no-such-compiler"], "apt-get install g++"),
    ],
)
def test_a_missing_tool_is_named_before_anything_is_made(checkout, words, advice):
    refused = make(checkout, *words)
    assert refused.returncode != 0
    assert advice in refused.stderr
    assert not (checkout / ".venv").exists()
