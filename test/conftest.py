"""Fixtures that give each test its own ROS domain, temporary folder and processes."""

import contextlib
import fcntl
import importlib.util
import itertools
import json
import os
import tempfile
from pathlib import Path

import pytest
from harness import Started, node_command, qec_command

from qec_ros.cli.main import main

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)

_DOMAINS = range(20, 80)
_turns = itertools.count(os.getpid())

with contextlib.suppress(ImportError):
    from hypothesis import settings

    settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
    settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "ros_environment" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def reference():
    return json.loads((Path(__file__).parent / "reference.json").read_text())


@pytest.fixture
def qec(capsys):
    """Run a `qec` command in this process, and return its status, output and error output."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as error:
            status = error.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def new_domain():
    """Return a function that reserves a ROS domain which no other test run on this machine has."""
    with contextlib.ExitStack() as locks:

        def reserve():
            for _ in _DOMAINS:
                domain = _DOMAINS[next(_turns) % len(_DOMAINS)]
                path = Path(tempfile.gettempdir()) / f"qec_ros_test_domain_{os.getuid()}_{domain}"
                file = locks.enter_context(path.open("w"))
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return domain
            raise AssertionError("every ROS domain for tests is taken")

        yield reserve


@pytest.fixture
def ros_environment(new_domain, tmp_path):
    """The environment of a test's processes. Their secrets go under its TMPDIR."""
    for module in ("rclpy", "qec_ros.msg"):
        if importlib.util.find_spec(module) is None:
            pytest.skip(f"needs ROS 2: {module} can't be imported")
    (tmp_path / "tmp").mkdir()
    return os.environ | {
        "ROS_DOMAIN_ID": str(new_domain()),
        "ROS_LOG_DIR": str(tmp_path / "ros_log"),
        "TMPDIR": str(tmp_path / "tmp"),
        "OPENBLAS_NUM_THREADS": "1",
    }


@pytest.fixture
def start(ros_environment, tmp_path):
    """Start a command in `tmp_path`, with more environment variables if given."""
    started = []

    def start_one(command, **variables):
        log = tmp_path / f"output_{len(started)}.txt"
        started.append(Started(command, ros_environment | variables, log))
        return started[-1]

    yield start_one
    for process in started:
        process.end()


@pytest.fixture
def run_loop(start):
    """Start `qec run` with these settings."""
    return lambda **given: start(qec_command("run", *(f"{k}:={v}" for k, v in given.items())))


@pytest.fixture
def run_node(start):
    """Start one node on its own, with ROS arguments and parameters."""
    return lambda name, *words, **parameters: start(node_command(name, *words, **parameters))


@pytest.fixture
def new_probe(ros_environment):
    """Return a function that joins a ROS domain: the test's own, unless another is named."""
    from probe import Probe

    with contextlib.ExitStack() as probes:
        own = int(ros_environment["ROS_DOMAIN_ID"])
        yield lambda domain=own: probes.enter_context(contextlib.closing(Probe(domain)))


@pytest.fixture
def probe(new_probe):
    return new_probe()


@pytest.fixture
def settable_clock(tmp_path):
    """Give a file with an offset in seconds, and the variables that add it to a process's clock."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        pytest.skip("needs libfaketime")
    offset = tmp_path / "clock_offset"
    offset.write_text("+0")
    return offset, {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
