"""The measured figures held against the project's targets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from qec_ros.bench.cipher_steps import CIPHERS, CipherSteps
from qec_ros.bench.intervals import Interval, is_met, ratio_interval, verdict_of
from qec_ros.bench.loop_figures import (
    ANSWERED_SHARE,
    FLOOR,
    STOCK,
    LoopSpeed,
    PaceRatio,
    Turns,
    WholeArm,
)


@dataclass(frozen=True)
class Target:
    """One ratio, ours over the rival's, and the most that it may be.

    Attributes:
        met: None where the interval does not decide it.
        interval: of the ratio; None if there were too few samples for one.
        verdict: `met` in a word: "met", "missed" or "undecided".
    """

    what: str
    cipher: str
    against: str
    unit: str
    ours: float
    theirs: float
    ratio: float
    at_most: float
    met: bool | None
    interval: Interval | None = None
    verdict: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "verdict", verdict_of(self.met))


class _LoopTarget(NamedTuple):
    """`figure` names a field of `Pace`."""

    what: str
    figure: str
    against: str
    at_most: float
    ciphers: tuple[str, ...] = CIPHERS


_LOOP_TARGETS = (
    _LoopTarget("median latency", "median_ms", STOCK, 0.6),
    _LoopTarget("median latency", "median_ms", FLOOR, 1.1),
    _LoopTarget("CPU time per step", "cpu_ms_per_step", STOCK, 0.7),
    _LoopTarget("99th percentile latency", "p99_ms", STOCK, 1.0),
    _LoopTarget("median latency", "median_ms", "plain", 1.1),
    _LoopTarget("median latency", "median_ms", "pad", 1.05, ("sealed",)),
)
_PACED_CPU = 0.6


def pace_ratios(turns: Mapping[str, Turns]) -> list[PaceRatio]:
    """Work out the interval of each ratio between two loops that has a target.

    Args:
        turns: the samples of each loop, by its name.

    Returns:
        What `LoopSpeed.ratios` holds.
    """
    ratios = []
    for target in _LOOP_TARGETS:
        for cipher in target.ciphers:
            ours, theirs = turns[cipher], turns[target.against]
            if target.figure == "cpu_ms_per_step":
                interval = ratio_interval(ours.cpu_ms_per_step, theirs.cpu_ms_per_step, None)
            else:
                percentile = 99 if target.figure == "p99_ms" else 50
                interval = ratio_interval(ours.latencies_ms, theirs.latencies_ms, percentile)
            ratios.append(PaceRatio(target.figure, cipher, target.against, interval))
    return ratios


def targets(loops: LoopSpeed | None, steps: CipherSteps | None) -> list[Target]:
    """Hold what was measured against the targets.

    Args:
        loops: the whole loop's figures, if they were measured.
        steps: the ciphers' figures, if they were measured.

    Returns:
        A row for each target that was measured.
    """
    rows = _loop_rows(loops) if loops and loops.pace else []
    if loops and loops.whole_arm:
        rows += [_arm_row(loops.whole_arm), *_paced_rows(loops.whole_arm)]
    for c in steps.comparisons if steps else ():
        figures = (c.microseconds, c.rival_microseconds, c.ratio, c.target, c.met, c.interval)
        rows.append(Target(f"one step, {c.states} states", c.cipher, c.rival, "µs", *figures))
    return rows


def _loop_rows(loops: LoopSpeed) -> list[Target]:
    intervals = {(r.figure, r.cipher, r.against): r.interval for r in loops.ratios}
    rows = []
    for what, figure, against, at_most, ciphers in _LOOP_TARGETS:
        for cipher in ciphers:
            ours, theirs = (getattr(loops.pace[name], figure) for name in (cipher, against))
            interval = intervals.get((figure, cipher, against))
            figures = ours, theirs, ours / theirs, at_most, is_met(interval, at_most), interval
            rows.append(Target(what, cipher, against, "ms", *figures))
    return rows


def _arm_row(arm: WholeArm) -> Target:
    share, at_most, interval = 1 - arm.on_time_share, round(1 - ANSWERED_SHARE, 6), arm.interval
    what = f"not on time, {arm.joints} joints at {arm.rate} Hz"
    figures = arm.steps * share, arm.steps, share, at_most, is_met(interval, at_most), interval
    return Target(what, "pad", "all", "steps", *figures)


def _paced_rows(arm: WholeArm) -> list[Target]:
    if (paced := arm.paced) is None:
        return []
    loop = f"rate {paced.rate}, command_rate {arm.rate}"
    ours, theirs, interval = paced.cpu_ms_per_step, arm.cpu_ms_per_step, paced.cpu_interval
    cpu = ours, theirs, ours / theirs, _PACED_CPU, is_met(interval, _PACED_CPU), interval
    share, at_most, interval = (
        1 - paced.answered_share,
        round(1 - ANSWERED_SHARE, 6),
        paced.interval,
    )
    late = arm.steps * share, arm.steps, share, at_most, is_met(interval, at_most), interval
    return [
        Target(f"CPU time, {loop}", "pad", f"rate {arm.rate}", "ms", *cpu),
        Target(f"over two periods, {loop}", "pad", "all", "steps", *late),
    ]
