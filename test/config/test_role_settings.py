from dataclasses import fields

import pytest

from qec_ros.config import robot_settings, role_settings
from qec_ros.config.table import ACTUATOR, CONTROLLER, GUARD, SENSOR, TABLE


@pytest.mark.parametrize(
    ("kind", "node", "never_set"),
    [
        (robot_settings.SensorSettings, SENSOR, set()),
        (role_settings.ControllerSettings, CONTROLLER, set()),
        (robot_settings.ActuatorSettings, ACTUATOR, set()),
        (robot_settings.DriveSettings, GUARD, {"lockstep"}),  # A plan refuses a guard in lockstep.
    ],
)
def test_a_role_has_only_settings_that_its_node_is_given(kind, node, never_set):
    rows = [TABLE[field.name] for field in fields(kind) if field.name in TABLE]
    assert {row.name for row in rows if node not in row.nodes} == never_set
