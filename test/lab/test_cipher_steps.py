"""The cipher benchmark's bookkeeping. No test here depends on a time."""

import numpy as np
import pytest

from qec_ros.errors import RunError
from qec_ros.lab.baselines import is_installed
from qec_ros.lab.bench import cipher_contenders, cipher_steps
from qec_ros.lab.bench.cipher_contenders import Contender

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
