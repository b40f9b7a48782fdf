"""The settings of the link, against each other and against the gain."""

from __future__ import annotations

from dataclasses import replace

from qec_ros.errors import InputError
from qec_ros.laws.delay import delay_margin, delayed_radius
from qec_ros.plants.description import PlantDescription
from qec_ros.plants.linear import Array
from qec_ros.settings.table import TABLE, Settings

_TOLERATED_SHARE = 0.8  # of the delay margin


def with_link(settings: Settings, plant: PlantDescription, gain: Array | None) -> Settings:
    """Refuse a jitter that can't be, and fill in `delay_tolerance` where a loop needs one."""
    if settings.link_jitter > settings.link_delay:
        raise InputError(
            f"link_jitter: {settings.link_jitter:g} s is more than the link_delay of "
            f"{settings.link_delay:g} s. link_delay is the longest round trip, and link_jitter is "
            "how much shorter one can be"
        )
    if settings.delay_tolerance or settings.link_delay or plant.model is None or gain is None:
        return settings
    margin = delay_margin(plant.model, gain, settings.max_missed_steps + 1)
    for model in plant.other_poses():
        if margin and delayed_radius(model, gain, margin) >= 1:
            margin = delay_margin(model, gain, margin) or 0
    if margin is None or margin > settings.max_missed_steps:  # Staleness then guards the loop.
        return settings
    seconds = float(f"{max(_TOLERATED_SHARE * margin, 1) / settings.rate:.6g}")
    return replace(settings, delay_tolerance=min(seconds, TABLE["delay_tolerance"].most or seconds))
