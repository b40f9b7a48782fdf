"""The timing of a compiled controller counts only for contenders that give its inputs."""

import numpy as np
import pytest

from qec_ros import RunError
from qec_ros.lab.bench import law_step


def test_a_contender_that_leaves_out_the_state_is_not_timed():
    with pytest.raises(RunError, match="did not give"):
        law_step._timed(lambda y: list(law_step.LAW.D @ np.array(y)), 1, 5)
