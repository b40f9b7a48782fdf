"""Which topics a loop shares with the arm's driver, and whether a guard watches them."""

from __future__ import annotations

from dataclasses import replace

from qec_ros.settings.arm_section import interface_of
from qec_ros.settings.leader_section import is_leader, read_leader
from qec_ros.settings.table import Settings


def with_driver_topics(settings: Settings) -> Settings:
    """Fill in the topics. A simulated arm gets its own in the place of a real driver's."""
    commands, copies = settings.effort_commands_topic, settings.guarded_efforts_topic
    if _is_simulated(settings):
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


def wants_a_guard(settings: Settings) -> bool:
    """Tell whether an external plant's own driver gets a guard. A kept position moves nothing."""
    return interface_of(settings.plant) != "position" if settings.guard is None else settings.guard


def _is_simulated(settings: Settings) -> bool:
    if settings.simulator != "none" and is_leader(settings.plant):
        return read_leader(settings.plant).simulated is not None
    return settings.simulator != "none"
