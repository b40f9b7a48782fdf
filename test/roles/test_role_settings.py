from dataclasses import fields

import pytest

from qec_ros.settings import of_roles
from qec_ros.settings.table import ACTUATOR, CONTROLLER, GUARD, SENSOR, TABLE


@pytest.mark.parametrize(
    ("kind", "node", "never_set"),
    [
        (of_roles.SensorSettings, SENSOR, set()),
        (of_roles.ControllerSettings, CONTROLLER, set()),
        (of_roles.ActuatorSettings, ACTUATOR, set()),
        (of_roles.DriveSettings, GUARD, {"lockstep"}),  # A plan refuses a guard in lockstep.
    ],
)
def test_a_role_has_only_settings_that_its_node_is_given(kind, node, never_set):
    rows = [TABLE[field.name] for field in fields(kind) if field.name in TABLE]
    assert {row.name for row in rows if node not in row.nodes} == never_set
