"""Real processes for tests: start them, read what they print and trace, and end them."""

import csv
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import psutil

PATIENCE = 60.0


def until(condition, what, timeout=PATIENCE):
    """Wait for a condition, and return its value. `what` may be a function, for a late message."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.02)
    return value


def qec_command(*words):
    return [sys.executable, "-m", "qec_ros.cli.main", *map(str, words)]


def node_command(name, *ros_arguments, **parameters):
    words = [sys.executable, "-m", f"qec_ros.nodes.{name}", "--ros-args", *ros_arguments]
    for key, value in parameters.items():
        words += ["-p", f"{key}:={value}"]
    return words


def read_trace(path):
    """Return a trace's times, states and inputs."""
    with open(path, newline="") as file:
        header, *rows = csv.reader(file)
    table = np.array([row for row in rows if len(row) == len(header)], float)
    table = table.reshape(-1, len(header))
    inputs = [at for at, title in enumerate(header) if re.fullmatch(r"u\d+", title)]
    return table[:, 1], table[:, 2 : inputs[0]], table[:, inputs]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Started:
    """A process whose output, of both streams, goes to a file."""

    def __init__(self, command, environment, log):
        self._log = log
        self._seen = set()
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                command,
                env=environment,
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def descendants(self):
        """Return the live processes that this one has started."""
        if self.process.poll() is None:
            self._seen.update(psutil.Process(self.process.pid).children(recursive=True))
        return [process for process in self._seen if is_alive(process)]

    def node(self, name):
        """Return the `psutil.Process` of a node that this run has started."""

        def is_named(process):
            try:
                return any(word.endswith(f"/{name}.yaml") for word in process.cmdline())
            except psutil.NoSuchProcess:
                return False

        return until(lambda: next(filter(is_named, self.descendants()), None), f"{name} to start")

    def wait_for(self, text):
        until(lambda: text in self.output, lambda: f"{text!r} in:\n{self.output}")

    def finish(self, timeout=PATIENCE):
        """Wait for the end, check that no traceback was shown, and return the exit status."""
        until(lambda: self.process.poll() is not None, lambda: f"the end:\n{self.output}", timeout)
        assert "Traceback" not in self.output, self.output
        return self.process.returncode

    def interrupt(self, number=signal.SIGINT):
        """Signal the process group, as a terminal does, and return the exit status."""
        os.killpg(self.process.pid, number)
        return self.finish()

    def end(self):
        """End whatever is left: politely, so that DDS removes its shared memory, then by force."""
        left = self.descendants()
        if self.process.poll() is None:
            left.append(psutil.Process(self.process.pid))
        for numbers in ((signal.SIGTERM, signal.SIGCONT), (signal.SIGKILL,)):
            for process in left:
                for number in numbers:
                    try:
                        process.send_signal(number)
                    except psutil.NoSuchProcess:
                        break
            deadline = time.monotonic() + 5
            while any(map(is_alive, left)) and time.monotonic() < deadline:
                time.sleep(0.02)
        self.process.wait()
