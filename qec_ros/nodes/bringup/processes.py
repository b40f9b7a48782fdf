"""Carries out a plan where `ros2 launch` is not installed."""

from __future__ import annotations

import contextlib
import ctypes
import importlib.util
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence

from qec_ros.environment import python_command, require_supported_release
from qec_ros.errors import RunError
from qec_ros.nodes.bringup.process import Process
from qec_ros.nodes.bringup.run import Next, Run

_POLL = 0.02
_GRACE = 10.0
_PR_SET_PDEATHSIG = 1
_Children = dict["subprocess.Popen[bytes]", tuple[Run, Process]]


def require_ros() -> None:
    """Fail with advice unless the nodes could start."""
    require_supported_release()
    if not all(map(importlib.util.find_spec, ("rclpy", "qec_ros.msg"))):
        raise RunError(
            "this needs ROS 2: source a Jazzy or Kilted workspace in which qec_ros is built, "
            "or run pip install '.[ros]' in a checkout"
        )


def start(command: Sequence[str], environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    """Start a process that ends if this one is killed, and that only this one signals.

    Discovery stays on this machine unless the user has chosen otherwise.
    """
    prctl = getattr(ctypes.CDLL(None), "prctl", None)
    defaults = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] [{name}]: {message}",
    }
    chosen = {name: value for name, value in os.environ.items() if value or name not in defaults}
    try:
        return subprocess.Popen(
            command,
            env={**defaults, **chosen, **environment},
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))),  # noqa: PLW1509
        )
    except OSError as error:
        raise RunError(f"{command[0]} can't be started: {error.strerror}") from None


def stop(children: Sequence[subprocess.Popen[bytes]]) -> None:
    """Ask processes from `start` to end, and kill those that don't."""
    for number in (signal.SIGTERM, signal.SIGCONT):
        _signal(children, number)
    deadline = time.monotonic() + _GRACE
    while time.monotonic() < deadline and any(child.poll() is None for child in children):
        time.sleep(_POLL)
    _signal(children, signal.SIGKILL)
    for child in children:
        child.wait()


def spawn(run: Run, process: Process) -> subprocess.Popen[bytes]:
    """Start one process of a run."""
    words = process.prepare(run.folder.path)
    if process.command is None:
        words = [*python_command("qec_ros.nodes.plumbing.executables", process.name), *words]
    return start(words, run.environment(process))


def supervise(run: Run) -> None:
    """Run the plan's processes until one ends the run, or until Ctrl-C or SIGTERM."""
    children: _Children = {}
    with _caught_signals() as signals:
        try:
            for member in run.members:
                children[spawn(*member)] = member
            while not signals and _tend(children):
                time.sleep(_POLL)
        finally:
            stop(list(children))
        run.was_interrupted = bool(signals)
        for child, (its_run, process) in children.items():
            its_run.ended(process, child.returncode, stopping=True)


def _tend(children: _Children) -> bool:
    """Deal with the processes that have ended, and tell whether the run goes on."""
    for child in [child for child in children if child.poll() is not None]:
        run, process = children.pop(child)
        following = run.ended(process, child.returncode, stopping=False)
        if following is Next.END_RUN:
            return False
        if following is Next.RESPAWN:
            print(f"qec: {process.name} was killed; starting it again", file=sys.stderr)
            children[spawn(run, process)] = run, process
    return True


@contextlib.contextmanager
def _caught_signals() -> Iterator[list[int]]:
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = [signal.signal(number, lambda n, _: caught.append(n)) for number in numbers]
    try:
        yield caught
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, signal.SIG_IGN if caught else handler)


def _signal(children: Sequence[subprocess.Popen[bytes]], number: int) -> None:
    for child in children:
        if child.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, number)
