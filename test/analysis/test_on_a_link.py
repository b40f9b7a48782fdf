"""A loop on its stated link: its settings, its verdicts, and its margins against simulation."""

import json

import numpy as np
import pytest

from qec_ros import InputError, Sweep, check_loop, load_loop, mean_squares, simulate, simulate_runs
from qec_ros.analysis import longest_delay
from qec_ros.environment import share_path
from qec_ros.nodes.bringup.plan import make_plan

OWN = "gain:=[-30.2718304, -26.0222867, -4.26760441]"
UNLIMITED = {"input_limit": 1e30, "max_missed_steps": 100_000, "seed": 1}
SCALAR = UNLIMITED | {
    "plant": {"type": "linear", "continuous": False, "A": [[1.05]], "B": [[1]]},
    "gain": [[-0.4]],
    "state_bounds": [1e3],
}
WEAK_MOTOR = {
    "cipher": "pad",
    "state_bounds": [1, 5],
    "plant": "{type: linear, continuous: true, A: [[0, 1], [9.8, 0]], B: [[0], [0.002]], "
    "initial_state: [0.1, 0]}",
    "controller": {"K": [[-15000, -4000]]},
}


def test_check_gives_the_figures_of_the_reference(qec, reference):
    found = json.loads(qec("check", "--json", OWN, "link_delay:=0.041")[1])
    figures = reference["default_arm_on_a_link"]
    assert (found["delay_steps"], found["delay_margin"]) == (5, 0.12)
    assert found["closed_loop_radius"] == pytest.approx(figures["closed_loop_radius"]["5"])
    assert found["loss_threshold"] == pytest.approx(figures["loss_threshold"]["5"], abs=1e-6)
    assert found["K"] == [[-30.2718304, -26.0222867, -4.26760441]]


@pytest.mark.parametrize("command", [["check"], ["simulate"], ["design", "--error-budget", "1"]])
@pytest.mark.parametrize(
    ("words", "causes"),
    [
        ([OWN, "link_delay:=0.13"], ["link_delay: 0.13 s", "margin is 0.12 s", "or lqr weights"]),
        ([OWN, "link_loss:=0.9"], ["link_loss: 0.9", "threshold of 0.877881", "or lqr weights"]),
        (["link_delay:=0.05", "link_jitter:=0.06"], ["link_jitter: 0.06 s is more than"]),
    ],
)
def test_a_loop_that_its_link_makes_unstable_is_refused(qec, command, words, causes):
    status, _, errors = qec(*command, *words)
    assert status == 2
    assert [cause for cause in causes if cause not in errors] == []


def test_a_run_is_refused_before_it_starts_unless_that_is_allowed():
    with pytest.raises(InputError, match="No gain was found that holds the plant on this link"):
        make_plan({"link_delay": 2})
    late = {"gain": load_loop().gain, "link_delay": 0.12, "cipher": "quantized", "key_bits": 10}
    with pytest.raises(InputError, match=r"key_error_rate: 0.05 is above .* stable on its link"):
        make_plan(late | {"key_error_rate": 0.05})
    make_plan(late | {"key_error_rate": 0.05, "link_delay": 0})
    make_plan(late | {"key_error_rate": 0})
    make_plan(late | {"link_delay": 0.13, "allow_unstable": True})


@pytest.mark.slow
def test_the_default_arm_settles_at_200_ms_and_a_tenth_lost():
    for cipher in ("pad", "quantized"):
        loop = load_loop(cipher=cipher, link_delay=0.2, link_loss=0.1, duration=8, seed=1)
        assert simulate_runs(loop, 100).settled_share == 1
        assert (check_loop(loop).stable, check_loop(loop).warnings) == (True, [])


def test_the_delay_tolerance_follows_from_the_margin():
    def tolerance(**settings):
        return check_loop(load_loop(**settings)).delay_tolerance

    assert tolerance(max_missed_steps=12) == 0.096
    assert tolerance(max_missed_steps=11) is None
    assert tolerance(max_missed_steps=12, delay_tolerance=0.02) == 0.02
    assert tolerance(max_missed_steps=12, link_delay=0.01) is None
    assert tolerance(**SCALAR | {"gain": [[-1.5]]}) == 0.01
    assert tolerance(role="robot", gain_bounds=[32, 32, 8], max_missed_steps=12) is None


def test_check_prints_the_tolerance_for_a_robots_side(qec):
    assert "needs delay_tolerance:=0.096" in " ".join(
        qec("check", "max_missed_steps:=20")[1].split()
    )


@pytest.mark.parametrize("config", ["arm.yaml", "linear.yaml"])
def test_simulation_settles_at_the_delay_margin_and_grows_one_step_past_it(config):
    settings = UNLIMITED | {"config": share_path(f"config/{config}"), "cipher": "plain"}
    loop = load_loop(**settings)
    margin = check_loop(loop).delay_margin
    for delay, grows in ((margin, False), (margin + 0.01, True)):
        wide = {"state_bounds": [1e12] * loop.plant.states, "duration": 30}
        late = load_loop(**settings, **wide, gain=loop.gain, link_delay=delay)
        sizes = simulate_runs(late, 1).mean_square_state
        assert (sizes[-500:].max() > sizes[500:1000].max()) == grows != check_loop(late).stable


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "name", "threshold"),
    [
        ({"cipher": "plain"}, "link_loss", "loss_threshold"),
        (
            {"cipher": "ideal", "key_bits": 2, "link_loss": 0.1},
            "key_error_rate",
            "key_error_threshold",
        ),
    ],
)
def test_simulated_mean_squares_turn_at_the_thresholds(settings, name, threshold):
    """Rare runs carry a mean square, so a sample follows it only near the delay margin."""
    settings = SCALAR | settings | {"link_delay": 0.03, "duration": 1, "key_error_rate": 0}
    settings["gain"] = [[-0.38]]
    limit = getattr(check_loop(load_loop(**settings)), threshold)
    for factor, grows in ((0.8, False), (1.2, True)):
        loop = load_loop(**settings | {name: factor * limit})
        sizes = simulate_runs(loop, 50_000).mean_square_state
        assert (sizes[72:100].mean() > sizes[16:44].mean()) == grows != check_loop(loop).stable


def test_many_runs_follow_the_exact_moments_with_delay_loss_and_key_errors():
    faults = {"link_delay": 0.02, "link_loss": 0.3, "key_error_rate": 0.05}
    loop = load_loop(**SCALAR, **faults, cipher="ideal", key_bits=2, duration=0.1)
    runs, (states, errors) = simulate_runs(loop, 100_000), mean_squares(loop, 10)
    assert runs.mean_square_state == pytest.approx(states, rel=0.03)
    assert runs.mean_square_error == pytest.approx(errors, rel=0.05)
    assert (errors[:2].any(), errors[2:].all()) == (False, True)


def test_the_control_error_is_against_the_step_that_an_input_answers():
    loop = load_loop(cipher="plain", link_delay=0.1, link_loss=0.2, duration=2, seed=1)
    assert simulate_runs(loop, 10).rms_control_error < 1e-12


def test_many_runs_wait_out_the_delay_as_the_nodes_own_steps_do():
    loop = load_loop(cipher="plain", link_delay=0.13, duration=2)
    sizes = np.sum(simulate(loop).states ** 2, axis=1)
    assert simulate_runs(loop, 1).mean_square_state == pytest.approx(sizes)


def test_the_safe_command_serves_until_the_first_is_due_and_after_losses_in_a_row():
    settings = SCALAR | {"cipher": "plain", "safe_command": [0.5], "duration": 0.04}
    sizes = np.sqrt(simulate_runs(load_loop(**settings, link_delay=0.02), 1).mean_square_state)
    assert sizes == pytest.approx([1, 1.55, 2.1275, 1.05 * 2.1275 - 0.4])
    lossy = load_loop(**settings | {"max_missed_steps": 1, "duration": 0.03}, link_loss=0.5)
    ends = {round(size, 6) for size in simulate_runs(lossy, 200).final_sizes}
    assert ends == {0.4225, 1.1825, 1.0075, 2.1275}


def test_a_sweep_designs_each_points_gain_and_leaves_a_given_one():
    settings = {"cipher": "plain", "duration": 8, "seed": 1}
    for given, shares in (({}, [1, 1]), ({"gain": load_loop().gain}, [1, 0])):
        points = Sweep("link_delay", [0, 0.15], settings | given, runs=2).run()
        assert [point.runs.settled_share for point in points] == shares
        assert (points[0].check.K == points[1].check.K) == bool(given)


def test_frequent_time_outs_get_a_warning():
    lossy = {"gain": load_loop().gain, "link_loss": 0.5}
    assert "10 steps in a row are lost" in check_loop(load_loop(**lossy)).warnings[0]
    assert check_loop(load_loop(**lossy, max_missed_steps=20)).warnings == []


def test_a_loop_that_asks_for_more_than_input_limit_gets_a_warning():
    (warning,) = check_loop(load_loop(**WEAK_MOTOR, input_limit=100)).warnings
    assert "15 times the input_limit of 100" in warning
    assert "does not come back" in warning
    assert check_loop(load_loop(**WEAK_MOTOR, input_limit=1501)).warnings == []
    assert "hold only later" in check_loop(load_loop(**WEAK_MOTOR, input_limit=1000)).warnings[0]


def test_an_input_that_peaks_after_the_first_step_is_seen_too():
    settings = SCALAR | {"cipher": "plain", "input_limit": 0.42}
    assert check_loop(load_loop(**settings)).warnings == []
    assert "at 0.02 s" in check_loop(load_loop(**settings, link_delay=0.02)).warnings[0]


def test_missing_bounds_are_called_missing_where_there_is_no_gain_to_work_them_out_from():
    plant = "{type: linear, continuous: true, A: [[0, 1], [0, 0]], B: [[0], [1]]}"
    with pytest.raises(InputError, match=r"state_bounds: is missing; .* each of the 2 states"):
        load_loop(plant=plant, role="robot", gain_bounds=[1, 1])


def test_each_side_that_designs_the_gain_finds_the_same_longest_delay():
    whole, *sides = (
        longest_delay.max_link_delay(load_loop(cipher="pad", role=role))
        for role in ("all", "robot", "controller")
    )
    assert whole > 0.3
    assert sides == [whole, whole]


def test_a_refused_delay_is_never_told_of_a_longer_one(monkeypatch):
    """A design can fail at one delay and succeed at the next, as with 5% of key errors."""
    monkeypatch.setattr(longest_delay, "_is_held", lambda loop: loop.settings.delay_steps != 5)
    assert longest_delay.max_link_delay(load_loop(link_delay=0.05)) == 0.04
