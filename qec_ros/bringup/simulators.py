"""The processes of a physics simulator."""

from __future__ import annotations

from qec_ros.bringup.process import Process
from qec_ros.errors import InputError
from qec_ros.loop.resolve import Loop


def simulator_processes(loop: Loop) -> list[Process]:
    """Return what `simulator` adds to the robot's side."""
    if loop.settings.simulator != "none":
        raise InputError("simulator: needs an external plant with a urdf")
    return []
