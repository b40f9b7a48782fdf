"""Controllers as users write them, and what the loop makes of them."""

from pathlib import Path

import control
import numpy as np
import pytest

from qec_ros import InputError, check_loop, load_loop, require_stable

CONFIG = Path(__file__).resolve().parents[2] / "config"
MOTOR = {"type": "linear", "continuous": True, "A": [[0, 1], [0, -2]], "B": [0, 2], "C": [1, 0]}
TANKS = {"type": "linear", "continuous": True, "A": -np.eye(2), "B": [[1, 0.2], [0.3, 1]]}
ARM = {"type": "external", "joints": ["a", "b"]}
Z = np.exp(1j * np.array([0.003, 0.1, 1, 3]))
S = 200 * (Z - 1) / (Z + 1)


def motor(controller, **more):
    return load_loop(**{"plant": MOTOR, "output_bounds": [2], "controller": controller} | more)


def response(loop):
    """Return what the filters and the gain make of y, with each command applied when it is due."""
    bank, gain = loop.law.filters, loop.gain
    step, p = bank.model(), bank.outputs
    found = []
    for z in Z:
        closed = step.A + step.B @ gain * z**-bank.delay_steps
        found.append(gain @ np.linalg.solve(np.eye(bank.size) - closed / z, np.eye(bank.size, p)))
    return np.squeeze(found)


LEAD = control.tf([-8, -16], [1, 10])


@pytest.mark.parametrize("link_delay", [0, 0.03])
@pytest.mark.parametrize(
    "controller",
    [
        LEAD,
        control.ss(LEAD),
        LEAD.sample(0.01, "tustin"),
        control.ss(LEAD).sample(0.01, "tustin"),
        "transfer_function: {numerator: [-8, -16], denominator: [1 10], continuous: true}",
        "state_space: {A: -10, B: 1, C: 64, D: -8, continuous: true}",
    ],
    ids=["tf", "ss", "discrete tf", "discrete ss", "typed tf", "typed ss"],
)
def test_every_form_of_one_controller_gives_it(controller, link_delay):
    assert response(motor(controller, link_delay=link_delay)) == pytest.approx(LEAD(S))


def test_a_pid_acts_on_the_set_point_minus_y_by_backward_differences():
    loop = motor({"pid": {"kp": 9, "ki": 4, "kd": 2, "derivative_filter": 0.05}})
    s = (1 - 1 / Z) / 0.01
    assert response(loop) == pytest.approx(-(9 + 4 / s + 2 * s / (0.05 * s + 1)))


def test_a_matrix_of_transfer_functions_keeps_its_rows_and_columns():
    tops, bottoms = [[[-2, -1], [1]], [[0], [-3, -2]]], [[[1, 0], [1, 5]], [[1], [1, 0]]]
    system = control.tf(tops, bottoms)
    typed = f"transfer_function: {{numerator: {tops}, denominator: {bottoms}, continuous: true}}"
    for controller in (system, typed):
        loop = load_loop(plant=TANKS, controller=controller, state_bounds=[2, 2])
        assert response(loop) == pytest.approx(system(S).transpose(2, 0, 1), abs=1e-7)


def test_an_lqg_loop_has_the_poles_of_its_gain_and_its_observer_at_any_delay():
    weights = {"Q": [50, 1], "R": [0.1], "process_noise": [1e-4, 1], "sensor_noise": [1e-3]}
    plant = control.ss(MOTOR["A"], [[0], [2]], [[1, 0]], 0).sample(0.01)
    wanted = [
        *control.dlqr(plant, np.diag([50, 1]), 0.1)[2],
        *control.dlqe(plant.A, np.eye(2), plant.C, np.diag([1e-4, 1]), 1e-3)[2],
    ]
    for steps in (0, 6):
        loop = motor({"lqg": weights}, link_delay=steps / 100)
        model, gain = loop.plant.model, loop.gain @ np.eye(loop.plant.states, loop.plant.states + 2)
        for pole in wanted:
            closed = model.A + model.B @ gain * complex(pole) ** -steps
            assert np.abs(np.linalg.eigvals(closed) - pole).min() < 1e-6


def test_an_arm_takes_gains_by_joint_and_its_measured_velocity_as_the_derivative():
    by_joint = {"gains": {"b": {"p": 20, "d": 3}, "a": {"p": 10, "i": 5, "d": 1}}}
    listed = {"kp": [10, 20], "ki": [5, 0], "kd": [1, 3]}
    integral = 0.01 / (1 - 1 / Z)
    wanted = [[[-10 - 5 * i, 0, -1, 0], [0, -20, 0, -3]] for i in integral]
    for pid in (by_joint, listed):
        loop = load_loop(plant=ARM, controller={"pid": pid})
        assert response(loop) == pytest.approx(np.array(wanted), abs=1e-7)
    filtered = load_loop(plant=ARM, controller={"pid": listed | {"derivative_filter": 0.02}})
    assert len(filtered.settings.output_bounds) == 2


def test_a_gain_takes_the_whole_state_whatever_c_is_unless_output_bounds_is_given():
    plant = control.ss(MOTOR["A"], [[0], [2]], [[1, 0]], 7)
    whole = load_loop(plant=plant, gain=[-4, -1], state_bounds=[2, 5])
    assert (whole.plant.model.states, whole.law.filters) == (2, None)
    assert check_loop(motor({"K": [-4]})).stable


def test_the_robot_needs_only_public_settings():
    link = {"link_delay": 0.03, "cipher": "pad"}
    whole = motor({"pid": {"kp": 9, "ki": 4, "kd": 2}}, **link)
    check = check_loop(whole)
    names = ("output_bounds", "filter_poles", "gain_bounds", "input_limit")
    robot = load_loop(plant=MOTOR, role="robot", **link, **{n: getattr(check, n) for n in names})
    bounds = {"state_bounds": check.state_bounds, "gain_bounds": check.gain_bounds}
    controller = load_loop(role="controller", gain=check.K, **bounds, **link)
    assert robot.gain is None
    assert robot.law.filters == whole.law.filters
    assert len({loop.settings.cipher_parameters for loop in (whole, robot, controller)}) == 1


def test_the_check_gives_the_cost_and_warns_of_an_offset():
    loaded = MOTOR | {"load": [2]}
    check = check_loop(motor({"pid": {"kp": 8, "kd": 1}}, plant=loaded, cipher="pad"))
    assert (check.words_per_step, check.key_bits_per_step) == (3, 3 * 61)
    assert [warning for warning in check.warnings if "y0 0.25 off its set point" in warning]
    assert check_loop(load_loop(config=CONFIG / "pid.yaml")).warnings == []


def test_a_controller_of_the_wrong_sign_is_refused_as_unstable():
    with pytest.raises(InputError, match=r"does not stabilise.*minus sign"):
        require_stable(motor(-LEAD))


PI = {"pid": {"kp": 1, "ki": 1}}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"controller": {"pid": {"kp": 1}, "K": [1]}}, "give either"),
        ({"controller": {"pid": {}}}, "at least one"),
        ({"controller": {"pid": {"kp": [1, 2]}}}, "kp: give one number"),
        ({"controller": {"pid": {"kd": 1, "derivative_filter": -1}}}, "time constant"),
        ({"controller": {"pid": {"kp": 1e99, "kd": 1e100}}}, "too large"),
        (
            {"controller": {"pid": {"kp": 1, "kd": 1e5}}, "input_limit": 100, "cipher": "pad"},
            "rounding would leave",
        ),
        ({"controller": control.tf([1, 2, 3], [1, 0])}, "more zeros than poles"),
        ({"controller": control.tf([1], [1, 0], 0.5)}, "sampled every 0.5 s"),
        ({"controller": control.tf([1], [1, -200])}, "can't be sampled"),
        ({"controller": "transfer_function: {numerator: 1, denominator: 0}"}, "is zero"),
        ({"controller": "transfer_function: {numerator: [[1], [2]], denominator: 1}"}, "rows of"),
        ({"controller": "transfer_function: {numerator: [[[1]], {a: 1}]}"}, "rows of"),
        ({"controller": control.tf([1e99], [1e-300, 1])}, "too large"),
        ({"controller": "state_space: {A: 1, B: 1, C: 1}"}, "continuous: is missing"),
        ({"controller": "state_space: {A: 1, B: 1, C: [1, 2]}"}, "C columns"),
        ({"controller": "state_space: {D: [1, 2]}"}, "2 measured outputs, but the plant has 1"),
        ({"controller": "state_space: {D: [[1], [2]]}"}, "gives 2 inputs"),
        ({"controller": "lqg: {Q: [1, 1], R: 1, process_noise: [1, 1], sensor_noise: 0}"}, "defin"),
        ({"controller": "lqr: {Q: [1, 1], R: 1}"}, "mpc need the whole state"),
        ({"plant": MOTOR | {"C": [1, 0, 0]}}, "C: must have 2 columns"),
        ({"plant": MOTOR | {"D": 1}}, "D: must be zero"),
        ({"plant": MOTOR | {"load": [1, 2]}}, "load: has 2"),
        ({"output_bounds": [1, 2]}, "output_bounds: has 2"),
        ({"set_point": [1, 2]}, "set_point: has 2"),
        (
            {"controller": None, "gain_bounds": [1], "filter_poles": [0.5]},
            "input_limit: is missing",
        ),
        (
            {"controller": None, "gain_bounds": [1], "filter_poles": [0.5], "input_limit": 9},
            "make 3 words",
        ),
        ({"plant": ARM | {"integral": True}}, "put the integral in the controller"),
        ({"plant": ARM, "output_bounds": None, "set_point": [0, 0]}, "has its pose"),
        ({"plant": ARM, "controller": "pid: {gains: {a: {p: 1}}}"}, "b: is missing"),
        ({"plant": ARM, "controller": "pid: {gains: {a: {i_clamp: 1}}}"}, "needs no clamp"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        motor(**{"controller": PI} | settings)
