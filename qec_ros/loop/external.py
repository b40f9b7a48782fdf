"""The `plant` section for a robot or simulator that is already running."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qec_ros.loop import values
from qec_ros.loop.plant_facts import PlantFacts


def describe_external(section: Mapping[str, Any], period: float) -> PlantFacts:
    """The state is the joints' position errors, then their velocities. Each joint is an input."""
    joints = values.entry(values.section(section, ("type", "joints")), "joints", values.names)
    return PlantFacts(2 * len(joints), len(joints), None, (0.0,) * (2 * len(joints)))
