"""Join a running loop, and serve a live page about it on 127.0.0.1. It needs Bokeh.

The page shows what the robot does beside what a listener on the link sees. It may be started
before the loop, and outlasts it. Its address holds a random token, which keeps other users out.
It finds every loop in its ROS domain. Of the settings it takes namespace, role, link_domain,
link_peers and robot_peers, also from config or sealed_law.
With role:=controller it shows only the link.

examples: qec watch
          qec watch sealed_law:=law/controller --port 8000
"""

from __future__ import annotations

import argparse
import asyncio
import os
from contextlib import ExitStack

from qec_ros.cli.common import add_settings, given_settings
from qec_ros.config.load import load_settings
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.processes import require_ros
from qec_ros.recording.watch.server import require_bokeh, serve

_PORT = 8642
_LOWEST_PRIORITY = 19


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take a port, and the settings that say where the loop is."""
    parser.add_argument("--port", type=int, default=_PORT, help=f"{_PORT}; 0 takes any free one")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Serve the page until Ctrl-C."""
    settings = load_settings(given_settings(arguments))
    if not 0 <= arguments.port <= 65535:
        raise InputError(f"--port: must be from 0 to 65535, not {arguments.port}")
    require_bokeh()
    require_ros()
    from qec_ros.nodes.loop_watcher import LoopWatcher

    os.nice(_LOWEST_PRIORITY)  # The loop's nodes come first.
    if not os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE"):
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with ExitStack() as cleanup:
        watcher = LoopWatcher(settings, cleanup)
        asyncio.run(serve(watcher.loops, watcher.domain, watcher.poll, arguments.port, _announce))
    return 0


def _announce(address: str) -> None:
    print(f"Open {address} in a browser. Ctrl-C ends this.", flush=True)
