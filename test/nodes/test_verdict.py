"""A run that did not do its job must not end as a success."""

import pytest

from qec_ros import load_loop
from qec_ros.analysis.summary import shortfall, summary_lines
from qec_ros.loop.round_trips import LinkFigures
from qec_ros.loop.scorecard import ActuatorOutcome, Scorecard

ARM = {"plant": {"type": "external", "joints": ["a", "b"]}, "gain": [[-1.0] * 4] * 2}


def scored(error=lambda step: 0.001, safe=lambda step: False, blocked=()):
    card = Scorecard(1.0)
    card.blocked = list(blocked)
    for step in range(300):
        latency = None if safe(step) else 0.001
        card.add(step / 100, [0, error(step), 0, 0], [0, 0], latency, safe(step))
    return card.outcome()


@pytest.mark.parametrize(
    ("outcome", "braked", "cause"),
    [
        (scored(), 1, ""),
        (scored(safe=lambda step: 100 < step < 200), 0, ""),
        (scored(error=lambda step: 0.3 if step < 200 else 0), 0, ""),
        (scored(safe=lambda step: True), 0, "none of its 300 steps was answered"),
        (scored(safe=lambda step: step % 10 > 2), 0, "70% of the run was the safe command"),
        (scored(safe=lambda step: step > 200), 0, "at the end"),
        (scored(), 5, "braked 5 times"),
        (scored(blocked=["a"]), 0, "a could not follow"),
        (scored(error=lambda step: 0.25), 0, "b is 0.25 off"),
        (scored(error=lambda step: 0.8 if step % 2 == 0 else 0), 0, "b is 0.55 off"),
    ],
    ids=range(10),
)
def test_an_arms_run_is_judged_with_its_cause(outcome, braked, cause):
    found = shortfall(load_loop(**ARM), outcome, ActuatorOutcome(braked=braked))
    assert cause in found
    assert bool(found) == bool(cause)


@pytest.mark.parametrize(("steps", "fails"), [(50, False), (500, True)])
def test_a_built_in_plant_fails_only_once_it_has_had_time_to_settle(steps, fails):
    card = Scorecard(1.0)
    for step in range(steps):
        card.add(step / 100, [1, 0, 0], [0], 0.001)
    found = shortfall(load_loop(), card.outcome(), ActuatorOutcome())
    assert ("ended far" in found) == fails


def test_the_summary_gives_the_worst_joint_the_safe_share_the_link_and_the_namespace():
    outcome = scored(error=lambda step: 0.02 if step >= 30 else 0, safe=lambda step: step < 30)
    link = ActuatorOutcome(LinkFigures(0.04, 0.002, 0.05))
    text = "\n".join(summary_lines(load_loop(**ARM, namespace="left"), outcome, link))
    assert "The worst is b, with 0.02." in text
    assert "Under the safe command: 10.0% of the time." in text
    assert "Link: round trip 40.00 ms (median), jitter 2.00 ms, loss 5.0%." in text
    assert "Namespace: /left." in text


def test_a_run_with_no_answer_has_no_tracking_error():
    lines = summary_lines(load_loop(**ARM), scored(safe=lambda step: True))
    assert lines == ["The arm was never driven."]
