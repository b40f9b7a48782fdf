"""The node of `qec watch`. It only listens, and reads its topics in batches a few times a second.

Every subscription is best effort, so the loop never waits for it or sends it anything twice.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import parameter_value_to_python
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from qec_ros.arm.joint_sample import JointStateParser, UnusableSample
from qec_ros.config.table import SENSOR, WATCHER, Settings, Site
from qec_ros.errors import InputError, RunError
from qec_ros.loop import topics
from qec_ros.msg import CommandCiphertext, StateCiphertext
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.fast_wait import FastWait
from qec_ros.nodes.plumbing.link import bare_node, open_link
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.diagnostics import parse_statuses
from qec_ros.recording.watch.link_view import LinkView
from qec_ros.recording.watch.robot_view import RobotView
from qec_ros.transport import robot_domain_environment, transport_environment

_DEPTH = 1000
_ASKED = ("plant", "state_fields", "set_point", "link_domain", "link_peers")
_ASKING_PAUSE = 1.0
_REFERENCE_PATIENCE_NS = 500_000_000
_SAME_CLOCK_NS = 50_000_000


class Received(NamedTuple):
    """A message, and when it came and was sent, in nanoseconds of this machine's system time."""

    received_ns: int
    sent_ns: int
    message: Any


class LoopWatcher:
    """Feeds `link`, and `robot` unless this is the controller's side."""

    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        self._began_ns = time.time_ns()
        self.link = LinkView(self._began_ns)
        self.robot = None if settings.site is Site.CONTROLLER else RobotView()
        self._cleanup, self._parser = cleanup, JointStateParser()
        namespace = "/" + (settings.namespace or "").lstrip("/")
        self._arguments = ["--remap", f"__ns:={namespace}"]
        os.environ.update(transport_environment())
        if self.robot and settings.link_domain is not None:
            os.environ.update(robot_domain_environment(settings.robot_peers))
        try:
            self._node = self._open_node(settings)
            self._taker = FastWait(self._node.context)
        except NotImplementedError as error:
            raise RunError(f"the watcher does not know this version of rclpy: {error}") from None
        except Exception as error:  # rclpy's errors for bad arguments share no narrower base.
            raise InputError(f"ROS can't start: {error}") from None
        self._hops: dict[int, dict[str, Any]] = {}
        self._join_link(settings.link_domain, settings.link_peers)
        if self.robot is None:
            return
        self._joints = self._subscribe(
            JointState, settings.joint_states_topic or topics.JOINT_STATES
        )
        self._set_points = self._subscribe(JointState, topics.SET_POINT)
        self._references = self._subscribe(Float64MultiArray, topics.FEEDFORWARD, raw=False)
        self._statuses = self._subscribe(DiagnosticArray, topics.DIAGNOSTICS)
        self._reference_ns, self._joint_state = 0, b""
        # The executor would take the messages one by one, so the service has a node of its own.
        asker = bare_node(f"{WATCHER}_parameters", self._node.context, self._arguments)
        self._sensor = asker.create_client(GetParameters, f"{SENSOR}/get_parameters")
        self._executor = SingleThreadedExecutor(context=self._node.context)
        self._executor.add_node(asker)
        cleanup.callback(self._executor.shutdown)
        self._question: Any = None
        self._asked_at = 0.0
        self._known_session: int | None = -1

    def poll(self) -> None:
        """Take all that has come since the last call."""
        session = self.link.session
        self.link.on_frames(
            (subscription.topic_name, kind, received_ns, 0, data)
            for hops in self._hops.values()
            for kind, subscription in hops.items()
            for received_ns, _, data in self._take(subscription)
        )
        if self.robot is not None:
            if self.link.session != session:  # A line from one run to the next is no motion.
                self.robot.motion.clear()
            self._ask_the_sensor(self.robot)
            self._take_statuses(self.robot)
            self._take_motion(self.robot)

    def _open_node(self, settings: Settings) -> Any:
        context = rclpy.Context()
        domain = settings.link_domain if self.robot is None else None
        context.init([], initialize_logging=False, domain_id=domain)
        self._cleanup.callback(context.try_shutdown)
        return bare_node(WATCHER, context, self._arguments)

    def _join_link(self, domain: int | None, peers: tuple[str, ...] | None) -> None:
        home = self._node.context.get_domain_id()
        if (domain := home if domain is None else domain) in self._hops:
            return
        node = self._node
        if domain != home or peers:
            node = open_link(node, ["--ros-args", *self._arguments], domain, peers or ())
            self._cleanup.callback(node.context.try_shutdown)
        self._hops[domain] = {
            message_types.STATE: self._subscribe(StateCiphertext, topics.STATE_CIPHERTEXT, node),
            message_types.COMMAND: self._subscribe(
                CommandCiphertext, topics.COMMAND_CIPHERTEXT, node
            ),
        }

    def _subscribe(self, kind: type, topic: str, node: Any = None, raw: bool = True) -> Any:
        qos = qos_profiles.control_input(lockstep=False, depth=_DEPTH)
        return (node or self._node).create_subscription(kind, topic, lambda _: None, qos, raw=raw)

    def _take(self, subscription: Any) -> Iterator[Received]:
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

    def _ask_the_sensor(self, robot: RobotView) -> None:
        """Ask once for each start of the sensor. A question may get lost while DDS finds it."""
        self._executor.spin_once(0)
        if self._question is not None and self._question.done():
            found = map(parameter_value_to_python, self._question.result().values)
            parameters = dict(zip(_ASKED, found, strict=False))
            robot.on_parameters(parameters)
            if isinstance(domain := parameters.get("link_domain"), int):
                self._join_link(domain, parameters.get("link_peers"))
            self._question, self._known_session = None, self.link.session
        if not self._sensor.service_is_ready():
            self._known_session = -1
        elif self._known_session != self.link.session and (
            time.monotonic() - self._asked_at > _ASKING_PAUSE
        ):
            if self._question is not None:
                self._sensor.remove_pending_request(self._question)
            self._question = self._sensor.call_async(GetParameters.Request(names=_ASKED))
            self._asked_at = time.monotonic()

    def _take_statuses(self, robot: RobotView) -> None:
        for *_, data in self._take(self._statuses):
            for status in parse_statuses(data):
                if status.hardware_id == self._node.get_namespace():
                    robot.on_status(status)
        if SENSOR in robot.statuses:
            self.link.on_settings(robot.statuses[SENSOR].values)

    def _take_motion(self, robot: RobotView) -> None:
        """Take the three topics in the order in which they were sent.

        An arm's sensor sends the reference just after the joint state that it belongs to. So where
        references come, a joint state waits for its own.
        """
        subscriptions = (self._joints, self._references, self._set_points)
        heard = [(each, topic) for topic in subscriptions for each in self._take(topic)]
        for (received_ns, _, message), topic in sorted(heard, key=lambda each: each[0].sent_ns):
            has_references = received_ns - self._reference_ns < _REFERENCE_PATIENCE_NS
            with suppress(UnusableSample):
                if topic is self._references:
                    self._reference_ns = received_ns
                    robot.on_reference((), message.data[: len(message.data) // 3])
                    self._show_joint_state(robot, received_ns)
                elif topic is self._joints:
                    self._joint_state = message
                    if not has_references:
                        self._show_joint_state(robot, received_ns)
                elif not has_references:  # Then the set point is all the reference that is known.
                    sample = self._parser.parse(message)
                    robot.on_reference(sample.name, sample.position)

    def _show_joint_state(self, robot: RobotView, time_ns: int) -> None:
        if robot.motion.is_due(seconds := (time_ns - self._began_ns) / 1e9):
            robot.on_joint_state(self._parser.parse(self._joint_state), seconds)
