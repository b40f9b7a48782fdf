"""Compiled controllers in the loop: saturated, cut off, restarted, and told late."""

from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
from hand_stepped import HandStepped

from qec_ros import InputError, check_loop, design_loop, load_loop, simulate, simulate_runs
from qec_ros.config.robot_settings import filter_bank_of
from qec_ros.loop.filters import Filters, moved_set_point
from qec_ros.sim.plant_run import PlantRun

CONFIG = Path(__file__).resolve().parents[2] / "config"
EQUAL_KEYS = {"cipher": "pad", "key_source": "bell", "key_error_rate": 0, "seed": 1}
TANK = {"type": "linear", "continuous": True, "A": -1, "B": 1, "initial_state": 0}
MOTOR = {"type": "linear", "continuous": True, "A": [[0, 1], [0, -2]], "B": [0, 2], "C": [1, 0]}
LINK = {"link_delay": 0.03, "link_loss": 0.05}


def example(name, **more):
    return load_loop(config=CONFIG / f"{name}.yaml", **EQUAL_KEYS | more)


def tank(**more):
    settings = {"plant": TANK, "controller": "pid: {kp: 5, ki: 10}", "set_point": 1}
    return load_loop(**EQUAL_KEYS | settings | {"output_bounds": 2} | more)


@pytest.mark.parametrize(
    ("name", "link"),
    [("pid", {}), ("observer", {}), ("pendulum", {}), ("pid", LINK), ("observer", LINK)],
)
def test_the_examples_settle(name, link):
    loop = example(name, duration=6, **link)
    run = simulate(loop)
    assert (run.failure, run.events) == (None, {})
    assert run.outcome.settled_at < 4
    assert run.states[-1, 0] == pytest.approx(0.5 if name == "observer" else 0, abs=1e-3)
    assert run.inputs[-1, 0] == pytest.approx(-10 if name == "pid" else 0, abs=0.05)
    assert run.outcome.rms_control_error(loop.gain) < 0.01
    assert simulate_runs(loop, 5).settled_share == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_loop_moves_as_python_control_says_that_the_unencrypted_one_does(seed):
    rng = np.random.default_rng(seed)
    order, (inputs, outputs), delay = seed + 1, rng.integers(1, 3, 2), seed % 3

    def system(states, takes, gives):
        a = rng.normal(size=(states, states))
        a *= 0.95 / np.abs(np.linalg.eigvals(a)).max()
        b, c = rng.normal(size=(states, takes)), rng.normal(size=(gives, states))
        return control.ss(a, b, c, 0, 0.01)

    plant, law = system(3, inputs, outputs), system(order, outputs, inputs)
    late = control.ss(0 * np.eye(inputs), np.eye(inputs), np.eye(inputs), 0, 0.01)
    path = control.series(law, *[late] * delay) if delay else law
    while np.abs(control.feedback(plant, path, 1).poles()).max() > 0.99:
        plant = control.ss(plant.A, plant.B / 2, plant.C, 0, 0.01)
    closed = control.feedback(plant, path, 1)
    start = np.eye(closed.nstates)[0]
    y = control.initial_response(closed, np.arange(100) / 100, start, squeeze=False).outputs
    wanted = np.asarray(control.forced_response(path, U=y, squeeze=False).outputs).T
    bounds = {"output_bounds": 2 * np.abs(y).max(axis=1), "input_limit": 4 * np.abs(wanted).max()}
    loop = load_loop(
        plant=plant, controller=law, link_delay=delay / 100, duration=1, **bounds, **EQUAL_KEYS
    )
    assert np.abs(simulate(loop).inputs - wanted).max() < 1e-3 * np.abs(wanted).max()


@pytest.mark.parametrize("link_delay", [0, 0.03])
def test_saturation_does_not_wind_up(link_delay):
    run = simulate(tank(input_limit=1.2, link_delay=link_delay, duration=5))
    assert run.events["clamped"] > 100
    assert run.outcome.settled_at < 3
    assert run.states.max() < 1.02
    level = integral = highest = 0.0
    for _ in range(500):  # The same PI with a plain integral
        integral += 10 * (1 - level) / 100
        level += (min(5 * (1 - level) + integral, 1.2) - level) / 100
        highest = max(highest, level)
    assert highest > 1.15


@pytest.mark.parametrize("derivative_filter", [0, 0.02])
def test_a_derivative_kick_that_saturates_does_not_drive_the_plant_away(derivative_filter):
    pid = {"kp": 9, "ki": 4, "kd": 2, "derivative_filter": derivative_filter}
    run = simulate(tank(plant=MOTOR, controller={"pid": pid}, set_point=0, input_limit=10))
    assert run.events["clamped"]
    assert -0.2 < run.states[:, 0].min() < run.states[:, 0].max() <= 1
    assert run.outcome.settled_at


def test_an_unstable_controller_holds_a_plant_that_no_stable_one_can():
    plant = control.ss(control.tf([1, -1], [1, -2, 0]))
    gain = control.place(plant.A, plant.B, [-2, -3])
    correction = control.place(plant.A.T, plant.C.T, [-4, -5]).T
    law = control.ss(plant.A - plant.B @ gain - correction @ plant.C, correction, -gain, 0)
    assert law.poles().real.max() > 10
    loop = tank(plant=plant, controller=law, set_point=0, output_bounds=50, input_limit=1000)
    assert simulate(loop).outcome.settled_at < 6


class Steps:
    """A loop that can be interfered with between its steps."""

    def __init__(self, loop):
        self.loop, self.roles = loop, HandStepped(loop.settings)
        self.plant = PlantRun(loop.settings, loop.plant)

    def run(self, steps, sampled=True):
        inputs = []
        for _ in range(steps):
            inputs += self.roles.step(self.plant.measured if sampled else None)
            self.plant.advance(inputs[-1:])
        return np.array(inputs)


@pytest.mark.parametrize("link_delay", [0, 0.03])
@pytest.mark.parametrize("cut", ["link", "samples"])
def test_the_input_resumes_from_the_safe_command_without_a_jump(cut, link_delay, monkeypatch):
    steps = Steps(tank(link_delay=link_delay))
    assert steps.run(500)[-1] == pytest.approx(1, abs=1e-3)
    with monkeypatch.context() as patch:
        patch.setattr("hand_stepped.answer_of", lambda *_: None)
        assert steps.run(300, sampled=cut == "link")[-1] == 0
    inputs = steps.run(600)
    # A plain PI would begin at 5 for the error, and over 20 for the integral.
    assert np.abs(np.diff(inputs, prepend=0)).max() < 1.5
    assert steps.plant.measured == pytest.approx([1], abs=1e-3)


def test_a_sensor_that_starts_again_goes_on_from_the_input_applied():
    steps = Steps(example("pid"))
    before = steps.run(800)
    filters = steps.roles.sensor.filters = Filters(steps.loop.law.filters, steps.loop.settings)
    filters.has_run = True
    filters.on_input_applied(before[-1:].tolist())
    assert steps.run(50) == pytest.approx(-10, abs=0.02)


def test_a_loop_settles_though_a_fifth_of_the_actuators_words_never_come(monkeypatch):
    steps, rng = Steps(example("pid")), np.random.default_rng(0)
    hear = steps.roles.sensor.filters.on_input_applied
    monkeypatch.setattr(
        steps.roles.sensor.filters,
        "on_input_applied",
        lambda *word: rng.random() < 0.2 or hear(*word),
    )
    steps.run(700)
    assert steps.plant.measured == pytest.approx([0, 0], abs=1e-3)


def test_a_new_set_point_is_followed_and_scored():
    steps = Steps(tank())
    steps.run(300)
    steps.plant.move_set_point([-0.5])
    steps.roles.sensor.filters.set_point = [-0.5]
    steps.run(400)
    assert steps.plant.own_state == steps.plant.measured == pytest.approx([-0.5], abs=1e-3)
    assert 3 < steps.plant.scorecard.outcome().settled_at < 7


def test_a_gain_on_the_whole_state_follows_a_set_point_too():
    run = simulate(load_loop(set_point=[-0.5, 0, 0], **EQUAL_KEYS))
    assert run.states[-1] == pytest.approx([-0.5, 0, 0], abs=1e-3)


def test_a_set_point_message_names_its_outputs_or_gives_all():
    assert moved_set_point([1, 2], ["y1"], [5]) == [1, 5]
    assert moved_set_point([1, 2], [], [3, 4]) == [3, 4]
    for names, positions in ([], [3]), (["y2"], [3]), (["y0"], [np.nan]), (["y0"], []):
        with pytest.raises(InputError):
            moved_set_point([1, 2], names, positions)


def vectors_when_told(lateness, skipped=()):
    """Return the last vector when word of each input comes this many steps late, or never."""
    settings = example("pid", link_delay=0.02).settings
    filters, rng = Filters(filter_bank_of(settings), settings), np.random.default_rng(0)
    inputs, told = rng.uniform(-9, 9, (40, 1)).tolist(), 0
    for step in range(41):
        if step not in skipped:
            vector = filters.step([step / 50, 1], (100 + step) * 10**7)
        while told < 40 and (told + lateness(told) <= step or step == 39):
            filters.on_input_applied(inputs[told], (100 + told) * 10**7)
            told += 1
    return vector


@pytest.mark.parametrize("lateness", [lambda _: 3, lambda _: -1, lambda step: step % 7 - 1])
def test_word_of_an_input_counts_for_its_own_step_whenever_it_comes(lateness):
    assert vectors_when_told(lateness) == pytest.approx(vectors_when_told(lambda _: 0))


def test_samples_that_were_skipped_are_filled_in():
    whole = vectors_when_told(lambda _: 0)
    assert vectors_when_told(lambda _: 0, skipped={5, 20, 21, 22}) == pytest.approx(whole)


def test_a_wild_output_saturates_and_leaves_the_filters_within_their_bounds():
    settings = example("pid").settings
    filters = Filters(filter_bank_of(settings), settings)
    for step, wild in enumerate([0, 1e300, np.nan, -1e300, 0, 0]):
        vector = filters.step([wild, 0], step * 10**7)
    assert (np.abs(vector) <= settings.state_bounds).all()


@pytest.mark.slow
def test_the_predicted_loss_threshold_holds_on_both_sides():
    loop = example("pendulum", max_missed_steps=100, duration=6, input_limit=1e3)
    threshold = check_loop(loop).loss_threshold
    shares = [
        simulate_runs(replace(loop, settings=replace(loop.settings, link_loss=loss)), 200)
        for loss in (threshold / 2, threshold * 3)
    ]
    assert shares[0].settled_share > 0.9 > 0.5 > shares[1].settled_share


@pytest.mark.slow
def test_a_design_for_the_papers_cipher_keeps_the_controller():
    system = control.tf([-5, -10], [1, 0])
    design = design_loop(1e-3, plant=TANK, controller=system, output_bounds=2, set_point=1)
    assert design.check.stable
    assert design.check.rms_error_bound <= 1e-3
    assert "transfer_function" in design.loop_file


@pytest.mark.slow
def test_an_integral_does_not_drift():
    run = simulate(tank(plant=TANK | {"load": 3}, duration=200))
    means = run.vectors[2000:, 0].reshape(3, -1).mean(axis=1)
    assert np.abs(means).max() < 1e-4
    assert np.ptp(means) < 1e-6
