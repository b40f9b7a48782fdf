"""A node's presence on `link_domain`, which shows nothing but the ciphertext topics."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from rclpy.context import Context
from rclpy.node import Node
from rclpy.parameter import Parameter

from qec_ros.transport import link_environment


def open_link(main_node: Any, arguments: Sequence[str], domain: int, peers: Sequence[str]) -> Any:
    """Return a twin of `main_node` in another domain, with no logs, parameters or services."""
    wanted = link_environment(peers)
    before = {name: os.environ.get(name, "") for name in wanted}
    os.environ.update(wanted)  # rcl reads them only from there.
    try:
        context = Context()
        context.init(list(arguments), initialize_logging=False, domain_id=domain)
        return bare_node(main_node.get_name(), context)
    finally:
        os.environ.update(before)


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
