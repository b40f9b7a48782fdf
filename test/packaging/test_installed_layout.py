"""Executables and shipped files, in the installation that the tests run in."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import qec_ros
from qec_ros.ciphers import native
from qec_ros.environment import share_path

PACKAGE = Path(qec_ros.__file__).parent


def executable(name):
    prefixes = [sys.prefix, *os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)]
    for prefix in filter(None, prefixes):
        if (path := Path(prefix, "lib/qec_ros", name)).exists():
            return path
    pytest.skip("qec_ros is not installed, by make, pip or colcon")


def run(*command, **variables):
    environment = os.environ | variables
    return subprocess.run(
        command, env=environment, cwd="/", capture_output=True, text=True, timeout=60, check=False
    )


def with_rclpy_import(tmp_path, statement):
    """Run a node, and run `statement` at the moment when it starts to import rclpy."""
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def hook(event, details):\n"
        "    if event == 'open' and f'{os.sep}rclpy{os.sep}' in str(details[0]):\n"
        f"        {statement}\n"
        "sys.addaudithook(hook)\n"
    )
    search_path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    return run(executable("encrypted_controller"), PYTHONPATH=search_path)


needs_rclpy = pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="needs rclpy")


def test_qec_starts_from_where_ros2_run_looks():
    assert run(executable("qec"), "--version").stdout.split() == ["qec_ros", qec_ros.__version__]


@needs_rclpy
def test_ctrl_c_while_a_node_imports_shows_no_traceback(tmp_path):
    ended = with_rclpy_import(tmp_path, "os.kill(os.getpid(), signal.SIGINT)")
    assert (ended.returncode, ended.stderr) == (-signal.SIGINT, "")


@needs_rclpy
def test_a_node_without_ros_says_what_to_install(tmp_path):
    ended = with_rclpy_import(tmp_path, "raise ImportError('no rclpy')")
    assert ended.returncode == 1
    assert "[ros]" in ended.stderr
    assert "Traceback" not in ended.stderr


@pytest.mark.parametrize(
    "name", ["config/arm.yaml", "launch/arm_loop.launch.py", "msg/StateCiphertext.msg"]
)
def test_no_shipped_folder_is_left_out(name):
    assert share_path(name).is_file()


@pytest.mark.parametrize(
    "libraries", ["lib/python3.12/site-packages", "local/lib/python3.10/dist-packages"]
)
def test_shipped_files_are_found_in_the_prefix_and_their_absence_is_named(tmp_path, libraries):
    package = tmp_path / libraries / "qec_ros"
    package.mkdir(parents=True)
    for name in ("__init__.py", "errors.py", "environment.py"):
        (package / name).symlink_to(PACKAGE / name)  # as colcon's --symlink-install does
    script = "from qec_ros.environment import share_path; print(share_path('config'))"
    command = sys.executable, "-S", "-c", script
    assert "reinstall qec_ros" in run(*command, PYTHONPATH=str(package.parent)).stderr

    share = tmp_path / "share/qec_ros"
    (share / "msg").mkdir(parents=True)
    shutil.copy(share_path("package.xml"), share)
    assert run(*command, PYTHONPATH=str(package.parent)).stdout.strip() == str(share / "config")


def test_the_compiled_ciphers_are_built_where_there_is_a_compiler():
    """They are optional in the build, so a compile error would only skip their tests."""
    if shutil.which(sysconfig.get_config_var("CC").split()[0]) is None:
        pytest.skip("needs a C compiler")
    assert native.AVAILABLE
