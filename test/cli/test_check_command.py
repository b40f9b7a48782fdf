import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hand_stepped import HandStepped

from qec_ros.analysis.check import check_loop
from qec_ros.config.resolve import load_loop
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.plan import make_plan

PAPER = f"config:={share_path('config/paper.yaml')}"
EXTERNAL = "plant:={type: external, joints: [a]}"


@pytest.fixture
def check(qec):
    def run(*words, status=0):
        found, output, errors = qec("check", "--json", *words)
        assert found == status, errors
        assert qec("check", *words)[0] == status
        return json.loads(output)

    return run


def test_the_papers_figures_match_the_reference(check, reference):
    figures, arm = check(PAPER), reference["default_arm"]
    assert figures["K"][0] == pytest.approx(arm["K"][0], rel=1e-7)
    assert figures["closed_loop_radius"] == pytest.approx(arm["closed_loop_radius"])
    assert figures["key_error_threshold"] == pytest.approx(arm["threshold_quantized_alpha_1"]["4"])
    assert figures["privacy_delta"] is None
    assert (figures["link_bits_per_step"], figures["key_bits_per_second"]) == (96, 1200)
    assert (figures["stable"], figures["warnings"]) == (True, [])


def test_words_give_the_figures_of_the_json(qec, check):
    settings = (PAPER, "privacy_delta:=0.2", "bandwidth_bits:=24")
    figures, words = check(*settings), qec("check", *settings)[1]
    assert figures["privacy_delta"] == pytest.approx(0.2)
    for name in ("closed_loop_radius", "key_error_threshold", "alpha"):
        assert f"{figures[name]:.6g}" in words
    assert f"{figures['rms_error_bound']:.3g}" in words


def test_analysis_commands_import_no_ros():
    code = (
        "import sys; sys.modules['rclpy'] = sys.modules['qec_ros.msg'] = None;"
        "from qec_ros.cli.main import main; import qec_ros.cli.reproduce, qec_ros.cli.design;"
        "sys.exit(main(['check']) or main(['simulate', 'duration:=0.1']))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("cipher", ["plain", "ideal", "quantized", "pad"])
def test_message_sizes_are_those_of_real_frames(cipher):
    config = share_path("config/linear.yaml")
    loop = load_loop(
        config=config, cipher=cipher, bandwidth_bits=13, key_source="bell", key_error_rate=0
    )
    roles, figures = HandStepped(loop.settings), check_loop(loop)
    roles.step([0.1] * 4)
    assert figures.state_message_bytes == len(roles.state_frame)
    assert figures.command_message_bytes == len(roles.command_frame)
    word = {"quantized": 13, "pad": 61}.get(cipher, 64)
    assert (figures.command_payload_bits, figures.link_bits_per_step) == (8 * word, 12 * word)


def test_unstable_loop_prints_pure_json_and_is_then_refused(qec, check):
    assert check(PAPER, "key_error_rate:=0.29", status=2)["stable"] is False
    assert "threshold of 0.287111" in qec("check", PAPER, "key_error_rate:=0.29")[2]
    assert check(PAPER, "key_error_rate:=0.29", "allow_unstable:=true")["stable"] is False
    printed = check(PAPER, "gain:=[-63, -25, 0.78]", status=2)
    assert (printed["closed_loop_radius"] > 1, printed["key_error_threshold"]) == (True, 0)


def test_launch_plan_refuses_a_rate_above_the_threshold_and_no_other():
    paper = {"cipher": "quantized"}
    make_plan(paper | {"key_error_rate": 0.287})
    make_plan(paper | {"key_error_rate": 0.288, "allow_unstable": True})
    make_plan({"key_error_rate": 0.4, "cipher": "plain"})
    make_plan(paper | {"key_error_rate": 0.05, "key_bits": 20, "key_source": "bbm92"})
    for settings in ({"key_error_rate": 0.288}, {"key_bits": 20}, {"amplitudes": [0.5] * 4}):
        with pytest.raises(InputError, match=r"above this loop's threshold.*allow_unstable:=true"):
            make_plan(paper | settings)


def test_what_cannot_be_known_is_null(check):
    for words in ((EXTERNAL, "gain:=[-1, -1]"), ("role:=robot", "gain_bounds:=[32, 32, 8]")):
        figures = check("cipher:=quantized", *words)
        assert figures["closed_loop_radius"] is figures["key_error_threshold"] is None
        assert figures["stable"] is None
        assert figures["rms_error_bound"] > 0
    assert figures["K"] is None
    assert check("cipher:=plain")["key_error_threshold"] is None


def test_arm_with_a_urdf_gets_a_threshold(check):
    pytest.importorskip("pinocchio")
    figures = check(f"config:={share_path('config/desk_arm.yaml')}", "cipher:=quantized")
    assert np.shape(figures["K"]) == (3, 6)
    assert 0 < figures["key_error_threshold"] < 0.5


def test_pad_is_checked_for_its_own_error_and_key_need(check):
    figures = check("cipher:=pad")
    assert (figures["key_error_threshold"], figures["stable"]) == (0, True)
    assert 0 < figures["rms_error_bound"] < 0.001
    assert figures["key_bits_per_second"] == 3 * 61 * 100


def test_slow_key_link_is_reported_with_advice_that_works(check):
    slow = ("cipher:=pad", "key_link_rate:=3000")
    figures = check(*slow)
    assert figures["key_link_sufficient"] is False
    assert "rate to 16.3 Hz" in figures["warnings"][0]
    assert "key_stretch:=7" in figures["warnings"][0]
    assert check(*slow, "key_stretch:=7")["key_link_sufficient"] is True
    assert check(*slow, "key_stretch:=6")["key_link_sufficient"] is False
    assert check(*slow, "rate:=16.3")["key_link_sufficient"] is True


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (("cipher:=pad", "eavesdropper:=1"), "near 25.5%"),
        ((PAPER, "eavesdropper:=0.5"), "learns 50% of the key bits"),
        ((PAPER, "amplitudes:=[0.8, 0, 0, 0.6]"), "36.00% of the key"),
        ((PAPER, "bandwidth_bits:=3"), "more than the input_limit"),
        (("state_bounds:=[0.5, 10, 20]",), "x0 outside state_bounds"),
    ],
)
def test_stable_loop_that_cannot_work_gets_a_warning(check, words, warning):
    assert warning in check(*words)["warnings"][0]


def test_python_control_systems_and_arrays_are_taken(reference):
    control = pytest.importorskip("control")
    arm = reference["default_arm"]
    system = control.ss([[0, 1, 0], [0, 2, 1], [0, -2, -2]], [[0], [0], [2]], np.eye(3), 0)
    for plant in (system, system.sample(0.01)):
        figures = check_loop(load_loop(plant=plant, gain=np.array(arm["K"]), cipher="ideal"))
        assert figures.key_error_threshold == pytest.approx(arm["threshold_ideal"]["4"])


def test_the_analysis_leaves_the_other_cores_to_a_running_loop():
    code = "from qec_ros.cli.main import main; import psutil; main(['check']); "
    code += "print(psutil.Process().num_threads())"
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.split()[-1] == "1"


def test_a_terminal_that_takes_only_ascii_gets_the_whole_answer(qec, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", terminal)
    assert qec("check", f"config:={share_path('config/pid.yaml')}")[0] == 0
    assert rb"\xb0" in terminal.buffer.getvalue()
