"""What is refused when nodes are started, and not when a loop is only checked or simulated.

These come after the user's overrides. So a stored sealed folder always opens, and a value that it
lacks can be given at the start.
"""

from __future__ import annotations

import math
import os
from pathlib import Path

from qec_ros.config.resolve import Loop
from qec_ros.config.table import ACTUATOR, Settings, Site
from qec_ros.errors import InputError
from qec_ros.keys.link_keys import hops_of, read_link_key
from qec_ros.keys.private_folder import openness


def require_secret_keys(settings: Settings) -> None:
    """Refuse a folder of secrets that others can read, and a seed that would open a sealed law."""
    if settings.seed is not None and settings.sealed_law is not None:
        raise InputError(
            "seed: makes the keys public, and a stored law must never run with those. Leave it out"
        )
    if settings.link_keys is not None:
        for hop in hops_of(settings.site) if settings.authenticate else ():
            read_link_key(Path(settings.link_keys), hop)
    for name in ("sealed_law", "link_keys"):
        folder = getattr(settings, name)
        if folder and os.path.isdir(folder) and (problem := openness(Path(folder))):
            raise InputError(f"{name}: {problem}")


def require_private_link(loop: Loop) -> None:
    """Refuse a link over which the robot's plaintext topics would show, or that has no deadline."""
    settings = loop.settings
    home = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not (home.isascii() and home.isdigit() and int(home) <= 232):
        raise InputError(f"ROS_DOMAIN_ID: must be a whole number from 0 to 232, not {home!r}")
    if settings.site is not Site.CONTROLLER and settings.link_domain == int(home):
        raise InputError(f"link_domain: {home} is the robot's own domain; choose another")
    if settings.link_domain is None:
        if settings.link_peers is not None:
            raise InputError(
                "link_peers: needs link_domain, or the peers would see the robot's topics"
            )
        if settings.site is not Site.ALL:
            raise InputError(
                "link_domain: is missing, so the controller's side could read the robot's own "
                "topics. Give each side the same unused ROS domain, as in link_domain:=7"
            )
    elif "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):
        raise InputError(
            "RMW_IMPLEMENTATION: with Zenoh a domain is only a prefix of its keys, so link_domain "
            "would not keep the robot's plaintext topics from the link. Use DDS on each side: "
            "export RMW_IMPLEMENTATION=rmw_fastrtps_cpp"
        )
    has_deadline = settings.link_delay or settings.delay_tolerance or settings.sealed_law
    applies_answers = settings.site in (Site.ROBOT, Site.ACTUATOR) and not loop.plant.leader
    if applies_answers and settings.gain is None and not has_deadline:
        raise InputError(
            "delay_tolerance: is missing, and this side has no gain to work it out from, so a slow "
            "link could swing the arm. Give link_delay, or the delay_tolerance that `qec check` "
            "prints for the whole loop"
        )


def require_known_driver(loop: Loop) -> None:
    """Refuse to send efforts to a real arm on a guess at what only its user can know."""
    settings, arm = loop.settings, loop.plant.arm
    is_real = settings.simulator == "none" and not settings.use_sim_time
    if not (is_real and arm and arm.interface == "effort" and settings.site.runs(ACTUATOR)):
        return
    if arm.urdf is not None and "gravity" not in arm.stated:
        raise InputError(
            "plant: gravity: is missing. If the driver carries the arm's weight itself, as "
            "Franka's and UR's do, add `gravity: [0, 0, 0]` to the plant section. If not, add "
            "`gravity: [0, 0, -9.81]`. On the command line, write 'plant:={gravity: [0, 0, 0]}'"
        )
    unlimited = [arm.names[at] for at in arm.driven if math.isinf(arm.joints[at].effort)]
    if unlimited and "input_limit" not in settings.given:
        raise InputError(
            f"input_limit: is missing, and no urdf gives the most effort that {unlimited[0]} may "
            "get. Add one limit for each joint, as in `input_limit: [20, 20, 5]`"
        )
    if arm.urdf is None and settings.safe_command is None:
        raise InputError(
            "safe_command: is missing, and with no urdf the arm can't be held when commands stop. "
            "Add `safe_command: zero` if it is safe with no effort, or else a list of efforts"
        )
