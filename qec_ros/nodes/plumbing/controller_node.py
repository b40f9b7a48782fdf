"""The controller's ROS node. Across two machines, only its own can reach its parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import ParameterEvent
from rclpy.node import Node
from rclpy.parameter_service import ParameterService

from qec_ros.config.table import Settings, Site
from qec_ros.nodes.plumbing.link import keep_to_this_machine, network_sockets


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
        if settings.link_peers or (settings.site is Site.CONTROLLER and settings.link_keys):
            obstacle = keep_to_this_machine(network_sockets() - self._earlier_sockets)
            self.is_local = not obstacle
            if obstacle:
                settings = self._in_the_open(settings, obstacle)
        self._announces_changes = True
        ParameterService(self)
        return settings

    def _in_the_open(self, settings: Settings, obstacle: str) -> Settings:
        """Any host can reach the parameters, so they do not show a gain that is locked."""
        warning = f"other machines can't be kept from this node's parameters, as {obstacle}"
        if not settings.lock_gain:
            self.get_logger().warning(f"{warning}. Any host on the link can read and set the gain")
            return settings
        return replace(settings, gain=None)
