"""The guard's duties to a Gazebo that its own run has started."""

from __future__ import annotations

import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from qec_ros.errors import RunError
from qec_ros.nodes.bringup.gazebo_names import BRIDGE, WINDOW_FILE, WORLD_FILE
from qec_ros.nodes.plumbing.node_process import NodeProcess
from qec_ros.nodes.plumbing.robot_topics import NOT_YET_NAMED

_PATIENCE = 120.0
_WINDOW_PATIENCE = 40.0
_CLOCK_CHECK_PERIOD = 0.5


def tend_own_gazebo(host: NodeProcess, is_holding: Callable[[], bool]) -> None:
    """If the run has a Gazebo, unpause it once the arm is held, and allow no other /clock."""
    if host.run_folder is None or not (world := host.run_folder.path / WORLD_FILE).exists():
        return
    mark = host.run_folder.path / "unpaused"
    host.spinner.every(_CLOCK_CHECK_PERIOD, lambda: _refuse_a_second_clock(host, mark.exists()))
    if not mark.exists():
        threading.Thread(target=_unpause, args=[host, is_holding, world, mark], daemon=True).start()


def _refuse_a_second_clock(host: NodeProcess, started: bool) -> None:
    names = [publisher.node_name for publisher in host.node.get_publishers_info_by_topic("/clock")]
    rivals = [name for name in names if name not in (BRIDGE, NOT_YET_NAMED)]
    if not started and names.count(BRIDGE) > 1:  # Later, one may be a killed bridge's remains.
        rivals.append(f"another run's {BRIDGE}")
    if rivals:
        raise RunError(
            f"{rivals[0]} also publishes /clock, and the loop can't follow two. End it, or use "
            "another ROS_DOMAIN_ID"
        )


def _unpause(host: NodeProcess, is_holding: Callable[[], bool], world: Path, mark: Path) -> None:
    """Our Gazebo starts paused, so that the arm can't fall before it is held."""
    name = next(ElementTree.parse(world).iter("world")).get("name")
    request = ["gz", "service", "--service", f"/world/{name}/control", "--timeout", "3000"]
    request += ["--reqtype", "gz.msgs.WorldControl", "--reptype", "gz.msgs.Boolean"]
    request += ["--req", "pause: false"]
    if world.with_name(WINDOW_FILE).exists():  # Or a short run would be over before it is seen.
        first_picture = ["gz", "topic", "--echo", "--num", "1", "--topic", "/gui/camera/pose"]
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(
                first_picture, stdout=subprocess.DEVNULL, timeout=_WINDOW_PATIENCE, check=False
            )
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        time.sleep(0.1)
        with suppress(Exception):  # The node may be ending under this thread.
            if is_holding():
                reply = subprocess.run(request, capture_output=True, timeout=30, check=False)
                if b"true" in reply.stdout:
                    mark.touch()
                    return
    host.spinner.hand_over(_give_up)


def _give_up() -> None:
    raise RunError(f"Gazebo did not start the arm within {_PATIENCE:g} s; see its output")
