"""A node's presence on `link_domain`, which shows nothing but the ciphertext topics."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from rclpy.context import Context
from rclpy.node import Node
from rclpy.parameter import Parameter

PEERS_VARIABLE = "ROS_STATIC_PEERS"


def open_link(main_node: Any, arguments: Sequence[str], domain: int, peers: Sequence[str]) -> Any:
    """Return a twin of `main_node` in another domain, with no logs, parameters or services."""
    before = os.environ.get(PEERS_VARIABLE, "")
    os.environ[PEERS_VARIABLE] = ";".join(peers) or before  # rcl reads it only from there.
    try:
        context = Context()
        context.init(list(arguments), initialize_logging=False, domain_id=domain)
    finally:
        os.environ[PEERS_VARIABLE] = before
    return bare_node(main_node.get_name(), context)


def bare_node(name: str, context: Any, arguments: Sequence[str] = ()) -> Any:
    """Return a node with no topics or services of rclpy's own. `arguments` are ROS's."""
    node = Node(
        name,
        context=context,
        cli_args=["--ros-args", *arguments],
        enable_rosout=False,
        start_parameter_services=False,
        parameter_overrides=[
            Parameter("use_sim_time", value=False),
            Parameter("start_type_description_service", value=False),
        ],
    )
    for publisher in list(node.publishers):  # rclpy always makes one for /parameter_events.
        node.destroy_publisher(publisher)
    return node
