"""A node's presence on `link_domain`, and its absence from other machines in any other.

ROS's own LOCALHOST range only stops a node from looking for others. It still listens on every
interface, and answers whoever names it as a peer.
"""

from __future__ import annotations

import ctypes
import os
import socket
import struct
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rclpy.context import Context
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.utilities import get_rmw_implementation_identifier

from qec_ros.transport import link_environment


def open_link(name: str, arguments: Sequence[str], domain: int, peers: Sequence[str]) -> Any:
    """Return a node in another domain, with no logs, parameters or services."""
    wanted = link_environment(peers)
    before = {variable: os.environ.get(variable, "") for variable in wanted}
    os.environ.update(wanted)  # rcl reads them only from there.
    try:
        context = Context()
        context.init(list(arguments), initialize_logging=False, domain_id=domain)
        return bare_node(name, context)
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


_SO_ATTACH_FILTER, _IP_UNICAST_IF = 26, 50
_LOAD, _SKIP_IF_EQUAL, _KEEP_BYTES = 0x20, 0x15, 0x06
_DEVICE_TYPE, _LOOPBACK = 0xFFFFF01C, 772
_FILTER = (
    # In classic BPF: the operation, lines to skip if true and if false, and the operand.
    (_LOAD, 0, 0, _DEVICE_TYPE),
    (_SKIP_IF_EQUAL, 1, 0, _LOOPBACK),
    (_KEEP_BYTES, 0, 0, 0),
    (_KEEP_BYTES, 0, 0, 0xFFFFFFFF),
)


def network_sockets() -> set[int]:
    """Return the file descriptors of this process's IP sockets."""
    found = set()
    with suppress(FileNotFoundError):
        for descriptor in map(int, os.listdir("/proc/self/fd")):
            with suppress(OSError), _borrowed(descriptor) as candidate:
                if candidate.family in (socket.AF_INET, socket.AF_INET6):
                    found.add(descriptor)
    return found


def keep_to_this_machine(descriptors: Collection[int]) -> str:
    """Cut a node's sockets off from other machines. Return what prevents it, if anything."""
    middleware = get_rmw_implementation_identifier()
    if "fastrtps" not in middleware:  # Others share a process's sockets, or use a router.
        return f"the middleware is {middleware}, and not Fast DDS"
    if os.environ.get("ROS_DISCOVERY_SERVER"):
        return "ROS_DISCOVERY_SERVER is set"
    try:
        _keep_to_loopback(descriptors)
    except OSError as error:
        return f"its sockets can't be kept to loopback ({error})"
    return ""


def _keep_to_loopback(descriptors: Collection[int]) -> None:
    """Have these sockets send and receive by the loopback device alone, or raise `OSError`.

    SO_BINDTODEVICE would also drop what this machine sends to its own public address.
    """
    if not descriptors:
        raise OSError("no socket was found")
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in _FILTER))
    program = struct.pack("HP", len(_FILTER), ctypes.addressof(code))
    loopback = struct.pack("!I", socket.if_nametoindex("lo"))
    with ExitStack() as stack:
        sockets = [stack.enter_context(_borrowed(descriptor)) for descriptor in descriptors]
        if any((each.family, each.type) != (socket.AF_INET, socket.SOCK_DGRAM) for each in sockets):
            raise OSError("not all are UDP over IPv4")
        for each in sockets:
            each.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
            each.setsockopt(socket.IPPROTO_IP, _IP_UNICAST_IF, loopback)
            each.setsockopt(
                socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1")
            )


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    borrowed = socket.socket(fileno=descriptor)
    try:
        yield borrowed
    finally:
        borrowed.detach()
