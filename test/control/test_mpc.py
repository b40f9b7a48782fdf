"""Encrypted MPC against DAQP, which is given the textbook problem and none of our algebra."""

import json

import numpy as np
import pytest
from offline_rig import EQUAL_KEYS, listen, runner_of
from scipy.linalg import solve_discrete_are

from qec_ros import InputError, check_loop, load_loop, simulate, simulate_runs
from qec_ros.analysis.sealing import seal_loop
from qec_ros.analysis.threshold import mean_squares
from qec_ros.config.kinds import show
from qec_ros.config.table import SENSOR
from qec_ros.environment import share_path
from qec_ros.lab.bench.mpc_step import quadrotor
from qec_ros.loop.frames import parse_frame
from qec_ros.loop.messages import CommandFrame, Feedforward, JointState, SetPoint
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.sim.runner import Runner

CART = {"config": share_path("config/mpc.yaml")}
TANKS_A = [[-0.16, 0, 0.42, 0], [0, -0.11, 0, 0.33], [0, 0, -0.42, 0], [0, 0, 0, -0.33]]
TANKS_B = [[0.83, 0], [0, 0.63], [0, 0.48], [0.31, 0]]


def linear(a, b, start):
    return {"type": "linear", "continuous": True, "A": a, "B": b, "initial_state": start}


def mpc(q, r, horizon, limits):
    return {"mpc": {"Q": q, "R": r, "horizon": horizon, "state_limits": limits}}


PLANTS = {
    "cart": CART,
    "arm": {"controller": mpc([100, 1, 0.1], [0.1], 30, [None, 1.2, None]), "input_limit": 20},
    "tanks": {
        "plant": linear(TANKS_A, TANKS_B, [1, 1, 1, 1]),
        "controller": mpc([10, 10, 1, 1], [0.1, 0.1], 5, [None, None, [None, 2.5], [0, 2.2]]),
        "set_point": -np.linalg.solve(TANKS_A, TANKS_B) @ [2, 2],
        "input_range": [0, 5],
        "state_bounds": [32] * 4,
        "rate": 5,
        "duration": 60,
    },
    "cart-pole": {
        "plant": linear(
            [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 21.6, 0]],
            [0, 1, 0, -2],
            [1, 0, 0, 0],
        ),
        "controller": mpc([10, 1, 10, 1], [0.1], 20, [None, None, 0.08, None]),
        "input_limit": 5,
        "state_bounds": [4] * 4,
        "rate": 25,
    },
    "quadrotor": quadrotor(),
}


def best_input(loop, state):
    """Return the first input of the constrained optimum, or None if there is none."""
    daqp = pytest.importorskip("daqp")
    design, weights = loop.law.mpc, loop.settings.controller["mpc"]
    a, b, steps, (n, m) = design.A, design.B, design.horizon, design.B.shape
    q, r = (np.diag(np.array(weights[name], float)) for name in "QR")
    goal = np.array(loop.settings.set_point or np.zeros(n))
    steady = np.linalg.lstsq(b, goal - a @ goal, rcond=None)[0]
    powers = [np.linalg.matrix_power(a, k) for k in range(steps + 1)]
    free = np.vstack(powers[1:]) @ state
    forced = np.block([[powers[k - j] @ b * (j <= k) for j in range(steps)] for k in range(steps)])
    of_states, of_inputs = np.kron(np.eye(steps), q), np.kron(np.eye(steps), r)
    of_states[-n:, -n:] = solve_discrete_are(a, b, q, r)
    hessian = forced.T @ of_states @ forced + of_inputs
    slope = forced.T @ of_states @ (free - np.tile(goal, steps)) - of_inputs @ np.tile(
        steady, steps
    )
    low, high = (
        np.concatenate([np.tile(inputs, steps), np.tile(states, steps) - free]).clip(-1e30, 1e30)
        for inputs, states in zip(
            np.transpose(loop.feedback_ends), design.state_limits.T, strict=True
        )
    )
    inputs, _, status, _ = daqp.solve(hessian, slope, forced, high, low, primal_tol=1e-11)
    return inputs[:m] if status == 1 else None


def excess(loop, states):
    low, high = loop.law.mpc.state_limits.T
    return np.maximum(states - high, low - states).max()


@pytest.mark.parametrize("link", [{}, {"steps": 3, "link_loss": 0.1}], ids=["no link", "link"])
@pytest.mark.parametrize("name", PLANTS)
def test_each_input_is_that_of_an_independent_solver(name, link):
    settings = EQUAL_KEYS | {"duration": 5} | PLANTS[name]
    delay = link.get("steps", 0) / load_loop(**settings).settings.rate
    loop = load_loop(**settings, link_delay=delay, link_loss=link.get("link_loss", 0))
    run, compared, active = simulate(loop), 0, 0
    goal, size = np.array(loop.settings.set_point or 0), max(loop.feedback_limit)
    for step in range(loop.settings.delay_steps, len(run.time), 2):
        if not run.is_lost[step] and (best := best_input(loop, run.states[step])) is not None:
            assert run.inputs[step] == pytest.approx(best, abs=1e-3 * size), step
            linear_law = loop.law.mpc.K @ (run.states[step] - goal) + run.inputs[-1]
            compared, active = (
                compared + 1,
                active + (np.abs(best - linear_law).max() > 0.05 * size),
            )
    assert compared > 0.35 * len(run.time)
    assert active > 2
    assert link or excess(loop, run.states) < 1e-4
    assert run.outcome.last_size < 0.1 * run.outcome.first_size


def test_the_example_keeps_a_limit_that_the_clamped_lqr_breaks():
    loop = load_loop(**CART, **EQUAL_KEYS)
    lqr = load_loop(**CART, **EQUAL_KEYS, controller={"lqr": {"Q": [10, 1], "R": [0.1]}})
    assert excess(loop, simulate(loop).states) < 1e-6 < 1 < excess(loop, simulate(lqr).states)
    assert check_loop(loop).key_bits_per_step == check_loop(lqr).key_bits_per_step


def test_a_limit_that_cannot_be_kept_is_broken_least_and_reported():
    run = simulate(load_loop(**CART, **EQUAL_KEYS, initial_state=[0, 1.5]))
    too_fast = run.states[:, 1] > 0.65
    assert run.inputs[too_fast] == pytest.approx(-2, abs=1e-4)
    assert run.events["limits_broken"] == pytest.approx(too_fast.sum(), abs=2)
    assert run.outcome.settled_at is not None


@pytest.mark.parametrize("link_delay", [0, 0.1])
def test_a_new_set_point_reaches_the_actuator_and_the_limits_stay_absolute(link_delay):
    controller = mpc([10, 1], [0.1], 60, [[None, 2.5], 0.6])
    runner = runner_of(**CART, controller=controller, duration=0, link_delay=link_delay)
    states = listen(runner, JointState)
    for goal, end in ((-1, -1), (3, 2.5)):
        runner.network.post(SetPoint([], [goal, 0]))
        runner.run(10)
        assert states[-1].sample.position[0] == pytest.approx(end, abs=0.01)
    assert excess(runner.loop, np.array([state.sample.position for state in states])) < 1e-3


def test_between_two_sites_the_set_point_is_fixed():
    runner = Runner(load_loop(**CART, **EQUAL_KEYS, link_delay=0.04), sites=True)
    shared = listen(runner, Feedforward)
    runner.run(1)
    runner.network.tell(SENSOR, SetPoint([], [-1, 0]))
    runner.run(9)
    assert (shared, runner.events()["reference_refused"]) == ([], 1)
    assert runner.body.own_state == pytest.approx([2, 0], abs=0.01)


def test_its_frames_do_not_show_whether_a_limit_is_active():
    def frames(start):
        runner = runner_of(**CART, initial_state=start, duration=2)
        heard = listen(runner, CommandFrame)
        runner.run(3)
        return [(parse_frame(frame.data).sent_time_ns, len(frame.data)) for frame in heard]

    assert frames([0, 0]) == frames([1.99, 0]) != []


def test_on_a_delayed_link_the_analysis_is_of_the_loop_that_predicts():
    near = PLANTS["arm"] | {"initial_state": [0.01, 0, 0], "seed": 1, "cipher": "ideal"}
    late = load_loop(**near, link_delay=0.3, link_loss=0.1, key_error_rate=0.01, duration=2)
    check, prompt = check_loop(late, seek_delay=False), check_loop(load_loop(**near))
    assert check.closed_loop_radius == pytest.approx(prompt.closed_loop_radius, abs=1e-6)
    assert check.loss_threshold == pytest.approx(prompt.loss_threshold, abs=1e-4)
    assert 0.01 < check.key_error_threshold < prompt.key_error_threshold
    exact, _ = mean_squares(late, 200)
    assert simulate_runs(late, 2000).mean_square_state.sum() == pytest.approx(exact.sum(), rel=0.05)


@pytest.mark.parametrize("cipher", ["ideal", "quantized"])
def test_it_runs_with_the_papers_ciphers_under_key_errors(cipher):
    loop = load_loop(**CART, cipher=cipher, key_error_rate=0.01, seed=1, duration=9)
    run = simulate(loop)
    assert run.failure is None
    assert np.abs(run.inputs).max() <= 2
    assert run.outcome.last_size < 0.05
    assert simulate_runs(loop, 5).final_sizes.max() < 0.05


def test_check_says_where_its_figures_hold_and_that_a_long_answer_is_lost_more_often(qec):
    words = (f"{name}:={show(value)}" for name, value in quadrotor().items())
    status, output, _ = qec("check", *words)
    text = " ".join(output.split())
    assert (status, "is stable where no limit is active" in text) == (0, True)
    assert "computes 90 rows" in text
    assert "fills 6 packets" in text


def test_each_sealed_folder_runs_it_and_the_controllers_holds_no_model(qec, tmp_path):
    law = seal_loop(tmp_path / "law", **CART, link_domain=7).folder
    for side in ("robot", "sensor", "actuator", "controller"):
        assert make_plan({"sealed_law": law / side}).loop.settings.rows == 40
    assert json.loads((law / "actuator/design.json").read_text())["mpc"]["horizon"] == 20
    assert not (law / "controller/design.json").exists()
    for side in ("robot", "actuator"):
        assert (
            "another plant, rate or link_delay"
            in qec("check", f"sealed_law:={law / side}", "link_delay:=0.1")[2]
        )
    assert (
        "fixed between two sites"
        in qec("check", f"sealed_law:={law / 'sensor'}", "set_point:=[1,0]")[2]
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"controller": mpc([1, 1], [1], 10**9, [None, 1])}, "2,000,000,000 rows.*at most 181"),
        ({"controller": mpc([1, 1], [1], 1, None)}, "horizon: must be 2"),
        ({"controller": mpc([1, 1], [1], 5, [1])}, "an entry for each of the 2 states"),
        ({"controller": mpc([1, 1], [1], 5, [[3, 1], None])}, "no room between 3 and 1"),
        ({"controller": mpc([1, 1], [1], 5, [1, None])}, r"position \(m\) is outside state_limits"),
        ({"set_point": [2, 0.3]}, "no steady state"),
        ({"input_range": [1, 2]}, "takes .* of input 0 to hold"),
        ({"input_limit": None}, "input_limit: is missing"),
        ({"link_delay": 5}, "at most 128 steps"),
        ({"output_bounds": [1, 1]}, "need the whole state"),
    ],
)
def test_what_it_cannot_run_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_loop(**CART | settings)
