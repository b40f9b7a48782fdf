"""The controller's ROS node. Across two machines, only its own can reach its parameters."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import ParameterEvent
from rclpy.node import Node
from rclpy.parameter_service import ParameterService
from rclpy.utilities import get_rmw_implementation_identifier

from qec_ros.nodes.plumbing.local_sockets import keep_to_loopback, network_sockets
from qec_ros.settings.table import Settings


class ControllerNode(Node):  # type: ignore[misc]
    """Neither serves nor announces its parameters until it knows who may have them."""

    def __init__(self, name: str) -> None:
        self.is_local = False
        """Whether it is cut off from other machines, so that the link needs a node of its own."""
        self._announces_changes = False
        self._earlier_sockets = network_sockets()
        super().__init__(
            name,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )

    def create_publisher(self, message_type: type, *arguments: Any, **options: Any) -> Any:
        """Let /parameter_events be silenced: rclpy has no switch, and uses it from the start."""
        publisher = super().create_publisher(message_type, *arguments, **options)
        if message_type is ParameterEvent:
            publish = publisher.publish
            publisher.publish = lambda event: publish(event) if self._announces_changes else None
        return publisher

    def open_parameters(self, settings: Settings) -> Settings:
        """Serve the parameters as widely as is safe, and return the settings for them to show."""
        if settings.link_peers or (settings.role == "controller" and settings.link_keys):
            obstacle = self._keep_to_this_machine()
            self.is_local = not obstacle
            if obstacle:
                settings = self._in_the_open(settings, obstacle)
        self._announces_changes = True
        ParameterService(self)
        return settings

    def _keep_to_this_machine(self) -> str:
        """Return what prevents it; empty if it is done."""
        middleware = get_rmw_implementation_identifier()
        if "fastrtps" not in middleware:  # Others share a process's sockets, or use a router.
            return f"the middleware is {middleware}, and not Fast DDS"
        if os.environ.get("ROS_DISCOVERY_SERVER"):
            return "ROS_DISCOVERY_SERVER is set"
        try:
            keep_to_loopback(network_sockets() - self._earlier_sockets)
        except OSError as error:
            return f"its sockets can't be kept to loopback ({error})"
        return ""

    def _in_the_open(self, settings: Settings, obstacle: str) -> Settings:
        warning = f"other machines can't be kept from this node's parameters, as {obstacle}"
        if "lock_gain" in settings.given and not settings.lock_gain:
            self.get_logger().warning(f"{warning}. Any host on the link can read and set the gain")
            return settings
        self.get_logger().warning(
            f"{warning}. The gain is locked and not shown; lock_gain:=false opens it to every host"
        )
        return replace(settings, gain=None, lock_gain=True)
