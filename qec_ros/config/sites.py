"""What suits each site: a split loop, a leader, a real driver's topics and its guard."""

from __future__ import annotations

import posixpath
from dataclasses import replace

from qec_ros.ciphers.parameters import PAPER_CIPHERS
from qec_ros.config.controller_section import controller_kind
from qec_ros.config.filtered_loop import measures_outputs
from qec_ros.config.table import Settings
from qec_ros.control.description import PlantDescription
from qec_ros.control.robots import Arm
from qec_ros.errors import InputError

_NOT_FOR_A_LEADER = (
    *("set_point", "output_bounds", "filter_poles", "input_limit", "safe_command", "trace"),
    *("lockstep", "guarded_efforts_topic"),
)


def why_not_split(settings: Settings, plant: PlantDescription) -> str:
    """Say what would have to cross between two sites in plaintext; empty if nothing."""
    if plant.arm:
        return (
            "an arm's actuator needs its joint states and its reference. Keep the arm's loop on "
            "one computer, and send it set points from a plant of type leader"
        )
    if measures_outputs(settings):
        return "the sensor's filters need each input that the actuator applies. Use a static gain"
    if settings.lockstep:
        return "in lockstep the plant and the actuator wait for each other. Leave lockstep out"
    return "the sites would need one /clock. Leave use_sim_time out" * settings.use_sim_time


def check_leader(settings: Settings, plant: PlantDescription) -> None:
    """Refuse what does not suit a leader, and what suits nothing else."""
    if plant.feedback:
        return
    if not plant.leader:
        for name in ("set_point_topic", "follower_states_topic"):
            if getattr(settings, name):
                raise InputError(f"{name}: is for a plant of type leader")
        return
    for name in _NOT_FOR_A_LEADER:
        if getattr(settings, name):
            raise InputError(f"{name}: does not apply to a leader; the follower's loop has its own")
    for name in () if plant.leader.force_feedback else ("effort_commands_topic", "guard"):
        if getattr(settings, name):
            raise InputError(f"{name}: a leader gets no efforts, unless it has force_feedback")
    if plant.leader.force_feedback and settings.cipher != "sealed":
        raise InputError(
            f"cipher: with {settings.cipher} the controller could push the operator's hand as it "
            "likes, so force_feedback needs sealed"
        )
    if settings.controller and controller_kind(settings.controller) != "K":
        raise InputError("controller: for a leader it is the mapping to the follower's joints, K")
    if settings.cipher in PAPER_CIPHERS:
        raise InputError(
            f"cipher: the errors of {settings.cipher} would jolt the follower, as no feedback "
            "corrects a set point; use sealed"
        )


def resume_within(settings: Settings, plant: PlantDescription) -> float:
    """Return that setting. A leader's is shorter, as the operator moves on through an outage."""
    if plant.leader and "resume_within" not in settings.given:
        return max(0.5, 5 * settings.period)
    return settings.resume_within


def with_driver_topics(settings: Settings, plant: PlantDescription) -> Settings:
    """Fill in the topics. A simulated arm gets its own in the place of a real driver's."""
    commands, copies = settings.effort_commands_topic, settings.guarded_efforts_topic
    if settings.simulator != "none" and (plant.leader is None or plant.leader.simulated):
        if not (settings.joint_states_topic or commands or copies):
            return settings
        return replace(
            settings,
            joint_states_topic="simulated/joint_states",
            effort_commands_topic="simulated/effort_commands",
            guarded_efforts_topic=None,
        )
    if copies is None:
        return settings
    if commands in (None, copies):
        commands, copies = copies, None
    guard = settings.guard is not False or copies is not None
    return replace(
        settings, effort_commands_topic=commands, guarded_efforts_topic=copies, guard=guard
    )


def wants_a_guard(settings: Settings, arm: Arm) -> bool:
    """Tell whether an external plant's own driver gets a guard. A kept position moves nothing."""
    return arm.interface != "position" if settings.guard is None else settings.guard


def follower_states_topic(settings: Settings) -> str:
    """Return that setting, or else the name of `joint_states` beside `set_point_topic`."""
    beside = posixpath.join(posixpath.dirname(settings.set_point_topic or ""), "joint_states")
    is_simulated = settings.simulator != "none"
    return beside if is_simulated else settings.follower_states_topic or beside
