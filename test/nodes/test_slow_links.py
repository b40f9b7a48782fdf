"""Slow and lossy links, in real processes."""

import json
import re

import numpy as np
import pytest
from arm_rig import desk, needs
from harness import read_trace, until

from qec_ros import load_loop, simulate

ACTUATOR = "actuator_decryptor"


def figure(run, pattern):
    return float(re.search(pattern, run.output)[1])


def test_the_default_arm_settles_at_200_ms_and_10_percent_loss(run_loop):
    link = {"link_delay": 0.2, "link_jitter": 0.06, "link_loss": 0.1, "emulate_link": True}
    run = run_loop(cipher="pad", duration=7, **link)
    assert run.finish() == 0, run.output
    assert "The arm settled" in run.output
    assert figure(run, r"Control error: (\S+) rms") < 1e-3
    assert figure(run, r"round trip (\S+) ms") > 140
    assert figure(run, r"command: median (\S+) ms") >= 200
    assert figure(run, r"\((\d+) lost") / 700 == pytest.approx(0.1, abs=0.05)


def test_in_lockstep_an_emulated_link_is_the_simulated_one(run_loop, tmp_path):
    settings = {"link_delay": 0.05, "link_loss": 0.2, "seed": 3, "duration": 1.5}
    run = run_loop(lockstep=True, emulate_link=True, trace="trace.csv", **settings)
    assert run.finish() == 0, run.output
    offline = simulate(load_loop(**settings))
    np.testing.assert_array_equal(read_trace(tmp_path / "trace.csv")[2], offline.inputs)
    assert figure(run, r"Missed steps: (\d+)") == offline.outcome.missed_steps


def test_an_arm_on_a_link_that_is_too_slow_is_held_and_its_run_fails(run_loop, new_domain):
    needs("pinocchio", "mujoco")
    loop = {
        "cipher": "pad",
        "plant": json.dumps(desk(pose=[0, 0.5, 0])),
        "link_domain": new_domain(),
    }
    gain = load_loop(**loop).gain.tolist()
    link = {"link_delay": 0.08, "emulate_link": True, "allow_unstable": True}
    run_loop(role="controller", gain=gain, **link, **loop)
    run = run_loop(role="robot", simulator="mujoco", duration=2, **loop)
    assert run.finish() == 1, run.output
    assert re.search(r"not in control.*the link is too slow.*link_delay:=0.\d", run.output)
    assert "braked" not in run.output.lower()


def test_the_loop_resumes_when_a_slow_link_recovers(run_loop, probe, new_domain):
    stable = {
        "plant": "{type: linear, continuous: true, A: [[-1]], B: [[1]]}",
        "state_bounds": 2,
        "key_error_rate": 0,
        "cipher": "quantized",
        "link_domain": new_domain(),
    }
    run_loop(role="robot", gain_bounds=1, delay_tolerance=0.05, **stable)
    quick = run_loop(role="controller", gain=-1, **stable)
    probe.wait_for_status(ACTUATOR, "running")
    assert quick.interrupt() == 0
    slow = run_loop(role="controller", gain=-1, link_delay=0.07, emulate_link=True, **stable)
    status = probe.wait_for_status(ACTUATOR, "this loop tolerates 50 ms; set link_delay:=")
    assert status.message.startswith("safe command")
    until(lambda: probe.figure(ACTUATOR, "round_trip") > 0.06, "the round trip to be measured")
    assert slow.interrupt() == 0
    run_loop(role="controller", gain=-1, **stable)
    probe.wait_for_status(ACTUATOR, "running")
