"""A sample of the soak test's episodes, and each one that has ever broken a rule."""

import pytest
import soak_sites
from soak import JUMPED, TOO_FAST, UNASKED, Episode

from qec_ros.loop.role import Ended

MENDED = [
    *(3, 8, 38, 69, 577, 582, 616, 621, 794, 805, 1453, 1658, 1910, 2494, 2530, 2533, 2694),
    *(2775, 2880, 3099, 3260, 3996, 4424, 4952, 5262, 5277, 5306, 5415, 5595, 5678, 5914, 6051),
    *(6151, 6183, 957, 1672, 5675, 5741, 5845, 6502, 8893, 9360, 20049, 20158, 20570),
    *(23554, 24666, 5912, 7061, 20781, 21677, 22991, 23120, 23143, 24012),
    *(41242, 43118, 44264, 50075, 50100, 51549, 52587, 53066, 53200, 53559, 54177),
    *(40523, 42431, 60244, 60405, 60462, 60530, 60559, 60664, 60952, 61494, 61622, 62049, 62758),
    *(63679, 63945, 64137, 64278, 64533, 64882, 64931, 70048, 71067, 71441, 74348, 74812, 80799),
    *(80312, 81432, 81544, 83809, 84001, 90175, 90647),
]
NOT_MENDED = {
    "a joint that strains against brakes, or against dropped commands, is let go": [
        *(948, 1960, 2342, 3838, 4478, 7299, 7775, 7842, 9694, 20366, 20770, 24288),
    ],
    "the driver's states turn false just as commands stop": [3507, 7387],
    "an observer's driver is 10 ms later than stated": [5777, 7454],
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", sorted({*range(5000, 5020), *MENDED}))
def test_an_episode_breaks_no_rule(seed):
    assert Episode(seed).run().broken == []


@pytest.mark.parametrize("seed", [seed for seeds in NOT_MENDED.values() for seed in seeds])
def test_a_joint_that_cannot_be_kept_within_its_speed_is_slowed_down_again(seed):
    """docs/faults.md names these limits of the supervisor. A gentle stop takes 0.25 s."""
    result = Episode(seed).run()
    assert set(result.broken) <= {TOO_FAST, JUMPED}
    assert result.seconds_too_fast < 0.25


def test_a_jaw_that_is_wrongly_taken_to_grip_closes_by_its_following_error():
    result = Episode(51824).run()
    assert set(result.broken) <= {UNASKED}
    assert result.drift == pytest.approx(1, abs=0.1)


def test_a_run_whose_only_answer_never_reached_the_arm_has_failed():
    """A slow source stops this loop after one frame, while the observer is still settling."""
    episode = Episode(41214)
    episode.run()
    account = episode.rig.account(Ended.FINISHED)
    assert (account.steps.applied, account.safe_share, account.result) == (1, 1, "failed")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_an_episode_between_two_sites_breaks_no_rule(seed):
    assert soak_sites.Episode(seed).run().broken == []
