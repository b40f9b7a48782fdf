"""Install the last commit by pip and by colcon, and run the loop far from the checkout.

These take minutes, and pip's need the network, so they run only with QEC_ROS_TEST_INSTALLS=1.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LOOP = "duration:=5", "lockstep:=true"
PROBE = """
from qec_ros.ciphers import native
from qec_ros.environment import share_path
assert native.AVAILABLE
for folder in ("config", "description", "launch", "msg"):
    assert any(share_path(folder).iterdir()), folder
"""

pytestmark = pytest.mark.skipif(
    not os.environ.get("QEC_ROS_TEST_INSTALLS"), reason="slow: run `make test-install`"
)


def run(folder, environment, *command):
    ended = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout + ended.stderr


@pytest.fixture
def in_new_venv(tmp_path, new_domain):
    """Run a program of a new venv, with nothing of this one's ROS in its environment."""
    inherited = ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "AMENT_PREFIX_PATH", "LD_LIBRARY_PATH")
    environment = {k: v for k, v in os.environ.items() if k not in (*inherited, "PYTHONPATH")}
    environment["ROS_DOMAIN_ID"] = str(new_domain())
    run(tmp_path, environment, sys.executable, "-m", "venv", "venv")
    return lambda name, *words: run(tmp_path, environment, tmp_path / "venv/bin" / name, *words)


def test_pip_gives_the_core_without_ros_and_the_loop_with_it(in_new_venv, tmp_path):
    in_new_venv("pip", "wheel", "--no-deps", f"git+{ROOT.absolute().as_uri()}")
    (wheel,) = tmp_path.glob("*.whl")
    in_new_venv("pip", "install", wheel)
    assert "rclpy" not in in_new_venv("pip", "list")
    in_new_venv("python", "-c", PROBE)
    assert "closed_loop_radius" in in_new_venv("qec", "check", "--json")

    in_new_venv("pip", "install", f"{wheel}[ros]")
    assert "The arm settled" in in_new_venv("qec", "run", *LOOP)


def test_the_demo_runs_on_kilteds_wheels_with_no_warning(in_new_venv, tmp_path):
    jazzy = re.findall(r'"ros-jazzy-([a-z-]+)==', (ROOT / "pyproject.toml").read_text())
    kilted = {*jazzy, "ament-cmake-ros-core"} - {"python-cmake-module"}
    tools = "setuptools>=77", "catkin-pkg", "cmake", "numpy"
    in_new_venv("pip", "install", *tools, *(f"ros-kilted-{name}" for name in kilted))
    in_new_venv("pip", "install", "--no-build-isolation", f"git+{ROOT.absolute().as_uri()}")
    assert "The arm settled" in in_new_venv("qec", "demo")
    output = in_new_venv("qec", "run", "cipher:=sealed", "record:=bag", *LOOP)
    assert "The arm settled" in output
    assert "deprecated" not in output.lower()
    assert "ros_distro: kilted" in (tmp_path / "bag/metadata.yaml").read_text()


@pytest.mark.skipif(not (shutil.which("colcon") and shutil.which("ros2")), reason="needs ROS 2")
@pytest.mark.parametrize("options", [[], ["--symlink-install"]], ids=["copy", "symlink"])
def test_colcon_gives_a_launch_and_leaves_the_source_clean(tmp_path, new_domain, options):
    environment = os.environ | {"ROS_DOMAIN_ID": str(new_domain())}
    run(tmp_path, environment, "git", "clone", ROOT, "src/qec_ros")
    run(tmp_path, environment, "colcon", "build", *options)

    def sourced(*command):
        shell = "bash", "-c", 'source install/setup.bash && exec "$@"', "bash"
        return run(tmp_path, environment, *shell, *command)

    sourced("python3", "-c", PROBE)
    assert "The arm settled" in sourced("ros2", "launch", "qec_ros", "arm_loop.launch.py", *LOOP)
    assert sourced("git", "-C", "src/qec_ros", "status", "--short", "--ignored") == ""
