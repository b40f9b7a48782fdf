"""The timing of a compiled controller counts only for contenders that give its inputs."""

import numpy as np
import pytest

from qec_ros import RunError
from qec_ros.bench import law_step


def test_ours_is_measured_and_the_published_figure_is_marked_so():
    measured = law_step.measure_law_step(6, with_eclib=False)
    assert measured.microseconds > 0
    assert measured.eclib is None
    assert measured.interval.low <= measured.target.ratio <= measured.interval.high
    assert "published" in measured.target.against


@pytest.mark.parametrize(
    ("times", "verdict"), [([9, 19], "met"), ([19, 21], "undecided"), ([21, 30], "missed")]
)
def test_the_batches_decide_the_target_of_20_microseconds(times, verdict, monkeypatch):
    monkeypatch.setattr(law_step, "_timed", lambda step, batches, steps: times * (batches // 2))
    assert law_step.measure_law_step(12, with_eclib=False).target.verdict == verdict


def test_a_contender_that_leaves_out_the_state_is_not_timed():
    with pytest.raises(RunError, match="did not give"):
        law_step._timed(lambda y: list(law_step.LAW.D @ np.array(y)), 1, 5)


def test_eclib_runs_the_same_controller(monkeypatch):
    pytest.importorskip("eclib.paillier")
    monkeypatch.setattr(law_step, "MODULUS_BITS", 256)
    assert law_step.measure_law_step(1).eclib_microseconds > 0
