import contextlib
import io
import json
import sys

import numpy as np
import pytest

from qec_ros.ciphers import CipherError
from qec_ros.cli.main import main
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.lab import baselines
from qec_ros.lab.paper.corrections import CORRECTIONS
from qec_ros.lab.paper.reproduce import PARTS
from qec_ros.recording.audit import n4sid

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """One small reproduction: its folder, and each part's rows."""
    folder = tmp_path_factory.mktemp("reproduce") / "results"
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(["reproduce", "--runs", "40", "duration:=3", "-o", str(folder), "--json"]) == 0
    results = json.loads(output.getvalue())
    assert results == json.loads((folder / "results.json").read_text())
    return folder, {name: part["rows"] for name, part in results.items()}


def by_scheme(rows):
    return {row["scheme"]: row for row in rows}


def test_folder_has_every_table_and_figure(made):
    folder, _ = made
    figures = {f"{name}.png" for name in ("key_errors", "bandwidth", "privacy", "timing")}
    tables = {f"{name}.csv" for name in PARTS}
    assert {path.name for path in folder.iterdir()} == {
        "README.md",
        "results.json",
        *tables,
        *figures,
    }
    assert all(f"({figure})" in (folder / "README.md").read_text() for figure in figures)


def test_curves_lie_on_both_sides_of_the_threshold_and_under_their_bounds(made):
    _, rows = made
    assert [row["stable"] for row in rows["key_errors"]] == [True] * 3 + [False] * 3
    assert all(row["worst step"] < row["bound"] for row in rows["bandwidth"] + rows["privacy"])
    assert all(row["distance"] <= row["privacy_delta"] for row in rows["privacy"])
    errors = [row["all steps"] for row in rows["privacy"]]
    assert errors == sorted(errors)


def test_every_timed_scheme_is_a_working_loop(made):
    for name, row in by_scheme(made[1]["timing"]).items():
        assert row["error"] < (2 if name.startswith("quantized") else 1e-3)


def test_eavesdropper_succeeds_without_encryption_and_only_then(made):
    rows = by_scheme(made[1]["eavesdropping"])
    plain = rows.pop("no encryption")
    assert plain["no noise"] < 1e-9
    assert all(0 < plain[noise] < 0.2 for noise in ("Gaussian", "uniform", "impulse"))
    assert all(row["least"] > 0.3 for row in rows.values())


def test_wrong_bit_is_survived_by_the_papers_ciphers_alone(made):
    for name, row in by_scheme(made[1]["wrong_bit"]).items():
        survives = name.startswith(("ideal", "quantized"))
        assert row["share lost"] == (0 if survives else 1)
        assert not survives or 0 < row["median change"] < 1


def test_corrections_compute_the_figures_that_are_published(made):
    found = {name: [] for name in CORRECTIONS}
    for row in made[1]["corrections"]:
        found[row["correction"]].append(row["value"])
    assert min(found["printed-gain"][:4]) > 1
    assert found.pop("printed-gain")[::4] == pytest.approx([1.18350955, 0.986958986])
    paper, measured, ours = found.pop("error-bound")
    assert 3 * paper < measured < ours
    published = {
        "printed-matrices": [1, 1, 0.9, 1.014, 1.152],
        "threshold-value": [0, 0.00195, 0.000441, 0.266, 0.178, 0.0775, 0.0237, 0.00627, 0.00159],
        "stability-proof": [-2, 72.1, 2, 72.1, 4, 0.085, 0.0354],
        "pair-bias": [0.1, 0.18, 0.0122, 0.5, 0.303, 0.287],
        "one-basis": [0, 0.25],
        "privacy-bound": [0.00256, 0.0252, 0.0256],
        "privacy-sign": [0.0256, 1],
        "privacy-horizon": [0.1, 1, 0],
        "corollary": [21, 2.22e-3, 3.09e-4, 27, 3.46e-5, 3.86e-5, 24],
        "command-link": [48, 96],
        "top-word": [256, 255],
        "overflow": [709.8, 708.4, 23.4],
    }
    assert found == {name: pytest.approx(row, rel=3e-3) for name, row in published.items()}


def test_without_the_extra_the_rest_is_made_and_the_gap_is_named(qec, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmpy2", None)
    words = ("--only", "wrong_bit", "--runs", 5, f"config:={share_path('config/linear.yaml')}")
    status, output, errors = qec("reproduce", *words, "cipher:=pad", "-o", tmp_path / "new")
    assert status == 0
    assert "| AES-256-GCM" in output
    assert "Left out: RSA-2048, Paillier-2048. To add them, run pip install" in output
    assert "no experiment takes cipher" in errors
    with pytest.raises(InputError, match="baselines"):
        baselines.Rsa([[1]])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("-o", "."), "never overwritten"),
        (("--only", "timeing"), "did you mean 'timing'"),
        (("--correction", "printed_gain"), "did you mean 'printed-gain'"),
        (("--correction", "overflow", "rate:=10"), "takes no settings"),
        (("--runs", 0), "runs: "),
        (("gain:=[-63, -25, 0.78]",), "does not stabilise"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_folder(qec, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    status, _, errors = qec("reproduce", *words)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert cause in errors


@pytest.mark.parametrize("kind", baselines.BASELINES)
def test_baseline_gives_k_x_for_several_inputs_and_fails_under_a_wrong_bit(kind):
    for library in kind.needs:
        pytest.importorskip(library)
    loop = kind([[-30.5, 0, 2], [1, -2, 3]])
    payload = loop.encrypt([1.0, -0.25, 0.0])
    assert len(payload) == {"Rsa": 768, "Paillier": 1536, "Aes": 52}[kind.__name__]
    command = loop.evaluate(payload)
    with pytest.raises(CipherError):
        loop.with_wrong_bit(kind.key_bits - 1).decrypt(command)
    assert loop.decrypt(command) == pytest.approx([-30.5, 1.5])


def test_n4sid_sees_through_measurement_noise_that_biases_plain_regression():
    a = np.array([[0.9, 0.3], [-0.3, 0.85]])
    generator = np.random.default_rng(0)
    states = np.zeros((20_000, 2))
    for step, noise in enumerate(generator.normal(size=(len(states) - 1, 2))):
        states[step + 1] = a @ states[step] + noise
    outputs = (states + 2 * generator.normal(size=states.shape)) * [1, 1e6]
    in_units = np.array([[1, 1e6], [1e-6, 1]])
    assert n4sid.identify(outputs) * in_units == pytest.approx(a, abs=0.02)
    regression = np.linalg.lstsq(outputs[:-1], outputs[1:], rcond=None)[0].T
    assert np.abs(regression * in_units - a).max() > 0.2


def test_n4sid_refuses_too_little_data_and_survives_a_constant():
    with pytest.raises(InputError, match="30 steps"):
        n4sid.identify(np.ones((29, 3)))
    assert not n4sid.identify(np.zeros((30, 3))).any()
