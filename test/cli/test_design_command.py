import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from qec_ros.analysis.batch import simulate_runs
from qec_ros.analysis.check import check_loop
from qec_ros.analysis.design import NoDesign, design_loop
from qec_ros.ciphers.bounds import privacy_delta, rms_error_bound
from qec_ros.config.resolve import load_loop
from qec_ros.environment import share_path
from qec_ros.errors import InputError

design_paper = partial(design_loop, cipher="quantized")
DEFAULT = load_loop(cipher="quantized").settings.cipher_parameters


def meets(width, alpha, budget, target):
    p = replace(DEFAULT, bandwidth_bits=width, alpha=alpha)
    return rms_error_bound(p) <= budget and (privacy_delta(p) or 1) <= target


@pytest.mark.parametrize(("budget", "target"), [(0.1, 0.1), (2, 0.9), (0.01, 0.001), (0.05, None)])
def test_bandwidth_is_the_least_and_the_range_of_alpha_is_whole(budget, target):
    design = design_paper(budget, privacy_delta=target)
    width, (low, high) = design.bandwidth_bits, design.alpha_range
    target = target or 1
    assert all(meets(width, alpha, budget, target) for alpha in (low, design.alpha, high))
    assert not meets(width, low * (1 - 1e-9), budget, target)
    assert high == 1 or not meets(width, high * (1 + 1e-9), budget, target)
    alphas = np.geomspace(1e-9, 1, 1500)
    assert not any(meets(width - 1, alpha, budget, target) for alpha in alphas)


def test_written_file_runs_from_elsewhere_and_meets_both_targets(qec, tmp_path):
    path, source = tmp_path / "new folder" / "loop.yaml", share_path("config/linear.yaml")
    words = (
        "--error-budget",
        0.05,
        "privacy_delta:=5%",
        f"config:={source}",
        "key_error_rate:=0",
        "cipher:=quantized",
    )
    assert qec("design", *words, "--output", path)[0] == 0
    loop = load_loop(config=path, seed=1, duration=1)
    assert np.array_equal(loop.gain, load_loop(config=source).gain)
    assert check_loop(loop).privacy_delta <= 0.05
    assert 0.005 < simulate_runs(loop, 20).rms_control_error <= 0.05
    text = path.read_text()
    status, _, errors = qec("design", *words, "--output", path)
    assert (status, path.read_text()) == (2, text)
    assert "never overwritten" in errors


def test_printed_design_is_a_loop_file_that_keeps_awkward_values(qec, tmp_path):
    trace = tmp_path / "a: #b, [c] é.csv"
    kept = {"trace": str(trace), "amplitudes": "[0.7071, 0.001j, 0.001, 0.7071]", "lockstep": "on"}
    words = [f"{name}:={value}" for name, value in kept.items()]
    (tmp_path / "loop.yaml").write_text(qec("design", "--error-budget", "1e-3", *words)[1])
    designed, original = load_loop(config=tmp_path / "loop.yaml"), load_loop(**kept)
    assert all(getattr(designed.settings, n) == getattr(original.settings, n) for n in kept)


def test_width_and_alpha_in_a_loop_file_are_designed_anew(tmp_path):
    (tmp_path / "old.yaml").write_text(design_paper(1, privacy_delta=0.5).loop_file)
    again = design_loop(0.01, config=tmp_path / "old.yaml")
    assert again.loop_file == design_paper(0.01, privacy_delta=0.5).loop_file


@pytest.mark.parametrize(
    ("targets", "relaxable"),
    [
        ({"error_budget": 0.1, "privacy_delta": 0.1, "bandwidth_bits": 27}, 3),
        ({"error_budget": 1e-4, "privacy_delta": 0.001}, 2),
        ({"error_budget": 1e-12}, 1),
        ({"error_budget": 1e-12, "cipher": "sealed"}, 1),
        ({"error_budget": 0.01, "cipher": "sealed", "bandwidth_bits": 20}, 2),
        ({"error_budget": 1e-4, "cipher": "pad"}, 1),
    ],
)
def test_each_advised_relaxation_suffices_and_is_not_generous(targets, relaxable):
    targets = {"cipher": "quantized"} | targets
    with pytest.raises(NoDesign) as refusal:
        design_loop(**targets)
    assert len(refusal.value.relax) == relaxable
    for name, value in refusal.value.relax.items():
        assert f"to {value:g}" in str(refusal.value)
        design_loop(**targets | {name: value})
        with pytest.raises(NoDesign):
            design_loop(**targets | {name: value - 1 if name == "bandwidth_bits" else 0.98 * value})


def test_impossible_targets_give_json_and_status_2_and_no_file(qec, tmp_path):
    path = tmp_path / "loop.yaml"
    status, output, _ = qec("design", "--error-budget", 1e-12, "--json", "-o", path)
    assert (status, json.loads(output)["feasible"], path.exists()) == (2, False, False)


def test_pad_is_designed_with_no_alpha(qec):
    design = json.loads(qec("design", "--error-budget", 0.001, "cipher:=pad", "--json")[1])
    assert (design["bandwidth_bits"], design["alpha_range"]) == (61, None)
    assert "cipher: pad" in design["loop_file"]


def test_unstable_design_is_not_handed_over():
    with pytest.raises(InputError, match="threshold"):
        design_paper(0.1, key_error_rate=0.3)
    assert design_paper(0.1, key_error_rate=0.3, allow_unstable=True).check.stable is False


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("0",), "above 0"),
        (("nan",), "error budget"),
        (("0,1",), "ambiguous"),
        (("1", "alpha:=0.1"), "alpha: "),
        (("1", "privacy_delta:=0.1"), "add cipher:=quantized"),
        (("1", "cipher:=quantized", "privacy_delta:=1"), "below 1"),
        (("1", "cipher:=quantized", "privacy_delta:=1e-60"), "no design"),
    ],
)
def test_bad_targets_are_refused_with_their_cause(qec, words, cause):
    status, _, errors = qec("design", "--error-budget", *words)
    assert status == 2
    assert cause in errors


@pytest.mark.parametrize("config", ["arm", "pid", "teleoperation"])
def test_with_no_cipher_given_it_finds_the_narrowest_sealed_words(config):
    settings = {"config": share_path(f"config/{config}.yaml")}
    design = design_loop(0.01, **settings)
    assert "cipher: sealed\n" in design.loop_file
    assert design.check.bandwidth_bits == design.bandwidth_bits < 61
    assert design.check.rms_error_bound <= 0.01
    with pytest.raises(NoDesign):
        design_loop(0.01, **settings, bandwidth_bits=design.bandwidth_bits - 1)
