"""What every node stands on: start-up, settings, secrets on disk, status, and a quiet end."""

from __future__ import annotations

import gc
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from qec_ros.ciphers import SealedLaw
from qec_ros.clock import Now
from qec_ros.config.secrecy import missing_folder
from qec_ros.config.table import ACTUATOR, CONTROLLER, END_SITES, RECORDER, SENSOR, Site
from qec_ros.environment import require_supported_release
from qec_ros.errors import InputError, QecError
from qec_ros.faults import FaultCounts
from qec_ros.keys.link_keys import (
    read_link_key,
    write_link_keys,
)
from qec_ros.keys.run_folder import RunFolder
from qec_ros.keys.sealed_folder import RUN_SUBFOLDER, read_side
from qec_ros.loop.role import ERROR, STATUS_PERIOD, WARN, Ended, Role, Status, last_status
from qec_ros.nodes.plumbing.controller_node import ControllerNode
from qec_ros.nodes.plumbing.diagnostics import Diagnostics
from qec_ros.nodes.plumbing.link import keep_to_this_machine, network_sockets, open_link
from qec_ros.nodes.plumbing.memory_file import MemoryFile
from qec_ros.nodes.plumbing.parameters import take_settings
from qec_ros.nodes.plumbing.spinner import Spinner, steady_ns
from qec_ros.transport import RANGE, transport_environment

ACTUATORS_DOMAIN = "domain"
"""The `rehearsal_file` in which the actuator's site gives its ROS domain."""
_LONGEST_EXIT = 4
"""Seconds after which a node that hangs as DDS shuts down is killed. It ignores signals by then."""
_SWITCH_INTERVAL = 0.0001
"""A step waits at most this long for a thread that is fetching keys or answering a service."""


class NodeBody(Protocol):
    """A node's own part. Its constructor takes the `NodeProcess`, and sets up topics and timers."""

    def status(self) -> Status:
        """Say how the node is doing."""


class NodeProcess:
    """One process's ROS node. Whatever is put on `cleanup` is undone, last first, at the end."""

    def __init__(self, name: str, cleanup: ExitStack) -> None:
        """The host's own resources go on `cleanup`, and outlive those of its body."""
        self._name = name
        self.cleanup = ExitStack()
        self.run_folder = RunFolder.inherited()
        """The folder of the run that started this node; None if it runs alone."""
        if self.run_folder is not None:
            cleanup.callback(self.run_folder.close)
        os.environ.update(transport_environment())
        earlier_sockets = network_sockets()
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
            cleanup.callback(rclpy.try_shutdown)
            self.node = _new_node(name)
        except Exception as error:  # rclpy's errors for bad arguments share no narrower base.
            raise InputError(f"ROS can't start: {error}") from None
        cleanup.callback(self.node.destroy_node)
        self.log = self.node.get_logger()
        self.settings = take_settings(self.node, name, planned=self.run_folder is not None)
        self._keep_plaintext_here(network_sockets() - earlier_sockets)
        self.link = self._link(cleanup)
        """The node to use for ciphertext: `node` itself, if that can reach the link."""
        self.memory = self._open_memory("memory", cleanup)
        """What the role leaves for its successor; None if the node runs alone."""
        self._saved_faults = self._open_memory("faults", cleanup)
        self.faults = FaultCounts()
        if self._saved_faults is not None:
            self.faults.counts.update(self._saved_faults.earlier)
        self.role: Role | None = None
        self.signal = ""
        """The name of the signal that has told the node to end, if one has."""
        # A controller that lives on the link reports there, also if its own node is local.
        at_home = self.link.context.get_domain_id() == self.node.context.get_domain_id()
        reporter = self.link if at_home else self.node
        self._diagnostics = Diagnostics(reporter, self.node.get_name(), self.faults)
        self._body: NodeBody | None = None
        self._last_status = Status(WARN, "it has not started")
        self._ended = Ended.STOPPED
        fast = self.settings.executor == "fast"
        self.spinner = cleanup.enter_context(closing(Spinner(self.node, fast)))

    def now(self) -> Now:
        """Read the clocks."""
        simulated_ns = self.spinner.now_ns() if self.settings.use_sim_time else None
        return Now(steady_ns(), time.time_ns(), simulated_ns)

    def link_key(self, hop: str) -> bytes | None:
        """Return a hop's link key; None if authentication is off."""
        if not self.settings.authenticate:
            return None
        if self.settings.link_keys is not None:
            return read_link_key(Path(self.settings.link_keys), hop)
        run_folder = self.run_folder if self.settings.site is Site.ALL else None
        folder = (run_folder or self.shared_folder).path / "link"
        write_link_keys(folder)
        return read_link_key(folder, hop)

    def sealed_law(self, side: str) -> SealedLaw | None:
        """Return the shares of "robot" or "controller"; None with any cipher but `sealed`."""
        if self.settings.cipher != "sealed":
            return None
        if self.settings.sealed_law is not None:
            side_of_folder = self.settings.site if self.settings.site in END_SITES else side
            return read_side(Path(self.settings.sealed_law), side_of_folder).law
        if self.run_folder is None:
            raise missing_folder(self.settings, side)
        return read_side(self.run_folder.path / RUN_SUBFOLDER / side, side).law

    def key_folder(self) -> Path:
        """Return where the simulated key source leaves its address and the ends' certificates."""
        if self.settings.site in END_SITES:
            return self.rehearsal_file("keys")
        arm = f"{self.node.context.get_domain_id()}{self.node.get_namespace()}".replace("/", "-")
        return (self.run_folder or self.shared_folder).path / f"keys-{arm}"

    def rehearsal_file(self, name: str) -> Path:
        """Return a path that two sites share while both are simulated on this machine."""
        domain = self.settings.link_domain
        domain = self.node.context.get_domain_id() if domain is None else domain
        loop = f"{domain}{self.node.get_namespace()}".replace("/", "-")
        return self.shared_folder.path / f"{name}-of-sites-{loop}"

    @property
    def run_is_over(self) -> bool:
        """Whether another node has ended the run, so that silence is no fault."""
        return self.run_folder is not None and os.access(self.run_folder.over_file, os.F_OK)

    def serve(self, body: NodeBody) -> None:
        """Spin until stopped, reporting the body's status."""
        self._body = body
        self.spinner.every(STATUS_PERIOD, self.report)
        sys.setswitchinterval(_SWITCH_INTERVAL)
        gc.freeze()  # Or a full collection would walk all that was imported, between two steps.
        try:
            self.spinner.run()
        finally:
            self._take_last_status(body)
        self._diagnostics.report(self._last_status, final=True)

    def report(self) -> None:
        """Publish the status now, if it has news."""
        if self._body is not None:
            self._diagnostics.report(self._body.status())
        if self._saved_faults is not None:
            self._saved_faults.write(self.faults.counts)
        if self.run_folder is not None and self.run_folder.owner_is_gone():
            self.spinner.stop()

    def finish(self) -> None:
        """End the node, as the run has reached its `duration`."""
        self._ended = Ended.FINISHED
        self.spinner.stop()

    def leave_status(self, error: QecError | None = None) -> None:
        """Leave the last status for whatever started this node. Publish an error too."""
        status = self._last_status
        if error is not None:
            self.log.error(str(error))
            failed = replace(status, level=ERROR, message=error.public, detail=str(error))
            self._diagnostics.report_failure(status := last_status(failed, Ended.FAILED))
        if self.run_folder is not None:
            with suppress(OSError):
                status.save(self.run_folder.status_file(self._name))

    def _open_memory(self, kind: str, cleanup: ExitStack) -> MemoryFile | None:
        if self.run_folder is None:
            return None
        path = self.run_folder.path / f"{self._name}.{kind}.json"
        return cleanup.enter_context(closing(MemoryFile(path)))

    def _take_last_status(self, body: NodeBody) -> None:
        news: dict[str, object] = {"signal": self.signal} if self.signal else {}
        if self.run_folder is not None and self._name != RECORDER:
            with suppress(OSError):
                self.run_folder.over_file.touch()
                news["run_failure"] = self.run_folder.failure_file.read_text()
        if self.role is not None:
            self.role.run_is_over = True
        status = body.status()
        status = replace(status, figures={**status.figures, **self.faults.counts, **news})
        self._last_status = last_status(
            status, self._ended, self.role.shortfall() if self.role else None
        )

    @cached_property
    def shared_folder(self) -> RunFolder:
        """The folder through which nodes that were started apart find each other."""
        return self.cleanup.enter_context(closing(RunFolder.shared()))

    def _keep_plaintext_here(self, sockets: set[int]) -> None:
        """With a link of its own, cut the robot's domain off from other machines."""
        settings, home = self.settings, self.node.context.get_domain_id()
        if self._name == CONTROLLER or settings.link_domain in (None, home) or settings.robot_peers:
            return
        if (obstacle := keep_to_this_machine(sockets)) and os.environ.get(RANGE) != "LOCALHOST":
            raise InputError(
                f"the robot's plaintext topics would be open to the subnet, as {obstacle}. Start "
                f"this node with {RANGE}=LOCALHOST"
            )

    def _link(self, cleanup: ExitStack) -> Any:
        home = self.node.context.get_domain_id()
        domain = home if self.settings.link_domain is None else self.settings.link_domain
        if self._name not in (SENSOR, CONTROLLER, ACTUATOR, RECORDER):
            return self.node
        if domain == home and not (isinstance(self.node, ControllerNode) and self.node.is_local):
            return self.node
        # Two nodes of one domain must not share a name.
        name = self.node.get_name() + ("_link" if domain == home else "")
        link = open_link(name, sys.argv, domain, self.settings.link_peers or ())
        cleanup.callback(link.context.try_shutdown)
        cleanup.callback(link.destroy_node)
        return link


def _new_node(name: str) -> Any:
    if name == CONTROLLER:
        return ControllerNode(name)
    return Node(name, automatically_declare_parameters_from_overrides=True)


def run_node(name: str, make_body: Callable[[NodeProcess], NodeBody]) -> int:
    """Run a node until it stops or a signal ends it, and return the exit status."""
    host: NodeProcess | None = None
    signals: list[int] = []

    def stop(number: int, _: object = None) -> None:
        signals.append(number)
        if host is not None:
            host.signal = signal.Signals(signals[0]).name
            host.spinner.stop()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stop)
    with ExitStack() as cleanup:
        try:
            require_supported_release()
            host = NodeProcess(name, cleanup)
            with host.cleanup:
                if not signals:
                    host.serve(make_body(host))
            host.leave_status()
        except QecError as error:
            if host is None:
                print(f"{name}: {error}", file=sys.stderr)
            else:
                host.leave_status(error)
            return error.exit_status
        finally:  # Python would put the default handlers back while it exits.
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)
            signal.alarm(_LONGEST_EXIT)
    return 0
