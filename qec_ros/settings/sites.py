"""Which loops can have their sensor and their actuator at two sites, and what suits a leader."""

from __future__ import annotations

from qec_ros.ciphers.parameters import PAPER_CIPHERS
from qec_ros.errors import InputError
from qec_ros.plants.description import PlantDescription
from qec_ros.settings.controller_section import controller_kind
from qec_ros.settings.filtered_loop import measures_outputs
from qec_ros.settings.leader_section import is_leader
from qec_ros.settings.table import Settings

_NOT_FOR_A_LEADER = (
    *("set_point", "output_bounds", "filter_poles", "input_limit", "safe_command", "trace"),
    *("lockstep", "effort_commands_topic"),
)


def why_not_split(settings: Settings, plant: PlantDescription) -> str:
    """Say what would have to cross between two sites in plaintext; empty if nothing."""
    if plant.state_fields is None:
        return (
            "an arm's actuator needs its joint states and its reference. Keep the arm's loop on "
            "one computer, and send it set points from a plant of type leader"
        )
    if measures_outputs(settings):
        return "the sensor's filters need each input that the actuator applies. Use a static gain"
    if settings.lockstep:
        return "in lockstep the plant and the actuator wait for each other. Leave lockstep out"
    return "the sites would need one /clock. Leave use_sim_time out" * settings.use_sim_time


def check_leader(settings: Settings) -> None:
    """Refuse what does not suit a leader, and what suits nothing else."""
    if not is_leader(settings.plant):
        if settings.set_point_topic:
            raise InputError("set_point_topic: is for a plant of type leader")
        return
    for name in _NOT_FOR_A_LEADER:
        if getattr(settings, name):
            raise InputError(f"{name}: does not apply to a leader; the follower's loop has its own")
    if settings.controller and controller_kind(settings.controller) != "K":
        raise InputError("controller: for a leader it is the mapping to the follower's joints, K")
    if settings.cipher in PAPER_CIPHERS:
        raise InputError(
            f"cipher: the errors of {settings.cipher} would jolt the follower, as no feedback "
            "corrects a set point; use sealed"
        )
