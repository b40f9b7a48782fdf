"""The measured figures held against the project's targets."""

from __future__ import annotations

from dataclasses import dataclass

from qec_ros.bench.cipher_steps import CIPHERS, CipherSteps
from qec_ros.bench.loop_figures import ANSWERED_SHARE, FLOOR, STOCK, LoopSpeed


@dataclass(frozen=True)
class Target:
    """One ratio, ours over the rival's, and the most that it may be."""

    what: str
    cipher: str
    against: str
    unit: str
    ours: float
    theirs: float
    ratio: float
    at_most: float
    met: bool


_LOOP_TARGETS = (
    ("median latency", "median_ms", STOCK, 0.55, CIPHERS),
    ("median latency", "median_ms", FLOOR, 1.1, CIPHERS),
    ("CPU time per step", "cpu_ms_per_step", STOCK, 0.7, CIPHERS),
    ("99th percentile latency", "p99_ms", STOCK, 1.0, CIPHERS),
    ("median latency", "median_ms", "plain", 1.1, CIPHERS),
    ("median latency", "median_ms", "pad", 1.05, ("sealed",)),
)


def targets(loops: LoopSpeed | None, steps: CipherSteps | None) -> list[Target]:
    """Return a row for each target that was measured."""
    rows = []
    pace = loops.pace if loops else {}
    for what, figure, rival, most, ciphers in _LOOP_TARGETS if pace else ():
        for cipher in ciphers:
            ours, theirs = (getattr(pace[name], figure) for name in (cipher, rival))
            ratio = ours / theirs
            rows.append(Target(what, cipher, rival, "ms", ours, theirs, ratio, most, ratio <= most))
    if loops and (arm := loops.whole_arm):
        late, most = arm.steps * (1 - arm.on_time_share), round(1 - ANSWERED_SHARE, 6)
        share, what = late / arm.steps, f"not on time, {arm.joints} joints at {arm.rate} Hz"
        rows.append(
            Target(what, "pad", "all", "steps", late, arm.steps, share, most, share <= most)
        )
    for c in steps.comparisons if steps else ():
        figures = (c.microseconds, c.rival_microseconds, c.ratio, c.target, c.met)
        rows.append(Target(f"one step, {c.states} states", c.cipher, c.rival, "µs", *figures))
    return rows
