"""Textbook loops give python-control's figures, and are explained in a control engineer's terms."""

import csv
import json
import re
from pathlib import Path

import control
import numpy as np
import pytest
import yaml
from made_bags import loop_messages, write_bag

from qec_ros import InputError, check_loop, load_loop, require_stable, simulate, simulate_runs
from qec_ros.analysis.simulation_plots import plot_run
from qec_ros.cli.main import main
from qec_ros.recording.report.figures import shown_columns
from qec_ros.recording.trace_file import TraceFile

HERE = Path(__file__).parent
REACTOR, PITCH, CRUISE = (HERE / f"{name}.yaml" for name in ("reactor", "pitch", "cruise"))
s = control.tf("s")
LOOPS = {
    "lead": (
        (1.151 * s + 0.1774) / (s**3 + 0.739 * s**2 + 0.921 * s),
        (5.5 * s + 10) / (s / 45 + 1),
    ),
    "unstable": (1 / (s - 2), 6 + 4 / s),
    "double integrator": (1 / s**2, 8 * (s + 1) / (s / 20 + 1)),
    "resonant": (400 / (s * (s**2 + 0.8 * s + 400)) * (s**2 + s + 300) / 300 / (s + 1), 2 + 0 / s),
    "three lags": (1 / (s / 4 + 1) ** 3, 1.5 + 2 / s),
}
pytestmark = pytest.mark.filterwarnings("ignore:no bounds are given")


def sampled(system, method="zoh"):
    return control.ss(control.minreal(system, verbose=False)).sample(0.01, method)


def encrypted(name, **settings):
    plant, controller = LOOPS[name]
    return load_loop(plant=plant, controller=-controller, cipher="sealed", seed=1, **settings)


def open_loop(name, steps=0):
    plant, controller = LOOPS[name]
    static = not control.minreal(controller, verbose=False).poles().size
    law = controller(1j).real if static else sampled(controller, "tustin")
    return sampled(plant) * law * control.ss(control.tf([1], [1] + [0] * steps, 0.01))


def is_stable(opened, factor=1.0):
    return np.abs(control.feedback(factor * opened).poles()).max() < 1


def is_accepted(**settings):
    try:
        require_stable(load_loop(**settings))
    except InputError:
        return False
    return True


@pytest.mark.parametrize("steps", [0, 3])
@pytest.mark.parametrize("name", LOOPS)
def test_the_margins_are_where_python_controls_loop_becomes_unstable(name, steps):
    check, opened = check_loop(encrypted(name, link_delay=steps / 100)), open_loop(name, steps)
    for factor, inward in ((check.gain_margin, 0.999), (check.lower_gain_margin, 1.001)):
        if factor is None:
            assert is_stable(opened, 0.01)
        else:
            assert is_stable(opened, factor * inward)
            assert not is_stable(opened, factor / inward)
    response = opened(np.exp(0.01j * check.crossover_frequency))
    assert abs(response) == pytest.approx(1, abs=1e-5)
    assert 180 - abs(np.angle(response, deg=True)) == pytest.approx(check.phase_margin, abs=1e-3)
    longest = round(100 * check.max_link_delay)
    assert all(is_stable(open_loop(name, delay)) for delay in range(longest + 1))
    assert not is_stable(open_loop(name, longest + 1))


@pytest.mark.parametrize(("file", "longest", "of_k"), [(REACTOR, 0.09, 0.29), (PITCH, 0.18, 0.12)])
def test_the_longest_delay_is_the_controllers_own_and_comes_first(file, longest, of_k, capsys):
    assert main(["check", f"config:={file}", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["max_link_delay"], figures["delay_margin"]) == (longest, of_k)
    assert main(["check", f"config:={file}", f"link_delay:={longest}"]) == 0
    rows = [
        line[:21].strip() for line in capsys.readouterr().out.splitlines()[2:] if line[:1] > " "
    ]
    assert rows[:4] == ["Longest link delay", "Loss threshold", "Gain margin", "Phase margin"]
    with pytest.raises(InputError, match=f"at most {longest} s") as refusal:
        require_stable(load_loop(config=file, link_delay=longest + 0.01))
    assert "sign" not in str(refusal.value)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gain": [[-30, -26, -4.3]], "link_loss": 0.3, "key_error_rate": 0.1},
        {"config": REACTOR, "link_loss": 0.3},
    ],
    ids=["designed for the link", "with key errors", "with loss"],
)
def test_the_longest_delay_can_be_stated_and_one_step_more_is_refused(settings):
    longest = check_loop(load_loop(**settings)).max_link_delay
    assert is_accepted(**settings, link_delay=longest)
    assert not is_accepted(**settings, link_delay=longest + 0.01)


def quadrotor():
    """In hover: place, speed, angles and their rates, driven by the thrust and three torques."""
    a, b = np.zeros((12, 12)), np.zeros((12, 4))
    a[0:3, 3:6] = a[6:9, 9:12] = np.eye(3)
    a[3, 7], a[4, 6] = 9.81, -9.81
    b[5, 0], b[9:, 1:] = 1, np.diag([50, 50, 25])
    return control.ss(a, b, np.eye(12), 0)


@pytest.mark.slow
def test_the_longest_delay_is_found_for_a_quadrotors_lqr():
    weights = {"lqr": {"Q": np.eye(12), "R": np.eye(4)}}
    settings = {"plant": quadrotor(), "controller": weights, "cipher": "sealed", "rate": 20}
    longest = check_loop(load_loop(**settings)).max_link_delay
    assert is_accepted(**settings, link_delay=longest)
    assert not is_accepted(**settings, link_delay=longest + 0.05)


def test_a_wrong_sign_is_still_called_that_on_a_slow_link():
    plant, controller = LOOPS["unstable"]
    with pytest.raises(InputError, match="minus sign"):
        require_stable(load_loop(plant=plant, controller=controller, link_delay=0.05))


@pytest.mark.parametrize("rate", [20, 100])
def test_a_pi_comes_out_of_saturation_with_no_creep_and_no_overshoot(rate):
    speeds = simulate(load_loop(config=CRUISE, rate=rate, duration=30)).outputs[:, 0]
    assert speeds[10 * rate] >= 9.4
    assert speeds.max() <= 10.3
    assert speeds[-1] == pytest.approx(10, abs=0.1)


def test_filter_poles_tune_the_anti_windup():
    quick, slow = (
        simulate(load_loop(config=CRUISE, duration=10, filter_poles=np.exp(-0.01 / seconds)))
        for seconds in (3, 200)
    )
    assert quick.outputs[-1, 0] < 9 < 10 < slow.outputs[-1, 0]


@pytest.mark.parametrize("name", LOOPS)
def test_a_transfer_function_starts_at_rest_within_bounds_of_its_own(name):
    with pytest.warns(UserWarning, match=r"output_bounds:=\[1\] is chosen"):
        loop = encrypted(name, set_point=0.5, duration=3, input_limit=200)
    run = simulate(loop)
    expected = 0.5 * control.step_response(control.feedback(open_loop(name)), run.time).outputs
    assert run.outputs.shape == (300, 1)
    assert run.outputs[:, 0] == pytest.approx(expected, abs=1e-4)
    assert not run.events


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"initial_state": [1, 2]}, "has 2 entries, but there are 3 states"),
        ({"initial_state": [1], "simulator": "mujoco"}, "is for a built-in plant"),
        ({"initial_state": [1], "plant": 1 / (s + 1)}, "a transfer function has no states"),
        ({"plant": 1 / (s + 1), "gain": [[-1]]}, "no states to feed back"),
        ({"plant": s / (s + 1)}, "of lower degree"),
        ({"cipher": "none"}, "cipher: has no value"),
    ],
)
def test_what_cannot_be_meant_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        load_loop(**settings)


@pytest.mark.parametrize(
    ("plant", "controller", "rate"),
    [
        (5000 / (s * (s + 20) * (s + 1000)), 40 * (s + 20) / (s / 300 + 1), 1000),
        (280 / (s**2 - 980) / (s / 100 + 1), 8 * (s / 20 + 1) / (s / 400 + 1), 2000),
    ],
    ids=["disk drive", "levitation"],
)
def test_three_states_get_their_own_bounds(plant, controller, rate):
    settings = {"plant": control.ss(plant), "controller": -controller, "cipher": "sealed"}
    settings |= {"initial_state": [0, 0, 0], "set_point": 0.0015, "rate": rate, "duration": 0.3}
    with pytest.warns(UserWarning, match=r"output_bounds:=\[0\.00\d+\] is chosen"):
        run = simulate(load_loop(**settings))
    opened = control.ss(plant).sample(1 / rate) * control.ss(controller).sample(1 / rate, "tustin")
    expected = 0.0015 * control.step_response(control.feedback(opened), run.time).outputs
    assert run.outputs[:, 0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("form", [control.tf, control.ss])
@pytest.mark.parametrize("rate", [200, 300, 500, 1000])
def test_an_integral_that_cancels_a_zero_is_called_marginal_whatever_the_rounding(form, rate):
    pendulum = 4.545 * s / (s**3 + 0.1818 * s**2 - 31.18 * s - 4.455)
    pid = 100 + 1 / s + 20 * s / (s / 200 + 1)
    check = check_loop(load_loop(plant=form(pendulum), controller=-pid, rate=rate, cipher="sealed"))
    assert (check.stable, check.closed_loop_radius, check.max_link_delay) == (False, 1, None)
    assert "only marginally stable" in check.instability
    assert "sign" not in check.instability


def test_chosen_state_bounds_cover_a_slow_plants_late_peak():
    plant = control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0)
    loop = load_loop(plant=plant, gain=[[-1e-4, -0.02]], initial_state=[0, 1], cipher="pad")
    # x = t exp(−t / 100) peaks at 36.8, after 10,000 steps.
    assert loop.settings.state_bounds == (128, 2)


def test_one_bound_serves_all_outputs():
    assert load_loop(config=REACTOR, output_bounds=3).settings.output_bounds == (3, 3)


def test_a_needlessly_fast_pole_is_named_with_what_it_costs():
    with pytest.warns(UserWarning, match=r"-1\.2e7 rad/s.* 118 words.* 22 would do"):
        load_loop(config=HERE / "hinf_mimo.yaml")


def test_each_cipher_is_judged_by_its_own_rounding():
    settings = {"config": PITCH, "output_bounds": [5000], "duration": 2}
    with pytest.raises(InputError, match="rounding would leave"):
        load_loop(**settings, cipher="pad")
    assert load_loop(**settings, cipher="plain").compiled.error == 0
    loop = load_loop(**settings)
    measured = simulate(loop).outcome.rms_cipher_error(loop.gain) / 100
    assert measured / 5 < loop.compiled.error < 5 * measured


def drawn(axes):
    return {line.get_label(): line for line in axes.get_lines()}


def test_the_ciphers_error_and_the_links_are_apart_and_the_same_everywhere():
    loop = load_loop(config=REACTOR, link_delay=0.05, link_loss=0.1, duration=3, seed=2)
    run = simulate(loop)
    cipher, link = run.outcome.rms_cipher_error(loop.gain), run.outcome.rms_link_error(loop.gain)
    assert cipher < check_loop(loop).rms_error_bound < link / 100
    lines = drawn(plot_run(loop, run).axes[2])
    of_cipher, of_link = (lines[f"from the {name}"].get_ydata() for name in ("cipher", "link"))
    assert np.sqrt(np.mean(of_cipher**2)) == pytest.approx(cipher, rel=1e-3)
    assert np.sqrt(np.sum(of_link**2) / 295) == pytest.approx(link, rel=0.01)
    assert len(of_link) == run.is_lost.sum()
    runs = simulate_runs(loop, 100)
    assert runs.rms_cipher_error == pytest.approx(cipher, rel=0.5)
    assert runs.rms_link_error > 1000 * runs.rms_cipher_error


def test_saturation_is_no_error_of_the_cipher_and_a_car_is_no_arm(capsys):
    assert main(["simulate", f"config:={CRUISE}", "duration:=10", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["rms_cipher_error"] < 1e-3 < 100 < figures["rms_control_error"]
    assert figures["rms_link_error"] == 0
    assert main(["simulate", f"config:={CRUISE}", "duration:=10"]) == 0
    assert main(["check", f"config:={CRUISE}"]) == 0
    assert " arm" not in capsys.readouterr().out


def test_the_signals_names_reach_the_plot_the_trace_and_the_report(tmp_path):
    names = {"states": ["angle", "speed"], "inputs": "volts", "outputs": "$tip, in m"}
    motor = control.ss([[0, 1], [0, -2]], [[0], [2]], [[3, 0]], 0, **names)
    settings = {"initial_state": [0, 0], "set_point": 1, "input_limit": 1, "link_loss": 0.1}
    trace = tmp_path / "run.csv"
    loop = load_loop(plant=motor, controller={"pid": {"kp": 2}}, trace=trace, seed=1, **settings)
    run = simulate(loop)
    figure = plot_run(loop, run)
    legends = [[text.get_text() for text in axes.get_legend().texts] for axes in figure.axes[:2]]
    assert legends[0] == [r"\$tip, in m", "unencrypted,\nwith no loss", "set point"]
    assert legends[1] == ["volts", "saturated", "lost step"]
    with trace.open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["angle"], last["speed"], last["volts"]) == (last["x0"], last["x1"], last["u0"])
    assert float(last["$tip  in m"]) == run.outputs[-1, 0] == 3 * run.states[-1, 0]
    response, inputs = shown_columns(TraceFile(trace, 1, 1))
    assert (list(response), list(inputs)) == (["angle", "speed", "$tip  in m"], ["volts"])


MOTOR = {"type": "linear", "continuous": True, "A": [[0, 1], [0, -2]], "B": [[0], [2]]}
MOTOR |= {"state_names": ["angle", "speed"]}
PI = {"controller": {"pid": {"kp": 2, "ki": 1}}, "output_bounds": 4}


@pytest.mark.parametrize(
    ("settings", "with_loop", "without"),
    [
        ({"plant": MOTOR, "gain": [[-2, -1]]}, ["angle", "speed"], ["x0", "x1"]),
        ({"plant": MOTOR | {"C": [[3, 0]]}, **PI}, ["y0", "z1", "z2"], ["z0", "z1", "z2"]),
        (
            {"plant": MOTOR | {"C": [[3, 0]], "output_names": ["tip"]}, **PI},
            ["tip", "z1", "z2"],
            ["z0", "z1", "z2"],
        ),
    ],
    ids=["states", "an output and filters", "an output with a name"],
)
def test_the_audit_names_what_was_encrypted(settings, with_loop, without, qec, tmp_path):
    config, trace, plot = (tmp_path / name for name in ("loop.yaml", "run.csv", "audit.svg"))
    config.write_text(yaml.safe_dump(settings | {"cipher": "plain", "duration": 0.5}))
    simulate(load_loop(config=config, trace=trace))
    bag = write_bag(tmp_path / "bag", loop_messages(50, config=config))
    for words, names in (([f"config:={config}", "--plot", plot], with_loop), ([], without)):
        status, output, errors = qec("audit", bag, "--trace", trace, *words)
        assert status == 0, errors
        assert re.findall(r"size of (\w+), with no model", output) == names
    assert all(f"|{name}|" in plot.read_text() for name in with_loop)


def test_unset_takes_back_a_files_value():
    settings = load_loop(config=PITCH, rate="unset", cipher="unset", duration=None).settings
    assert (settings.rate, settings.cipher, settings.duration) == (100, "sealed", 0)
    assert load_loop(simulator="unset").settings.plant is None
