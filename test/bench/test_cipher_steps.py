"""The cipher benchmark's bookkeeping. No test here depends on a time."""

import dataclasses
import json

import numpy as np
import pytest

from qec_ros.analysis.baselines import is_installed
from qec_ros.bench import cipher_contenders, cipher_steps
from qec_ros.bench.cipher_contenders import Contender
from qec_ros.errors import RunError

GAIN = np.array([[0.5, -1.0, 0.25], [-0.75, 0.125, 1.0]])


def test_a_contender_with_a_wrong_answer_gets_no_time():
    idle = Contender(lambda state, key: [0.0, 0.0])
    with pytest.raises(RunError, match="idle did not compute K x"):
        cipher_steps._batch_times({"idle": idle}, GAIN, rounds=1)


@pytest.mark.parametrize(
    ("make", "needs"),
    [(cipher_contenders.paillier, ("phe", "gmpy2")), (cipher_contenders.ckks, ("tenseal",))],
)
def test_the_homomorphic_rivals_do_the_whole_job(make, needs):
    if not is_installed(*needs):
        pytest.skip(f"needs {' and '.join(needs)}")
    state = [1.5, -0.5, 2.0]
    assert make(GAIN).step(state, b"") == pytest.approx(GAIN @ state, abs=0.01)


def test_an_absent_rival_is_named_and_the_rest_is_measured(monkeypatch):
    monkeypatch.setattr(cipher_steps, "is_installed", lambda *names: False)
    result = json.loads(json.dumps(dataclasses.asdict(cipher_steps.measure_cipher_steps(rounds=1))))
    assert [line.split()[0] for line in result["skipped"]] == ["Paillier-2048", "CKKS"]
    assert max(cost["states"] for cost in result["growth"]) == 100
    rows = result["comparisons"]
    assert {(row["cipher"], row["states"], row["inputs"], row["target"]) for row in rows} == {
        (cipher, *rest) for cipher in ("quantized", "pad") for rest in [(3, 1, 0.5), (14, 7, 1.0)]
    } | {("sealed", 3, 1, 0.3), ("sealed", 14, 7, 1.0)}
    for row in rows:
        assert row["ratio"] == row["microseconds"] / row["rival_microseconds"]
        assert (row["interval"], row["met"], row["verdict"]) == (None, None, "undecided")


def test_each_comparison_is_judged_by_the_interval_of_its_own_batches(monkeypatch, qec):
    def batch_times(field, gain, rounds):
        ours = {"quantized": [1.0], "pad": [1.5, 2.5], "sealed": [8.0]}
        rivals = {name: [4.0 if "NumPy" in name else 40.0] for name in field}
        return {name: np.resize(times, rounds).tolist() for name, times in (rivals | ours).items()}

    monkeypatch.setattr(cipher_steps, "is_installed", lambda *names: False)
    monkeypatch.setattr(cipher_steps, "SHAPES", [cipher_steps.SMALL])
    monkeypatch.setattr(cipher_steps, "_batch_times", batch_times)
    words = "bench", "--quick", "--only", "ciphers"
    figures = json.loads(qec(*words, "--json")[1])
    for rows in (figures["targets"][:3], figures["ciphers"]["comparisons"]):
        assert [(row["interval"], row["met"], row["verdict"]) for row in rows] == [
            ({"low": 0.25, "high": 0.25}, True, "met"),
            ({"low": 0.375, "high": 0.625}, None, "undecided"),
            ({"low": 2, "high": 2}, False, "missed"),
        ]
    text = " ".join(qec(*words)[1].split())
    assert "| 0.5 | 0.375 to 0.625 | 0.5 | undecided |" in text
