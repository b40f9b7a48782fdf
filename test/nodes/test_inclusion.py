"""What an included launch file makes of its parent's arguments and parameters."""

import pytest

from qec_ros.errors import InputError
from qec_ros.nodes.bringup.inclusion import take_from_launch


def included(*command_line, **pool):
    return take_from_launch(pool, {}, command_line, alone=False)


def test_own_settings_shut_out_the_parents_arguments_and_parameters_but_for_its_clock():
    taken = included(
        qec_settings=" cipher:=pad  trace:=my run.csv\n plant:={type: arm}",
        config="cell.yaml",
        ciper="plain",
        global_params=[("cipher", "pad"), ("rate", 5), ("alfa", 0.5), ("use_sim_time", True)],
    )
    given = {"cipher": "pad", "trace": "my run.csv", "plant": "{type: arm}"}
    assert (taken.arguments, taken.notes) == (given | {"use_sim_time": True}, [])


@pytest.mark.parametrize(
    ("command_line", "pool"),
    [
        ((), {"qec_settings": "cipher:=plain", "cipher": "sealed"}),
        ((), {"qec_settings": "rate:=50", "link_domain": "7"}),
        ((), {"qec_settings": "rate:=50", "alpha": "0.5"}),
        ((), {"qec_settings": "rate:=50", "global_params": [("key_source", "etsi014")]}),
        ((), {"cipher": "quantized", "global_params": [("privacy_delta", 0.1)]}),
        (("cipher:=sealed",), {"cipher": "plain"}),
    ],
)
def test_what_bears_on_secrecy_is_refused_if_it_would_be_dropped(command_line, pool):
    with pytest.raises(InputError, match="would not reach this loop"):
        included(*command_line, **pool)


def test_an_argument_that_the_loop_runs_with_anyway_is_accepted():
    taken = included("cipher:=sealed", qec_settings="rate:=50", cipher="Sealed", link_domain="")
    assert (taken.arguments, taken.notes) == ({"rate": "50"}, [])


def test_a_command_line_does_not_override_its_own_settings():
    with pytest.raises(InputError, match="cipher: is given twice"):
        take_from_launch({}, {}, ["qec_settings:=cipher:=sealed", "cipher:=plain"], alone=True)


@pytest.mark.parametrize("text", ["ciper:=pad", "cipher=pad", "rate:=50 cipher=pad", "pad"])
def test_own_settings_are_checked_as_a_command_line_is(text):
    with pytest.raises(InputError):
        included(qec_settings=text)


def test_a_parameter_is_taken_in_with_a_note_unless_it_contradicts_a_setting(tmp_path):
    parameters = [("cipher", "pad"), ("robot_name", "r1"), ("cipher", "plain")]
    taken = included(global_params=parameters)
    assert taken.arguments == {"cipher": "plain"}
    assert "cipher is set by a parameter" in taken.notes[0]
    assert included(cipher="Plain", global_params=parameters).arguments == {"cipher": "Plain"}
    (tmp_path / "loop.yaml").write_text("cipher: pad")
    for given in ({"cipher": "pad"}, {"config": str(tmp_path / "loop.yaml")}):
        with pytest.raises(InputError, match=r"cipher: is given as pad, but .* to plain"):
            included(**given, global_params=parameters)


@pytest.mark.parametrize(
    ("node", "applies"),
    [
        ("/**", True),
        ("/**/sensor_encryptor", True),
        ("/cell/*", True),
        ("cell: {actuator_decryptor", True),
        ("/sensor_encryptor", False),
        ("/other/**", False),
        ("/**/camera", False),
    ],
)
def test_of_a_parameter_file_only_what_would_reach_our_nodes_counts(node, applies, tmp_path):
    file = tmp_path / "shared.yaml"
    closing = "}" if "{" in node else ""
    file.write_text(f"{node}: {{ros__parameters: {{rate: 30, arm: {{id: 1}}}}}}{closing}")
    taken = included(ros_namespace="/cell", global_params=[str(file)])
    assert taken.arguments.get("rate") == (30 if applies else None)


def test_near_misses_are_named():
    with pytest.raises(InputError, match="'ciper'; did you mean 'cipher'"):
        included(ciper="pad")
    with pytest.raises(InputError, match="did you mean 'sealed_law'"):
        included(seald_law="law/robot")
    with pytest.raises(InputError, match="'alfa'; did you mean 'alpha'"):
        included(global_params=[("alfa", 0.5)])
    assert included(use_simtime="true").notes == [
        "unknown argument 'use_simtime'; did you mean 'use_sim_time'?"
    ]


def test_the_parents_world_counts_only_if_the_include_starts_gazebo():
    assert included(world="cell.sdf").arguments == {}
    assert "world" in included(world="cell.sdf", simulator="gazebo").arguments


def test_shared_arguments_are_named_with_the_way_out():
    (note,) = included(rate="30", robot="r1").notes
    assert "rate" in note
    assert "qec_settings" in note


@pytest.mark.parametrize(
    ("pushed", "argument", "namespace"),
    [
        ("/robot1", "robot1", "/robot1"),
        ("/robot1/arm", "/robot1", "/robot1/arm"),
        ("/robot1", "", "/robot1"),
        ("/robot1", "left", "/robot1/left"),
        ("/robot1", "robot", "/robot1/robot"),
        ("/robot1", "/left", "/left"),
    ],
)
def test_a_namespace_that_was_pushed_is_not_added_again(pushed, argument, namespace):
    taken = included(ros_namespace=pushed, namespace=argument)
    assert taken.arguments["namespace"].rstrip("/") == namespace


def test_a_loop_file_that_is_not_passed_on_is_refused_if_it_asks_for_more_secrecy(tmp_path):
    (file := tmp_path / "loop.yaml").write_text("link_domain: 7")
    with pytest.raises(InputError, match=f"in the loop file {file}, the setting link_domain:=7"):
        included(qec_settings="duration:=5", config=str(file))
    assert included(qec_settings=f"config:={file}", config=str(file)).notes == []
