"""The plain lines at the end of a run."""

import re
from dataclasses import replace

import pytest

from qec_ros.analysis.summary import summary_lines
from qec_ros.config.resolve import load_loop
from qec_ros.keys.qkd.stream import make_stream
from qec_ros.loop.account import Account, Link, Result, State, Steps
from qec_ros.loop.scorecard import Scorecard

SUCCESS = Account(State.ENDED, Result.SUCCEEDED)


@pytest.mark.parametrize(
    ("angles", "line"),
    [
        ([], "The arm was never driven."),
        (
            [1, 0.005, 0.012],
            "The arm did not settle below 0.01 in 0.03 s: the state went from 1 to 0.012.",
        ),
        (
            [1, 0.005, 0.012, 0],
            "The arm settled: the state went from 1 to 0, and stayed below 0.01 from 0.03 s on.",
        ),
    ],
)
def test_the_verdict_names_the_mark_that_it_judges_by(angles, line):
    card = Scorecard(1.0)
    for step, angle in enumerate(angles):
        card.add(step / 100, [angle, 0, 0], [0], 0.001)
    assert summary_lines(load_loop(), SUCCESS, card.outcome())[0] == line


@pytest.mark.parametrize(("source", "blames_keys"), [("bell", True), ("bbm92", False)])
def test_the_control_error_is_set_against_the_input_and_explained(source, blames_keys):
    card = Scorecard(1.0)
    card.add(0, [1, 0, 0], [-4], 0.001)
    line = summary_lines(
        load_loop(cipher="quantized", gain=[-3, 0, 0], key_source=source), SUCCESS, card.outcome()
    )[1]
    assert line.startswith("Control error: 1 rms from the cipher, in an input of 4 rms.")
    assert ("the 1% of key bits that differ" in line) == blames_keys


def test_the_summary_says_what_correcting_the_key_errors_cost():
    card = Scorecard(1.0)
    card.add(0, [1, 0, 0], [-4], 0.001)

    def key_line(measured=None, **settings):
        lines = summary_lines(load_loop(**settings), SUCCESS, card.outcome(), measured)
        return "".join(line for line in lines if line.startswith("Key errors"))

    def block(rate):
        keys = make_stream("bbm92", key_error_rate=rate, amplitudes=None, eavesdropper=0, seed=1)
        keys.take(1)
        return keys.figures()["secret_bits"]

    said = int(
        re.search(r"the 3\.0% of raw bits .* costs (\d+)%", key_line(key_error_rate=0.03))[1]
    )
    assert said / 100 == pytest.approx(1 - block(0.03) / block(0), abs=0.02)
    assert "the 5.1% of raw bits" in key_line(0.051, key_error_rate=0.03)
    assert key_line(key_error_rate=0) == key_line(cipher="quantized") == ""


def test_the_summary_gives_the_worst_joint_the_account_and_the_namespace():
    card = Scorecard(1.0)
    for step in range(300):
        card.add(step / 100, [0, 0.02 * (step >= 30), 0, 0], [0, 0], 0.001, safe=step < 30)
    arm = {"plant": {"type": "external", "joints": ["a", "b"]}, "gain": [[-1.0] * 4] * 2}
    account = replace(SUCCESS, steps=Steps(280, 15, 5, 0), safe_share=0.1, link=Link(0.04, 0.002))
    text = "\n".join(summary_lines(load_loop(**arm, namespace="left"), account, card.outcome()))
    assert "The worst is b, with 0.02." in text
    assert "Missed steps: 20 of 300 (15 lost, 5 late). Under the safe command: 10.0%" in text
    assert "Link: round trip 40.00 ms (median), jitter 2.00 ms." in text
    assert text.endswith("Namespace: /left.\nResult: succeeded.")
