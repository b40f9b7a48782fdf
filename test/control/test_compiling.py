"""A compiled law gives the inputs of the controller that it was made from."""

import control
import numpy as np
import pytest

from qec_ros import CipherParameters, InputError, make_decryptor, make_encryptor, make_evaluator
from qec_ros.control.compiling import POLES, Demands, compile_law
from qec_ros.control.filter_bank import FilterBank
from qec_ros.control.linear_law import LinearLaw, from_fractions, pid_law


def random_law(rng, order, inputs, outputs):
    """Poles anywhere in the disc, crowded near 1, at 0, at 1 and just outside, in any basis."""
    a, at = np.zeros((order, order)), 0
    while at < order:
        radii = [rng.uniform(0, 1), 1 - 10 ** rng.uniform(-3, -1), 0, 1, 1.01]
        radius = rng.choice(radii, p=[0.5, 0.25, 0.05, 0.15, 0.05])
        if at + 1 < order and rng.random() < 0.5:
            angle = np.pi * rng.uniform(0, 1) ** 2
            cos, sin = radius * np.cos(angle), radius * np.sin(angle)
            a[at : at + 2, at : at + 2], at = [[cos, sin], [-sin, cos]], at + 2
        else:
            a[at, at], at = radius, at + 1
    basis = rng.normal(size=(order, order)) + 3 * np.eye(order)
    b, c, d = (rng.normal(size=s) for s in [(order, outputs), (inputs, order), (inputs, outputs)])
    return LinearLaw(basis @ a @ np.linalg.inv(basis), b, c, d)


def original_inputs(law, measurements):
    system = control.ss(law.A, law.B, law.C, law.D, dt=True)
    return np.asarray(control.forced_response(system, U=measurements.T, squeeze=False).outputs).T


def compiled_inputs(compiled, measurements, cipher, rng):
    bank, step = compiled.bank, compiled.bank.model()
    p = CipherParameters(cipher, compiled.state_bounds, compiled.gain_bounds, bank.inputs)
    sensor, controller = make_encryptor(p, rng.bytes), make_evaluator(p, compiled.gain)
    actuator, bits = make_decryptor(p), p.key_bits_per_step
    vector, commands = np.zeros(bank.size), [np.zeros(bank.inputs)] * bank.delay_steps
    for at, y in enumerate(measurements):
        key = np.packbits(rng.integers(0, 2, bits, dtype=np.uint8)).tobytes()
        vector[: bank.outputs] = y
        commands.append(actuator.decrypt(controller.evaluate(sensor.encrypt(vector, key)), key))
        vector = step.step(vector, commands[at])
    return np.array(commands[bank.delay_steps :])


def errors_of_a_random_law(seed):
    """Return the largest error with plain and with pad, as shares of the largest input."""
    rng = np.random.default_rng(seed)
    order, (inputs, outputs), delay = 1 + seed % 8, rng.integers(1, 4, 2), rng.choice([0, 0, 1, 3])
    law = random_law(rng, order, inputs, outputs)
    measurements = rng.uniform(-1, 1, (150, outputs))
    wanted = original_inputs(law, measurements)
    largest = np.abs(wanted).max()
    compiled = compile_law(law, Demands([2] * outputs, [2 * largest] * inputs, int(delay)))
    assert set(compiled.bank.poles) <= set(POLES)
    found = [compiled_inputs(compiled, measurements, cipher, rng) for cipher in ("plain", "pad")]
    return [np.abs(inputs - wanted).max() / largest for inputs in found]


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 24))]
)
def test_a_random_controller_gives_its_own_inputs_through_the_cipher(seed):
    plain, pad = errors_of_a_random_law(seed)
    assert plain < 1e-6
    assert pad < 1e-3


@pytest.mark.parametrize("pole", [0, 0.5, 0.99])
def test_the_worst_signal_comes_near_each_bound_and_does_not_pass_it(pole):
    bank = FilterBank(1, 1, (0.3, pole, pole, pole), 2)
    step, bounds = bank.model(), np.array(bank.bounds([2], [5]))
    vector, total = np.eye(bank.size)[0] * 2, np.zeros(bank.size)
    for at in range(4000):
        total += np.abs(vector)
        vector = step.step(vector, [5 if at == 0 else 0])
    assert (total <= bounds).all()
    assert (total > 0.85 * bounds).all()


def test_a_bank_at_rest_stays_so():
    bank = FilterBank(2, 1, (0, 0.5, 0.9), 2)
    rest = bank.at_rest([1, -2], [7])
    assert bank.model().step(rest, [7])[2:] == pytest.approx(rest[2:])


def test_states_that_do_nothing_cost_no_words():
    one = ([1], [1, -1])
    shared_integrator = from_fractions([[one, one, one]])
    assert shared_integrator.order == 3
    assert compile_law(shared_integrator, Demands([1] * 3, [10])).bank.count == 1
    gain, nothing = np.array([[3.0]]), np.zeros((1, 1))
    proportional = compile_law(
        pid_law(gain, nothing, nothing, nothing[0], 0.01), Demands([1], [9], 5)
    )
    assert proportional.gain == pytest.approx(-gain)


def test_a_continuous_law_of_order_eight_is_sampled_as_python_control_does():
    zeros, poles = -np.geomspace(1, 300, 8), [0, *-np.geomspace(3, 900, 7)]
    system = control.zpk(zeros, poles, 5)
    law = from_fractions([[(system.num[0][0], system.den[0][0])]]).sampled(0.001).minimal()
    z = np.exp(1j * np.geomspace(1e-4, 3, 20))
    assert law.order == 8
    assert law.response(z)[:, 0, 0] == pytest.approx(system(2000 * (z - 1) / (z + 1)), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fraction", "demands", "cause"),
    [
        (([1], [1, -1]), {"delay_steps": 300}, "needs 303 words"),
        (([1], [1, -3]), {"delay_steps": 8}, "adds an unstable mode"),
        (([1e6, -1e6], [1, 0]), {}, "rounding would leave"),
        (([1], [1, -1, 0.5]), {"poles": (0.5,)}, "no filters .* leave filter_poles"),
    ],
)
def test_a_controller_that_cannot_be_realised_is_refused_with_the_cause(fraction, demands, cause):
    with pytest.raises(InputError, match=cause):
        compile_law(from_fractions([[fraction]]), Demands([1], [10], **demands))
