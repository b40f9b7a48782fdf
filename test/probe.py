"""A real rclpy node in the test's own process, which joins the graph under test."""

import os
import threading
from pathlib import Path
from unittest import mock

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from harness import until
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy

PROFILE = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(Path(__file__).with_name("probe_fastdds.xml"))}


class Probe:
    def __init__(self, domain):
        self._context = rclpy.Context()
        self._context.init([], domain_id=domain, initialize_logging=False)
        with mock.patch.dict(os.environ, PROFILE):  # The nodes under test must not inherit it.
            self.node = rclpy.create_node("probe", context=self._context, enable_rosout=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._diagnostics = None
        self._closed = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def subscribe(self, message_type, topic, callback, raw=False, reliable=True):
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=1000, reliability=reliability)
        return self.node.create_subscription(message_type, topic, callback, qos, raw=raw)

    def collect(self, message_type, topic, **options):
        """Return a list that grows with each message on the topic."""
        messages = []
        self.subscribe(message_type, topic, lambda message, _: messages.append(message), **options)
        return messages

    def publisher(self, message_type, topic, listeners=0):
        """Return a publisher, once it has this many subscribers."""
        publisher = self.node.create_publisher(message_type, topic, 100)
        until(lambda: publisher.get_subscription_count() >= listeners, f"a listener on {topic}")
        return publisher

    def call(self, service_type, service, request):
        client = self.node.create_client(service_type, service)
        until(client.service_is_ready, f"the service {service}")

        def answer():  # A request is lost if the server has not yet discovered the client.
            done = threading.Event()
            future = client.call_async(request)
            future.add_done_callback(lambda _: done.set())
            return done.wait(2) and future.result()

        return until(answer, f"an answer from {service}")

    def statuses(self, node, namespace=""):
        """Return every `DiagnosticStatus` of a node since diagnostics were first asked for."""
        if self._diagnostics is None:
            self._diagnostics = self.collect(DiagnosticArray, "/diagnostics")
        name = f"/{namespace.strip('/')}/{node}" if namespace else node
        return [s for array in list(self._diagnostics) for s in array.status if s.name == name]

    def figure(self, node, key, namespace=""):
        """Return a number from a node's latest status; 0 if there is none."""
        values = [status.values for status in self.statuses(node, namespace)[-1:]]
        return next((float(v.value) for latest in values for v in latest if v.key == key), 0.0)

    def wait_until_mostly_in_control(self, namespace=""):
        """A run fails if over half of it was under the safe command."""
        self.wait_for_status("actuator_decryptor", "running", namespace)
        until(lambda: self.figure("actuator_decryptor", "safe_share", namespace) < 0.45, "control")

    def wait_for_status(self, node, text, namespace=""):
        """Wait for a new status whose message holds the text."""
        before = len(self.statuses(node, namespace))
        return until(
            lambda: [s for s in self.statuses(node, namespace)[before:] if text in s.message],
            lambda: f"{text!r} from {node}: {[s.message for s in self.statuses(node, namespace)]}",
        )[0]

    def close(self):
        self._closed = True
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def _spin(self):
        while not self._closed:
            self._executor.spin_once(0.05)
