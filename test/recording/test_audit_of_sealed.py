"""`qec audit` and `qec report` on `sealed`: nothing shows, unless a pad or a mask is weak."""

import json
import os

import numpy as np
import pytest
from made_bags import PAD, make_run

from qec_ros import audit_bag, load_loop
from qec_ros.ciphers import sealed
from qec_ros.ciphers.packing import pack
from qec_ros.ciphers.usable_keys import draw_key
from qec_ros.environment import share_path
from qec_ros.recording.audit.verdict import verdict

SEALED = PAD | {"cipher": "sealed"}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("name", ["arm", "linear"])
def test_sealed_gives_away_neither_the_state_nor_the_gain(name, tmp_path):
    config = share_path(f"config/{name}.yaml")
    bag, trace = make_run(tmp_path / "bag", 1000, config=config, **SEALED)
    for found in (
        audit_bag(bag, trace=trace),
        audit_bag(bag, trace=trace, config=config, cipher="sealed"),
    ):
        for finding in filter(None, (*found.sizes, found.trajectory, found.n4sid, found.gain)):
            assert finding.error >= finding.guess_error
        assert (found.readable_share, found.gain.found, found.warnings) == (0, [], [])
        assert "state is hidden" in (said := " ".join(verdict(found)))
        assert "links do not show the gain" in said


def test_a_sealed_pad_that_is_used_again_is_broken(tmp_path):
    def stick(step, state, loop):
        loop.encryptor.keys.take = lambda: (bytes(16), 0, pack([3**38, 5**26, 7**21, 1], 61))
        return np.array([np.cos(step / 40), -np.sin(step / 40), 3.0]) * (1 + step / 1000)

    bag, trace = make_run(tmp_path / "bag", 300, before_step=stick, **SEALED)
    found = audit_bag(bag, trace=trace)
    assert all(size.error < 1e-4 for size in found.sizes)
    assert "NOT hidden" in verdict(found)[0]


def test_a_law_with_no_masks_is_found(tmp_path, monkeypatch):
    def unmasked(parameters, gain):
        return sealed.seal(parameters, gain, lambda count: pack([1], 61)[:count])

    monkeypatch.setattr("hand_stepped.seal", unmasked)
    bag, trace = make_run(tmp_path / "bag", 100, **SEALED)
    found = audit_bag(bag, trace=trace, plant={"type": "arm"})
    scales = found.gain.found[0].gain / found.gain.truth
    assert scales == pytest.approx(np.full((1, 3), scales.mean()), rel=1e-4)
    assert "The gain is NOT hidden" in " ".join(verdict(found))


@pytest.mark.slow
def test_a_sealed_bag_is_reported_and_plotted(tmp_path, qec):
    bag, trace = make_run(tmp_path / "bag", 200, **SEALED)
    assert qec("audit", bag, "--trace", trace, "--plot", tmp_path / "audit.png")[0] == 0
    assert qec("report", bag, "--trace", trace, "--output", tmp_path / "page.html")[0] == 0
    page = (tmp_path / "page.html").read_text()
    assert "should fill the range evenly" in page
    assert "gain_bounds" not in page


@pytest.mark.parametrize("width", [12, 16, 24, 47])
def test_short_words_give_nothing_away_and_the_report_counts_their_bits(width, tmp_path, qec):
    bag, trace = make_run(tmp_path / "bag", 2000, bandwidth_bits=width, **SEALED)
    found = audit_bag(bag, trace=trace, plant={"type": "arm"})
    assert (found.readable_share, found.gain.found, found.warnings) == (0, [], [])
    report = json.loads(qec("report", bag, "--json")[1])
    assert report["settings"]["word_bits"] == width
    for hop in report["links"].values():
        assert hop["payload_bits_per_second"] == pytest.approx(100 * (3 * width + 61))


@pytest.mark.parametrize("width", [32, 61])
def test_the_audit_finds_a_pad_that_is_stuck(width, tmp_path, monkeypatch):
    key = draw_key(load_loop(bandwidth_bits=width).settings.cipher_parameters, os.urandom)
    monkeypatch.setattr("qec_ros.keys.buffer._Slots.key", lambda *_: key)
    bag, _ = make_run(tmp_path / "bag", 500, bandwidth_bits=width, **SEALED)
    assert "pads were used more than once" in verdict(audit_bag(bag))[0]
