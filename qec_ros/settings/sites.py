"""Which loops can have their sensor and their actuator at two sites, and what suits a leader."""

from __future__ import annotations

from dataclasses import replace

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


def for_a_leader(settings: Settings) -> Settings:
    """Refuse what does not suit a leader, whose cipher is `sealed` unless another is given."""
    if not is_leader(settings.plant):
        if settings.set_point_topic:
            raise InputError("set_point_topic: is for a plant of type leader")
        return settings
    for name in _NOT_FOR_A_LEADER:
        if getattr(settings, name):
            raise InputError(f"{name}: does not apply to a leader; the follower's loop has its own")
    if settings.controller and controller_kind(settings.controller) != "K":
        raise InputError("controller: for a leader it is the mapping to the follower's joints, K")
    if "cipher" not in settings.given:
        return replace(settings, cipher="sealed")
    if settings.cipher in ("ideal", "quantized"):
        raise InputError(
            f"cipher: the errors of {settings.cipher} would jolt the follower, as no feedback "
            "corrects a set point; use sealed"
        )
    return settings
