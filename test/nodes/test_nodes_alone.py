"""Each node started on its own, with ROS parameters and remapping."""

import signal
import sys
from pathlib import Path

import pytest
from harness import until

from qec_ros import seal_loop

GetParameters = pytest.importorskip("rcl_interfaces.srv").GetParameters
JointState = pytest.importorskip("sensor_msgs.msg").JointState

ORDER = [
    "arm_plant",
    "actuator_decryptor",
    "sensor_encryptor",
    "encrypted_controller",
    "key_source",
]


@pytest.mark.parametrize(
    ("order", "cipher"),
    [(ORDER, "sealed"), (ORDER[::-1], "pad")],
    ids=["plant first", "plant last"],
)
def test_nodes_started_one_by_one_close_the_loop(
    order, cipher, run_node, probe, ros_environment, new_domain, tmp_path
):
    seal_loop(tmp_path / "law", bandwidth_bits=20, rate=50, link_domain=new_domain())
    states, nodes = probe.collect(JointState, "angles"), []
    for name in order:
        assert all(state.position[0] == 1 for state in states), (
            "it moved before the loop was closed"
        )
        side = "controller" if name == "encrypted_controller" else "robot"
        settings = {"sealed_law": f"law/{side}"} if cipher == "sealed" else {"cipher": cipher}
        nodes.append(run_node(name, "-r", "joint_states:=angles", **settings))
        probe.wait_for_status(name, "")
    until(lambda: states and abs(states[-1].position[0]) < 0.3, "the arm to come down")
    assert sum("shows a listener" in node.output for node in nodes) == (cipher == "pad")
    assert [node.interrupt(signal.SIGINT) for node in nodes] == [0] * 5
    assert not list(Path(ros_environment["TMPDIR"]).iterdir())


@pytest.mark.parametrize(
    ("node", "parameters", "cause"),
    [
        ("sensor_encryptor", {"alfa": 0.5}, "did you mean 'alpha'"),
        ("arm_plant", {"controller": "'{lqr: {Q: 1, R: 1}}'"}, "controller: lqr: Q"),
        ("encrypted_controller", {}, "`qec seal link_domain:=7 --output law`"),
        ("sensor_encryptor", {"cipher": "pad", "role": "robot"}, "link_domain: is missing"),
        ("actuator_decryptor", {"input_limit": -1}, "input_limit: must be above 0"),
        ("key_source", {"key_error_rate": "[1, 0.5]"}, "ROS can't start"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(node, parameters, cause, run_node):
    started = run_node(node, **parameters)
    assert started.finish() == 2
    assert cause in started.output


def test_without_rclpys_private_interface_the_stock_executor_takes_over(start, probe):
    program = (
        "import sys; from qec_ros.nodes import key_source; "
        "from qec_ros.nodes.plumbing import fast_wait; "
        "fast_wait.PRIVATE_MODULE += '_moved'; sys.exit(key_source.main())"
    )
    node = start([sys.executable, "-c", program])
    probe.wait_for_status("key_source", "serving")
    request = GetParameters.Request(names=["key_error_rate"])
    (value,) = probe.call(GetParameters, "/key_source/get_parameters", request).values
    assert value.double_value == 0.01
    assert node.interrupt() == 0
    assert "using the slower stock executor" in node.output
