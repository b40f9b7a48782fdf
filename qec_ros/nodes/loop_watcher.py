"""The node of `qec watch`. It only listens, and reads its topics in batches a few times a second.

It takes frames and joint states best effort, so the loop never waits for it or sends one twice.
"""

from __future__ import annotations

import os
import posixpath
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from qec_ros.arm.joint_sample import JointStateParser, UnusableSample
from qec_ros.config.table import ACTUATOR, CONTROLLER, SENSOR, TABLE, WATCHER, Settings, Site
from qec_ros.errors import InputError, RunError
from qec_ros.loop import topics
from qec_ros.msg import CommandCiphertext, StateCiphertext
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.fast_wait import FastWait
from qec_ros.nodes.plumbing.link import bare_node, open_link
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.diagnostics import NodeStatus, parse_statuses
from qec_ros.recording.statuses import StatusBoard
from qec_ros.recording.watch.loop_view import LoopView
from qec_ros.recording.watch.robot_view import RobotView
from qec_ros.transport import robot_domain_environment, transport_environment

_DEPTH = 1000
_MOST_LOOPS = 16
_NODES = {node for row in TABLE.values() for node in row.nodes}
_HOPS = (
    (message_types.STATE, StateCiphertext, topics.STATE_CIPHERTEXT),
    (message_types.COMMAND, CommandCiphertext, topics.COMMAND_CIPHERTEXT),
)
_OF_EITHER_END = ("plant", "link_domain", "link_peers")
_ASKED = {SENSOR: (*_OF_EITHER_END, "state_fields", "set_point"), ACTUATOR: _OF_EITHER_END}
_ASKING_PAUSE = 1.0
_REFERENCE_PATIENCE_NS = 500_000_000
_SAME_CLOCK_NS = 50_000_000
_LONGEST_PAUSE, _SKIPPED = 1.0, 0.3
"""Seconds. After a longer pause between two polls, what comes for a moment more is still old."""


class Received(NamedTuple):
    """A message, and when it came and was sent, in nanoseconds of this machine's system time."""

    received_ns: int
    sent_ns: int
    message: Any


class _Question(NamedTuple):
    """A request for parameters: in which run, to which node, and the future of its answer."""

    board: StatusBoard
    end: str
    answer: Any


class LoopWatcher:
    """Finds the loops of its ROS domain by their diagnostics, and feeds a view of each.

    Attributes:
        loops: the view of each namespace's latest run.
        domain: the ROS domain.
    """

    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        self.loops: dict[str, LoopView] = {}
        self._settings, self._cleanup = settings, cleanup
        self._sees_plaintext = settings.site is not Site.CONTROLLER
        self._listeners: list[_LoopListener] = []
        self._polled_at, self._skips_until = time.monotonic(), 0.0
        os.environ.update(transport_environment())
        if self._sees_plaintext and settings.link_domain is not None:
            os.environ.update(robot_domain_environment(settings.robot_peers))
        try:
            context = rclpy.Context()
            domain = None if self._sees_plaintext else settings.link_domain
            context.init([], initialize_logging=False, domain_id=domain)
            cleanup.callback(context.try_shutdown)
            self.node, self._taker = bare_node(WATCHER, context), FastWait(context)
        except NotImplementedError as error:
            raise RunError(f"the watcher does not know this version of rclpy: {error}") from None
        except Exception as error:  # rclpy's errors for bad arguments share no narrower base.
            raise InputError(f"ROS can't start: {error}") from None
        self.domain: int = context.get_domain_id()
        self._nodes = {self.domain: self.node}
        self._statuses: dict[int, Any] = {}
        self._subscribe_to_statuses(self.domain)
        self.join_link(settings.link_domain, settings.link_peers)
        # The executor would take the messages one by one, so the services have a node of their own.
        self.asker = bare_node(f"{WATCHER}_parameters", context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.asker)
        cleanup.callback(self._executor.shutdown)

    def poll(self) -> None:
        """Take all that has come since the last call, or after a pause skip to the present."""
        now, before = time.monotonic(), self._polled_at
        self._polled_at = now
        if now - before > _LONGEST_PAUSE:
            self._skips_until = now + _SKIPPED
        self._executor.spin_once(0)
        for domain, subscription in list(self._statuses.items()):
            for *_, data in self.take(subscription):
                for status in parse_statuses(data):
                    if domain == self.domain or status.node == CONTROLLER:
                        self._on_status(status, now)
        for listener in self._listeners:
            listener.poll(skips=now < self._skips_until)

    def join_link(self, domain: int | None, peers: Sequence[str] | None) -> Any:
        """Return a node in the link's domain; with None, in the watcher's own."""
        domain = self.domain if domain is None else domain
        if domain not in self._nodes or (peers and self._nodes[domain] is self.node):
            self._nodes[domain] = open_link(WATCHER, [], domain, peers or ())
            self._cleanup.callback(self._nodes[domain].context.try_shutdown)
            self._subscribe_to_statuses(domain)
        return self._nodes[domain]

    def take(self, subscription: Any) -> Iterator[Received]:
        """Yield the messages that are waiting."""
        for _ in range(_DEPTH):
            if (taken := self._taker.take_with_info(subscription)) is None:
                return
            message, info = taken
            received_ns, sent_ns = (
                info["received_timestamp"] or time.time_ns(),
                info["source_timestamp"],
            )
            is_same_clock = abs(received_ns - sent_ns) < _SAME_CLOCK_NS
            yield Received(received_ns, sent_ns if is_same_clock else received_ns, message)

    def _subscribe_to_statuses(self, domain: int) -> None:
        """Reliably, as a node's last status comes only once."""
        self._statuses[domain] = self._nodes[domain].create_subscription(
            DiagnosticArray, topics.DIAGNOSTICS, lambda _: None, QoSProfile(depth=_DEPTH), raw=True
        )

    def _on_status(self, status: NodeStatus, now: float) -> None:
        namespace, wanted = status.hardware_id, self._settings.namespace
        if status.node not in _NODES or (wanted and wanted.strip("/") != namespace.strip("/")):
            return
        if (view := self.loops.get(namespace)) is None:
            if len(self.loops) >= _MOST_LOOPS or not _is_name(namespace):
                return
            link = self.join_link(self._settings.link_domain, None)
            self._listeners.append(_LoopListener(self, namespace, link))
        if view is None or view.board.is_of_a_later_run(status, now):
            view = self.loops[namespace] = LoopView(time.time_ns(), self._sees_plaintext)
        view.on_status(status, now)


class _LoopListener:
    """Subscribes to one loop's topics, as its nodes' statuses and parameters name them."""

    def __init__(self, watcher: LoopWatcher, namespace: str, link: Any) -> None:
        self._watcher, self._namespace, self._link = watcher, namespace, link
        self._parser = JointStateParser()
        self._subscriptions: dict[str, tuple[Any, str, Any]] = {}
        self._clients: dict[str, Any] = {}
        self._question: _Question | None = None
        self._asked_at = 0.0
        self._known_run: object = None
        self._reference_ns, self._joint_state = 0, b""

    @property
    def _view(self) -> LoopView:
        return self._watcher.loops[self._namespace]

    def poll(self, skips: bool) -> None:
        view, session = self._view, self._view.link.session
        frames = [
            (topic, kind, received_ns, 0, data)
            for kind, message_type, topic in _HOPS
            for received_ns, _, data in self._take(kind, message_type, topic, self._link)
        ]
        if skips:
            view.link.skip()
        else:
            view.link.on_frames(frames)
        if view.robot is not None:
            if view.link.session != session:  # Time starts again with each session.
                view.robot.motion.clear()
            self._ask_for_parameters(view.robot)
            self._take_motion(view.robot, skips)

    def _take(
        self, use: str, message_type: type, topic: str, node: Any = None
    ) -> Iterator[Received]:
        """Yield what has come on a topic. If this `use` had another before, that one is left."""
        node, topic = node or self._watcher.node, posixpath.join(self._namespace, topic)
        if not _is_name(topic):
            return
        if use in self._subscriptions and self._subscriptions[use][:2] != (node, topic):
            old_node, _, old = self._subscriptions.pop(use)
            old_node.destroy_subscription(old)
        if use not in self._subscriptions:
            qos = qos_profiles.control_input(lockstep=False, depth=_DEPTH)
            is_raw = message_type is not Float64MultiArray
            new = node.create_subscription(message_type, topic, lambda _: None, qos, raw=is_raw)
            self._subscriptions[use] = node, topic, new
        yield from self._watcher.take(self._subscriptions[use][2])

    def _ask_for_parameters(self, robot: RobotView) -> None:
        """Ask an end once in each run. A question may get lost while DDS finds it."""
        board = self._view.board
        end = next((node for node in _ASKED if node in board.statuses), None)
        if (question := self._question) and question.answer.done():
            self._question = None
            if found := list(map(parameter_value_to_python, question.answer.result().values)):
                self._known_run = question.board, question.end
                robot.on_parameters(given := dict(zip(_ASKED[question.end], found, strict=False)))
                if isinstance(domain := given.get("link_domain"), int):
                    self._link = self._watcher.join_link(domain, given.get("link_peers"))
        elif end and self._known_run != (board, end):
            self._ask(board, end)

    def _ask(self, board: StatusBoard, end: str) -> None:
        if time.monotonic() < self._asked_at + _ASKING_PAUSE:
            return
        if end not in self._clients:
            service = posixpath.join(self._namespace, end, "get_parameters")
            self._clients[end] = self._watcher.asker.create_client(GetParameters, service)
        if self._question is not None:
            self._clients[self._question.end].remove_pending_request(self._question.answer)
        answer = self._clients[end].call_async(GetParameters.Request(names=_ASKED[end]))
        self._question, self._asked_at = _Question(board, end, answer), time.monotonic()

    def _take_motion(self, robot: RobotView, skips: bool) -> None:
        """Take the three topics in the order in which they were sent.

        An arm's sensor sends the reference just after the joint state that it belongs to. So where
        references come, a joint state waits for its own.
        """
        follower = self._view.figures_of(ACTUATOR).get("follower_states_topic")
        robot.shows_follower = bool(follower)
        joints = follower or self._view.figures_of(SENSOR).get(
            "joint_states_topic", topics.JOINT_STATES
        )
        kinds = {
            "joints": (JointState, str(joints)),
            "references": (Float64MultiArray, topics.FEEDFORWARD),
            "set points": (JointState, topics.LEADER_POSE if follower else topics.SET_POINT),
        }
        heard = [(each, use) for use, kind in kinds.items() for each in self._take(use, *kind)]
        for (received_ns, _, message), use in (
            [] if skips else sorted(heard, key=lambda each: each[0].sent_ns)
        ):
            has_references = received_ns - self._reference_ns < _REFERENCE_PATIENCE_NS
            with suppress(UnusableSample):
                if use == "references":
                    self._reference_ns = received_ns
                    robot.on_reference((), message.data[: len(message.data) // 3])
                    self._show_joint_state(robot, received_ns)
                elif use == "joints":
                    self._joint_state = message
                    if not has_references:
                        self._show_joint_state(robot, received_ns)
                elif not has_references:  # Then the set point is all the reference that is known.
                    sample = self._parser.parse(message)
                    robot.on_reference(sample.name, sample.position)

    def _show_joint_state(self, robot: RobotView, time_ns: int) -> None:
        if (
            robot.motion.is_due(seconds := (time_ns - self._view.link.began_ns) / 1e9)
            and seconds >= 0
        ):
            robot.on_joint_state(self._parser.parse(self._joint_state), seconds)


def _is_name(name: str) -> bool:
    return bool(re.fullmatch(r"/|(/[A-Za-z_]\w*)+", name, re.ASCII)) and len(name) < 200
