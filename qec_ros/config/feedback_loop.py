"""A leader's force feedback as a second sealed loop, from the follower's site to the leader's."""

from __future__ import annotations

import posixpath
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from qec_ros.ciphers.fixed_point import fixed_point
from qec_ros.config.leader_section import FEEDBACK
from qec_ros.config.resolve import Loop, read_loop
from qec_ros.config.sealed_law import is_blind_controller
from qec_ros.config.sites import follower_states_topic
from qec_ros.config.table import Settings
from qec_ros.control.teleoperation import (
    CONTACT_DISTANCES,
    HIGHEST_LOAD,
    Delays,
    damper_load,
    default_stiffness,
    feedback_delays,
    shortfall_bounds,
)
from qec_ros.errors import InputError, named
from qec_ros.randomness import derive_seed

_SHARED = (
    *("cipher", "key_source", "key_error_rate", "amplitudes", "eavesdropper", "bandwidth_bits"),
    *("max_missed_steps", "rate", "allow_unstable", "authenticate", "key_stretch", "guard"),
    *("link_domain", "link_peers", "robot_peers", "respawn", "executor", "use_sim_time"),
    *("link_delay", "link_loss", "link_jitter", "emulate_link", "delay_tolerance", "log_level"),
)
OTHER_END = {"sensor": "actuator", "actuator": "sensor"}
"""The site that runs one end of the first loop runs the other end of the second."""
_GAIN_ROUNDING = 1e-5
"""Words of 61 bits round the gain's zeros too, by less than this share of `max_effort`."""
_TIMEOUT, _FEWEST_MISSED_STEPS = 0.1, 4
"""The default of ten steps would leave the last effort on the hand for 0.4 s at 25 Hz."""


def feedback_loop(loop: Loop) -> Loop | None:
    """Return the second loop, as this side knows it; None if there is no force feedback."""
    settings, leader = loop.settings, loop.plant.leader
    folder = Path(settings.sealed_law, FEEDBACK) if settings.sealed_law else None
    if folder and is_blind_controller(settings):
        return (
            read_loop(_of_the_link(settings) | {"sealed_law": folder}) if folder.is_dir() else None
        )
    if not (leader and leader.force_feedback):
        return None
    arguments = _of_the_sites(settings) | _of_the_link(settings)
    with named(f"plant: {FEEDBACK}"):
        second = (
            read_loop(arguments | {"sealed_law": folder}) if folder else _designed(loop, arguments)
        )
    return replace(second, plant=replace(second.plant, instability=_instability(second)))


def _of_the_link(settings: Settings) -> dict[str, object]:
    return {name: getattr(settings, name) for name in _SHARED if name in settings.given} | {
        "namespace": _absolute(settings, FEEDBACK),
        "role": OTHER_END.get(settings.role, settings.role),
        "record": settings.record and f"{settings.record.rstrip('/')}_{FEEDBACK}",
    }


def _of_the_sites(settings: Settings) -> dict[str, object]:
    managers = settings.key_managers and {
        OTHER_END.get(end, end): entry for end, entry in settings.key_managers.items()
    }
    topics_by_setting = {
        "joint_states_topic": settings.joint_states_topic or "joint_states",
        "effort_commands_topic": settings.effort_commands_topic or "effort_commands",
        "set_point_topic": settings.set_point_topic or "set_point",
        "follower_states_topic": follower_states_topic(settings),
    }
    return {name: _absolute(settings, topic) for name, topic in topics_by_setting.items()} | {
        "key_managers": managers,
        "seed": None if settings.seed is None else derive_seed(settings.seed, FEEDBACK),
        "resume_within": settings.resume_within,
        "max_missed_steps": max(round(_TIMEOUT * settings.rate), _FEWEST_MISSED_STEPS),
    }


def _absolute(settings: Settings, name: str) -> str:
    return posixpath.join("/", settings.namespace or "", name)


def _designed(loop: Loop, arguments: dict[str, object]) -> Loop:
    leader, mapping = loop.plant.leader, loop.gain
    assert leader
    if (feedback := leader.force_feedback) is None or mapping is None:
        raise InputError("needs the mapping K; seal the whole loop, and give this side its folder")
    if not mapping.any():
        raise InputError("the mapping K is zero, so there is nothing to feel")
    delays = feedback_delays(feedback, loop.settings.period, loop.settings.longest_way)
    stiffness = np.array(feedback.stiffness or default_stiffness(mapping, feedback, delays))
    gain = -mapping.T * stiffness
    in_contact = np.abs(gain) @ leader.engage_distance * CONTACT_DISTANCES
    max_effort = np.array(feedback.max_effort or np.maximum(in_contact, 1e-9))
    filled_in = asdict(feedback) | {"stiffness": stiffness, "max_effort": max_effort}
    section = {
        "type": FEEDBACK,
        "leader": (loop.settings.plant or {}) | {FEEDBACK: filled_in, "simulated": None},
        "spring": -gain @ mapping,
        "onset": np.abs(gain) @ feedback.dead_band,
    }
    bounds = shortfall_bounds(gain, max_effort)
    law = {"gain": gain, "state_bounds": bounds, "input_limit": max_effort}
    parameters = read_loop(arguments | law | {"plant": section}).settings.cipher_parameters
    # A state is rounded to an odd number of units, so a zero comes back as one unit.
    noise = 2 * np.abs(gain) @ (bounds / fixed_point(parameters, gain).state_limits)
    noise += _GAIN_ROUNDING * max_effort
    return read_loop(arguments | law | {"plant": section | {"noise": noise}})


def delays_of(second: Loop) -> Delays:
    """Return the delays of the second loop's spring and damper."""
    assert second.plant.feedback
    settings = second.settings
    return feedback_delays(second.plant.feedback.feedback, settings.period, settings.longest_way)


def _instability(second: Loop) -> str:
    plant = second.plant.feedback
    if plant is None or not plant.spring:
        return ""
    load = damper_load(np.array(plant.spring), plant.feedback, delays_of(second))
    if load <= HIGHEST_LOAD:
        return ""
    return (
        f"plant: {FEEDBACK}: stiffness: is {load / HIGHEST_LOAD:.3g} times the most that is stable "
        "with this inertia, rate and link_delay, so the leader would shake. Lower it, or leave it "
        "out"
    )
