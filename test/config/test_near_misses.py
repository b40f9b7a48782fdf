"""Which of the names in a parent launch file or a shared parameter file are meant for us."""

import pytest

from qec_ros.config.node_parameters import meant_setting, refuse_if_meant_for_us
from qec_ros.errors import InputError


@pytest.mark.parametrize(
    ("name", "value", "setting"),
    [
        ("ciper", "pad", "cipher"),
        ("cypher", "padd", "cipher"),
        ("Cipher", "pad", "cipher"),
        ("link-domain", 7, "link_domain"),
        ("link_key", "keys", "link_keys"),
        ("alfa", 0.5, "alpha"),
        ("duraiton", "5", "duration"),
        ("raet", 50, "rate"),
        ("state_bound", [1.0, 2.0], "state_bounds"),
    ],
)
def test_a_slip_is_traced_to_its_setting(name, value, setting):
    assert meant_setting(name, value) == setting


@pytest.mark.parametrize("value", [True, 2, 0.5, "r1"])
def test_other_packages_names_are_left_alone(value):
    names = (
        "robot_name robot_description update_rate publish_rate frame_id speed spawn simulation "
        "use_gui use_rviz config_file controllers controller_name world_name alpha1 cipher_a "
        "planner gripper start_type_description_service qos_overrides./clock.subscription.depth "
        "controller.frequency launch-prefix"
    )
    assert [name for name in names.split() if meant_setting(name, value)] == []


def test_a_section_spread_over_parameters_is_refused_and_not_ignored():
    with pytest.raises(InputError, match="give the section in a loop file"):
        refuse_if_meant_for_us("plant.type", "external")
