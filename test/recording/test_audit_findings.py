"""`qec audit` must neither miss a leak nor make one up."""

import json

import numpy as np
import pytest
from audit_medians import run_errors
from harness import read_trace
from made_bags import COMMANDS, DIAGNOSTICS, PAD, loop_messages, make_run, step_of, write_bag

from qec_ros.ciphers.packing import pack
from qec_ros.config.resolve import load_loop
from qec_ros.environment import share_path
from qec_ros.recording.audit.kalman import Dynamics, smooth

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]


@pytest.fixture
def audit(qec):
    def run(bag, trace=None, *words):
        truth = ["--trace", trace] if trace else []
        status, output, errors = qec("audit", bag, *truth, *words, "--json")
        assert status == 0, errors
        return json.loads(output)

    return run


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("default") / "bag", 150)


@pytest.mark.parametrize(
    ("row", "size_bar", "trajectory_bar"),
    [  # The bars are what a moving average and a least-squares fit of x(0) reach.
        ((4, 16, 1, 0.01), 0.07, 0.012),
        ((4, 16, 0.1, 0), 0.03, 0.009),
        ((8, 24, 1, 0), 0.13, 0.025),
        ((16, 32, 1, 0), 0.17, 0.039),
    ],
)
def test_the_estimates_are_no_worse_than_the_simple_methods(row, size_bar, trajectory_bar):
    size, size_at_a_step, trajectory = map(np.median, run_errors(row))
    assert max(size, size_at_a_step) < size_bar
    assert trajectory < trajectory_bar


def test_the_smoother_agrees_with_solving_the_whole_problem_at_once():
    generator, steps = np.random.default_rng(0), 6
    m, g = generator.normal(size=(2, 2, 2))
    start, kicks = generator.uniform(1, 2, (2, 1)), generator.uniform(1, 2, (steps, 2, 1))
    values, variances = generator.uniform(1, 2, (2, steps, 2, 1))
    rows = [np.eye(2, 2 * steps)]
    for step in range(1, steps):
        rows.append(m @ rows[-1] + g @ np.eye(2, 2 * steps, 2 * step))
    mixing = np.vstack(rows)
    prior = mixing * np.append(start, kicks[:-1]) @ mixing.T
    inverse = np.linalg.inv(prior + np.diag(variances.ravel()))
    found = smooth(Dynamics(m, g, start, kicks), values, variances)
    assert found.states.ravel() == pytest.approx(prior @ inverse @ values.ravel())
    assert (found.others_variance + variances).ravel() == pytest.approx(1 / inverse.diagonal())


def test_the_trace_is_used_only_for_scoring(default_run, audit, tmp_path):
    bag, trace = default_run
    times, states, inputs = read_trace(trace)
    other = tmp_path / "other.csv"
    rows = np.column_stack((np.arange(len(times)), times, -1.03 * states, inputs))
    np.savetxt(other, rows, delimiter=",", header="step,time,x0,x1,x2,u0", comments="")
    files = [tmp_path / f"{number}.csv" for number in range(3)]
    blind, true, false = (
        audit(bag, given, "--estimates", file)
        for given, file in zip((None, trace, other), files, strict=True)
    )
    assert files[0].read_text() == files[1].read_text() == files[2].read_text()
    for attack, estimate in (("gain", "found"), ("n4sid", "model")):
        assert blind[attack][estimate] == true[attack][estimate] == false[attack][estimate]
    assert blind["sizes"][0]["error"] is None
    assert true["sizes"][0]["error"] < 0.01 < false["sizes"][0]["error"]
    path = np.loadtxt(files[0], delimiter=",", skiprows=1)[:, 5:]
    error = np.linalg.norm(path - states) / np.linalg.norm(states)
    assert true["trajectory"]["error"] == pytest.approx(error)


def test_the_verdict_names_the_leak_that_n4sid_misses(default_run, qec, tmp_path):
    bag, trace = default_run
    status, output, _ = qec("audit", bag, "--trace", trace, "--plot", tmp_path / "audit.png")
    ending = " ".join(output.partition("Verdict:")[2].split())
    assert status == 0
    for claim in ("state is not hidden", "whole trajectory", "misses this leak", ":=sealed"):
        assert claim in ending
    assert (tmp_path / "audit.png").read_bytes().startswith(b"\x89PNG")


def test_pad_gives_away_the_gain_and_nothing_of_the_state(tmp_path, audit, reference):
    found = audit(*make_run(tmp_path / "bag", 2000, **PAD))
    for finding in (*found["sizes"], found["trajectory"], found["n4sid"]):
        assert finding["error"] >= finding["guess_error"]
    assert found["readable_share"] == 0
    gain = np.array(reference["default_arm"]["K"])
    assert found["gain"]["found"][0]["gain"] == pytest.approx(gain, rel=1e-4)
    verdict = " ".join(found["verdict"])
    for claim in ("state is hidden", "gain is not hidden", "its rate"):
        assert claim in verdict


def test_a_pad_that_is_used_again_is_broken(tmp_path, audit):
    def stick(step, state, loop):
        slot = bytes(16), 0, pack([3**38, 5**26, 7**21], 61)
        loop.encryptor.keys.take = lambda: slot
        return np.array([np.cos(step / 40), -np.sin(step / 40), 3.0]) * (1 + step / 1000)

    found = audit(*make_run(tmp_path / "bag", 300, before_step=stick, **PAD))
    assert all(size["error"] < 1e-4 for size in found["sizes"])
    assert "NOT hidden" in found["verdict"][0]


def test_plain_is_read_exactly_and_n4sid_works_on_it(tmp_path, audit):
    found = audit(*make_run(tmp_path / "bag", cipher="plain"))
    assert found["trajectory"]["error"] == 0
    assert found["n4sid"]["error"] < 0.01
    assert "Nothing is hidden" in found["verdict"][0]


def test_another_plant_needs_its_loop_file_for_the_trajectory(tmp_path, audit):
    config = share_path("config/linear.yaml")
    bag, trace = make_run(tmp_path / "bag", 100, config=config, cipher="ideal", key_error_rate=0)
    blind = audit(bag, trace)
    assert blind["trajectory"] is None
    assert blind["gain"]["error"] < 1e-6
    assert blind["sizes"][0]["error"] < 0.1
    assert audit(bag, trace, f"config:={config}")["trajectory"]["error"] < 0.02


def with_inputs(trace, change):
    """Return a trace whose inputs are `change(states, inputs)`."""
    times, states, inputs = read_trace(trace)
    rows = np.column_stack((np.arange(len(times)), times, states, change(states, inputs)))
    changed = trace.with_name("changed.csv")
    np.savetxt(changed, rows, delimiter=",", header=trace.read_text().split()[0], comments="")
    return changed


@pytest.mark.slow
@pytest.mark.parametrize(
    "applied",
    [lambda x, u: u + 30 * np.cos(x[:, :1]), lambda _, u: 0.3 * u],
    ids=["with its weight", "times its inertia"],
)
def test_the_gain_is_not_scored_against_an_arms_efforts(default_run, audit, applied):
    bag, trace = default_run
    assert audit(bag, trace)["gain"]["error"] < 0.005
    found = audit(bag, efforts := with_inputs(trace, applied))
    assert found["gain"]["error"] is found["gain"]["truth"] is None
    assert "the gain is not scored" in found["warnings"][0]
    assert audit(bag, efforts, f"config:={share_path('config/arm.yaml')}")["gain"]["error"] < 0.005


def test_an_input_is_paired_with_the_state_that_it_answers(tmp_path, audit):
    bag, trace = make_run(tmp_path / "bag", 100, said={"link_delay": "0.07"}, **PAD)
    late = with_inputs(trace, lambda _, u: np.vstack([np.zeros((7, 1)), u[:-7]]))
    assert audit(bag, late)["gain"]["error"] < 1e-3


def test_a_stated_gain_is_designed_for_the_link_that_the_sensor_names(tmp_path, audit):
    link, config = {"link_delay": "0.1", "link_loss": "0.05"}, share_path("config/arm.yaml")
    gain = load_loop(**link).gain
    found = audit(*make_run(tmp_path / "a", 50, said=link, gain=gain, **PAD), f"config:={config}")
    assert found["gain"]["error"] < 1e-3
    found = audit(*make_run(tmp_path / "b", 50, gain=gain, **PAD), f"config:={config}")
    assert "the gain on the wire is not the stated one" in " ".join(found["warnings"])


def test_independent_joints_are_scored_with_a_sign_each(tmp_path, audit):
    plant = {"type": "linear", "continuous": False, "A": [[1, 0], [0, 1]], "B": [[1, 0], [0, 1]]}
    loop = {"plant": plant | {"initial_state": [1, -1]}, "gain": [[-0.02, 0], [0, -0.03]]}
    bag, trace = make_run(tmp_path / "bag", 100, state_bounds=[2, 2], key_error_rate=0, **loop)
    found = audit(bag, trace, *(f"{name}:={json.dumps(value)}" for name, value in loop.items()))
    assert found["trajectory"]["unknown_signs"] == 2
    assert found["trajectory"]["error"] < 0.02


def test_a_long_lossy_recording_that_starts_late_is_followed_through_jumps(tmp_path, audit):
    def jump(step, state, _):
        return state + np.array([0.8, 0, 0]) if step % 500 == 499 else state

    def keep(message):
        step = step_of(message)
        return step < 0 or (step > 30 and step % 7 and not 600 < step < 640)

    found = audit(*make_run(tmp_path / "bag", 1400, keep, before_step=jump, key_error_rate=0))
    assert found["scored_frames"] == found["frames"] == 1141
    assert found["sizes"][0]["error"] < 0.07
    assert found["trajectory"]["error"] < 0.05


def test_a_first_frame_that_went_unanswered_does_not_shift_the_trace(tmp_path, audit):
    def false_start(step, state, loop):
        if step == 0:
            false_start.frame = loop.encrypt(state.tolist())
            loop.time_ns += 500_000_000

    messages = list(loop_messages(100, tmp_path / "t.csv", before_step=false_start, cipher="plain"))
    messages.insert(1, messages[1]._replace(data=false_start.frame))
    found = audit(write_bag(tmp_path / "bag", messages), tmp_path / "t.csv")
    assert (found["scored_frames"], found["trajectory"]["error"]) == (100, 0)


def test_a_change_of_gain_is_seen(tmp_path, audit):
    def change(step, _, loop):
        if step == 100:
            loop.controller.set_gain([[-20, -20, -4]])

    found = audit(make_run(tmp_path / "bag", 300, before_step=change, **PAD)[0])
    assert found["gain"]["found"][1]["gain"][0] == pytest.approx([-20, -20, -4], rel=1e-4)
    assert "the gain changed" in found["warnings"][0]


def test_settings_missing_from_the_bag_are_named_and_can_be_given(tmp_path, audit):
    run = make_run(tmp_path / "bag", 100, lambda m: m.topic != DIAGNOSTICS, alpha=0.2, rate=50)
    assert "assumes alpha:=1" in audit(run[0])["warnings"][0]
    assert audit(*run, "alpha:=0.2")["trajectory"]["error"] < 0.05


def test_without_commands_the_gain_is_not_called_hidden(tmp_path, audit):
    found = audit(*make_run(tmp_path / "bag", 50, lambda m: m.topic != COMMANDS, **PAD))
    assert found["gain"] is None
    assert "shows to any listener on both links" in " ".join(found["verdict"])


def test_an_arm_at_rest_is_not_taken_for_secrecy(tmp_path, audit):
    found = audit(*make_run(tmp_path / "bag", 50, plant={"type": "arm", "initial_state": [0] * 3}))
    assert "shows the size of any larger motion" in found["verdict"][0]


def test_a_wrong_trace_or_plant_is_refused_and_not_scored_as_secrecy(default_run, qec, tmp_path):
    bag, _ = default_run
    _, other = make_run(tmp_path / "bag", plant={"type": "arm", "initial_state": [0.1, 0, 0]})
    for words, cause in (
        (["--trace", other], "does not fit the bag"),
        ([f"config:={share_path('config/linear.yaml')}"], "plant: has 4 states"),
        (["alhpa:=1"], "did you mean 'alpha'"),
        (["--plot", other], "never overwritten"),
    ):
        status, _, errors = qec("audit", bag, *words)
        assert status == 2
        assert cause in errors
