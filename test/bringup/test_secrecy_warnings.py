"""What a run says at its start about secrecy, and what it leaves where others can read it."""

import stat

import pytest

from qec_ros.bags.diagnostics import NodeStatus
from qec_ros.bags.public_status import public_status
from qec_ros.bringup.plan import make_plan
from qec_ros.bringup.sealing import seal_loop
from qec_ros.loop.trace import TraceWriter


def warnings(**settings):
    return "\n".join(make_plan(settings).warnings)


def test_an_eavesdropper_on_bell_pairs_is_warned_of():
    assert "eavesdropper learns 30% of the key bits" in warnings(eavesdropper=0.3)
    assert warnings() == ""


def test_zenoh_is_said_not_to_keep_domains_apart(monkeypatch):
    assert "zenoh" not in warnings(link_domain=7)
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    assert "link_domain does not keep the robot's plaintext" in warnings(link_domain=7)


@pytest.mark.parametrize("name", [".", "law.json"])
def test_a_sealed_folder_that_others_can_write_is_warned_of(tmp_path, name):
    folder = seal_loop(tmp_path / "law").folder / "robot"
    assert "other users" not in warnings(sealed_law=folder)
    (folder / name).chmod(0o777)
    assert f"other users can write to {folder}" in warnings(sealed_law=folder)


def test_a_trace_is_private(tmp_path):
    TraceWriter(tmp_path / "trace.csv", 1, 1).close()
    assert stat.S_IMODE((tmp_path / "trace.csv").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("level", "message", "public"),
    [
        (2, "safe command: elbow is too fast; braked: elbow is too fast", (2, "safe command")),
        (1, "running; blocked: elbow can't follow", (0, "running")),
        (1, "running; saturated: state x1 is outside state_bounds", (1, "running; saturated")),
        (
            2,
            "safe command: the link is too slow: this loop tolerates 32 ms",
            (2, "safe command: the link is too slow"),
        ),
        (2, "the loop diverged", (2, "not running")),
    ],
)
def test_a_recorded_status_says_nothing_of_a_joint_or_the_gain(level, message, public):
    figures = {"frames": "9", "mode": "holding", "cause": "elbow", "braked": "1", "stale": "2"}
    status = public_status(NodeStatus(level, "actuator_decryptor", message, "/", figures))
    assert (status.level, status.message) == public
    assert status.values == {"frames": "9", "stale": "2"}
