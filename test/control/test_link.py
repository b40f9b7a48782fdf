"""Delay and loss: the margins against the reference and Kronecker matrices, and the design."""

import numpy as np
import pytest

from qec_ros.control import delay
from qec_ros.control.delay import delay_margin, delayed_model, delayed_radius
from qec_ros.control.linear import LinearModel
from qec_ros.control.link_design import link_gain
from qec_ros.control.lqr import lqr_gain
from qec_ros.control.mean_square import NoisyLoop, first_unstable, is_stable, loss_threshold

WEIGHTS = [100, 1, 0.1], [0.1]


@pytest.fixture(scope="module")
def arm(reference):
    figures = reference["default_arm"]
    return LinearModel.discrete(figures["A"], figures["B"]), np.array(figures["K"])


def random_plant(states, inputs, seed):
    generator = np.random.default_rng(seed)
    a, b = generator.normal(size=(states, states)), generator.normal(size=(states, inputs))
    model = LinearModel.sampled(a / np.sqrt(states), b, 0.05)
    return model, lqr_gain(model, [1] * states, [1] * inputs)


def kronecker_radius(model, gain, steps, loss, mean=1.0, variance=0.0):
    """Of x, the commands in flight and the held input, with each loss decided on arrival."""
    n, m = model.states, model.inputs
    size = n + (steps + 1) * m

    def one_step(kept, sent, free=1):
        queue = np.vstack([free * np.eye(size)[n : n + steps * m], np.zeros((m, size))])
        queue[-m:, :n] = sent
        applied = queue[:m] if kept else free * np.eye(size)[-m:]
        return np.vstack([free * model.A @ np.eye(n, size) + model.B @ applied, queue[m:], applied])

    total = 0
    for kept, chance in ((True, 1 - loss), (False, loss)):
        terms = [one_step(kept, mean * gain)]
        terms += [one_step(kept, np.sqrt(variance) * gain * only, free=0) for only in np.eye(n)]
        total = total + chance * sum(np.kron(term, term) for term in terms)
    return np.abs(np.linalg.eigvals(total)).max()


def test_margins_match_the_reference(arm, reference):
    figures = reference["default_arm_on_a_link"]
    assert delay_margin(*arm, 1000) == figures["delay_margin_steps"]
    for steps, radius in figures["closed_loop_radius"].items():
        assert delayed_radius(*arm, int(steps)) == pytest.approx(radius, abs=1e-8)
    for steps, loss in figures["loss_threshold"].items():
        assert loss_threshold(*arm, int(steps)) == pytest.approx(loss, abs=1e-6)


@pytest.mark.parametrize(("states", "inputs", "steps"), [(2, 1, 0), (3, 2, 3), (5, 5, 1)])
def test_thresholds_are_where_the_kronecker_radius_is_one(states, inputs, steps):
    model, gain = random_plant(states, inputs, states)
    loss = loss_threshold(model, gain, steps)
    assert kronecker_radius(model, gain, steps, loss) == pytest.approx(1, abs=1e-7)

    def with_key_errors(rate):
        moments = np.full(states, -2 * rate), np.full(states, 20 * rate)
        return NoisyLoop(delayed_model(model, steps), gain, loss / 2, moments)

    rate = first_unstable(with_key_errors, 0.5, 0.5)
    radius = kronecker_radius(model, gain, steps, loss / 2, 1 - 2 * rate, 20 * rate)
    assert (0 < rate < 0.5, radius) == (True, pytest.approx(1, abs=1e-7))


def test_the_delay_margin_ends_at_the_first_delay_that_fails():
    spring = LinearModel.sampled([[0, 1], [-400, 0]], [[0], [1]], 0.01)
    damper = np.array([[0, -1.0]])
    stable = [delayed_radius(spring, damper, steps) < 1 for steps in range(40)]
    assert stable[31], "a whole swing later, the damping acts the right way again"
    assert delay_margin(spring, damper, 40) == stable.index(False) - 1 == 7


def test_margins_at_their_ends():
    calm, runaway = LinearModel.discrete([[0.5]], [[1]]), LinearModel.discrete([[2]], [[1]])
    assert delay_margin(calm, np.array([[-0.1]]), 40) == 40
    assert loss_threshold(calm, np.array([[-0.1]]), 3) == 1
    assert delay_margin(runaway, np.array([[-2.0]]), 40) == 0
    assert delay_margin(runaway, np.array([[-0.5]]), 40) is None
    assert loss_threshold(runaway, np.array([[-2.0]]), 1) == 0


def test_all_pass_stages_give_the_figures_of_the_whole_delay(monkeypatch):
    model = LinearModel.sampled([[0, 1], [0, 0]], [[0], [1]], 0.002)
    gain = np.array([[-25.0, -10.0]])
    exact = delay_margin(model, gain, 1000), loss_threshold(model, gain, 40)
    monkeypatch.setattr(delay, "_STAGES", (16, 16))
    assert delayed_model(model, 40).states == 18
    assert delay_margin(model, gain, 1000) == exact[0] > 60
    assert loss_threshold(model, gain, 40) == pytest.approx(exact[1], abs=1e-4)


def test_with_no_link_the_design_is_the_lqr_gain_and_it_starts_from_there(arm):
    plain = lqr_gain(arm[0], *WEIGHTS)
    assert (link_gain(arm[0], *WEIGHTS, 0, 0) == plain).all()
    assert link_gain(arm[0], *WEIGHTS, 0, 1e-6) == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize(("steps", "loss"), [(5, 0), (20, 0.1), (0, 0.9)])
def test_a_designed_gain_holds_its_link_with_a_margin_and_is_repeatable(arm, steps, loss):
    gain = link_gain(arm[0], *WEIGHTS, steps, loss)
    assert is_stable(arm[0], gain, int(1.25 * steps), loss + 0.24 * loss * (1 - loss))
    assert delay_margin(arm[0], gain, 1000) >= int(1.25 * steps)
    assert delayed_radius(arm[0], gain, steps) < 0.993
    assert (link_gain(arm[0], *WEIGHTS, steps, loss) == gain).all()


@pytest.mark.slow
@pytest.mark.parametrize(("states", "inputs"), [(4, 2), (6, 3), (80, 20)])
def test_plants_with_several_inputs_are_held_where_their_lqr_gain_fails(states, inputs):
    model, plain = random_plant(states, inputs, 1)
    if states > 50:  # This large, only the inputs' price is raised, which needs a calm plant.
        model = LinearModel(0.93 * model.A, model.B)
        plain = lqr_gain(model, [1] * states, [1] * inputs)
    steps = delay_margin(model, plain, 100) + 1
    assert is_stable(model, link_gain(model, [1] * states, [1] * inputs, steps, 0.05), steps, 0.05)


def test_the_units_of_states_and_inputs_do_not_change_the_design(arm):
    units, volts = np.array([1e3, 1e-2, 10]), 1e4
    scaled = LinearModel(units[:, None] * arm[0].A / units, units[:, None] * arm[0].B / volts)
    gain = link_gain(scaled, WEIGHTS[0] / units**2, [0.1 / volts**2], 10, 0.1)
    assert gain * units / volts == pytest.approx(link_gain(arm[0], *WEIGHTS, 10, 0.1), rel=0.01)


def test_a_state_that_costs_nothing_does_not_upset_the_design():
    model = LinearModel.sampled([[0, 1, 0], [0, 0, 0], [1, 0, -1]], [[0], [1], [0]], 0.01)
    assert is_stable(model, link_gain(model, [1e4, 0, 0], [1], 15, 0.1), 15, 0.1)
