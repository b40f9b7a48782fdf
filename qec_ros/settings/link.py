"""The settings of the link, against each other and against the gain."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace

from qec_ros.errors import InputError
from qec_ros.laws.delay import delay_margin, delayed_radius
from qec_ros.plants.description import PlantDescription
from qec_ros.plants.linear import Array
from qec_ros.settings.table import TABLE, Settings

_TOLERATED_SHARE = 0.8  # of the delay margin
_MOST_SPARE_STEPS = 32
_LEAST_INTERVAL = 2.5  # periods, so that a driver at half of the rate is never refused


def with_link(settings: Settings, plant: PlantDescription, gain: Array | None) -> Settings:
    """Refuse a jitter that can't be, and fill in `delay_tolerance` where a loop needs one."""
    if settings.link_jitter > settings.link_delay:
        raise InputError(
            f"link_jitter: {settings.link_jitter:g} s is more than the link_delay of "
            f"{settings.link_delay:g} s. link_delay is the longest round trip, and link_jitter is "
            "how much shorter one can be"
        )
    if plant.state_fields is None and not (settings.lockstep or settings.allow_unstable):
        longest = _longest_sample_interval(settings, plant, gain)
        settings = replace(settings, longest_sample_interval=longest)
    if settings.delay_tolerance or settings.link_delay or plant.model is None or gain is None:
        return settings
    margin = delay_margin(plant.model, gain, settings.max_missed_steps + plant.lag_steps + 1)
    for model in plant.other_poses():
        if margin and delayed_radius(model, gain, margin) >= 1:
            margin = delay_margin(model, gain, margin) or 0
    if margin is None or margin - plant.lag_steps > settings.max_missed_steps:
        return settings  # Staleness then guards the loop.
    seconds = float(f"{max(_TOLERATED_SHARE * margin - plant.lag_steps, 1) / settings.rate:.6g}")
    return replace(settings, delay_tolerance=min(seconds, TABLE["delay_tolerance"].most or seconds))


def _longest_sample_interval(
    settings: Settings, plant: PlantDescription, gain: Array | None
) -> float:
    """Return how far apart joint states may be, for the loop to be stable and not to time out.

    An input that is held between them is late by half of that, beside a step in the nodes.
    """
    steps = float(settings.max_missed_steps)
    if (model := plant.model) is not None and gain is not None:
        late = settings.delay_steps + plant.lag_steps + 1
        delays = range(late, late + min(settings.max_missed_steps, _MOST_SPARE_STEPS))
        stable = bisect_left(delays, True, key=lambda d: delayed_radius(model, gain, d) >= 1)
        if stable < len(delays):
            steps = min(steps, 2 * _TOLERATED_SHARE * (stable - 1))
    return max(steps, _LEAST_INTERVAL) * settings.period
