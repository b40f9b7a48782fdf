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
        cipher_steps.race({"idle": idle}, GAIN, rounds=1)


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
        assert row["met"] == (row["microseconds"] / row["rival_microseconds"] <= row["target"])
