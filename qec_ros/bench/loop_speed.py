"""The whole loop over real topics, against the same loop unencrypted in plain rclpy.

All loops are up at once and take turns, so that a machine's moods fall on them alike.
"""

from __future__ import annotations

import math
import os
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from qec_ros.bench.cipher_steps import CIPHERS
from qec_ros.bench.loop_figures import ANSWERED_SHARE, RATE, RATES, STOCK, LoopSpeed, Memory, Pace
from qec_ros.bench.running_loop import RunningLoop
from qec_ros.nodes.bench_driver import driver_node

_TURN_STEPS = 104
"""One key block, so that each turn holds one fetch, as each second of a real run does."""
_WARM_UP_STEPS = 300
_PATIENCE = 1.0

Progress = Callable[[str], None]


def measure_loop_speed(turns: int, memory_steps: int, progress: Progress) -> LoopSpeed:
    """Give each loop `turns` turns of a second at `RATE`, then find its limits."""
    if not os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE"):
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with driver_node() as node:
        with ExitStack() as cleanup:
            progress("latency and CPU time")
            loops = _start((STOCK, "plain", *CIPHERS), RATE, node, cleanup)
            pace = _pace(loops, turns)
        with ExitStack() as cleanup:
            progress("the highest rate")
            loops = _start((STOCK, *CIPHERS), max(RATES), node, cleanup)
            rates = _highest_rates(loops, max(1, turns // 6))
            progress("memory")
            memory = {loop.name: _memory(loop, memory_steps) for loop in loops[1:]}
    return LoopSpeed(pace, rates, memory)


def _start(
    names: tuple[str, ...], rate: int, node: object, cleanup: ExitStack
) -> list[RunningLoop]:
    loops = []
    for name in names:
        loops.append(RunningLoop(name, rate, node, cleanup))
        loops[-1].driver.run(_WARM_UP_STEPS, 1000, _PATIENCE)
        loops[-1].wait_until_idle()
    return loops


def _pace(loops: list[RunningLoop], turns: int) -> dict[str, Pace]:
    seconds: dict[str, list[float]] = defaultdict(list)
    cpu: dict[str, float] = defaultdict(float)
    for turn in range(turns):
        for loop in loops[turn % len(loops) :] + loops[: turn % len(loops)]:
            before = loop.cpu_seconds()
            seconds[loop.name] += loop.driver.run(_TURN_STEPS, RATE, _PATIENCE)
            time.sleep(1 / RATE)
            cpu[loop.name] += loop.cpu_seconds() - before
            loop.wait_until_idle()
    pace = {}
    for loop in loops:
        steps = len(seconds[loop.name])
        milliseconds = 1000 * np.minimum(seconds[loop.name], _PATIENCE)
        median, high = np.percentile(milliseconds, [50, 99]).tolist()
        per_step = 1000 * cpu[loop.name] / steps
        pace[loop.name] = Pace(steps, median, high, per_step, loop.first_command_seconds)
    return pace


def _highest_rates(loops: list[RunningLoop], turns: int) -> dict[str, int]:
    highest = {loop.name: 0 for loop in loops}
    failures = dict(highest)
    for rate in RATES:
        climbing = [loop for loop in loops if failures[loop.name] < 2]
        answered = dict.fromkeys(highest, 0)
        for _ in range(turns):
            for loop in climbing:
                began = time.monotonic()
                in_time = sum(map(math.isfinite, loop.driver.run(rate, rate, 1 / rate)))
                # A second that ran long had room for more steps, and they count as missed.
                answered[loop.name] += round(in_time / max(time.monotonic() - began, 1))
                loop.wait_until_idle()
        for loop in climbing:
            held = answered[loop.name] >= ANSWERED_SHARE * rate * turns
            highest[loop.name] = rate if held else highest[loop.name]
            failures[loop.name] = 0 if held else failures[loop.name] + 1
    return highest


def _memory(loop: RunningLoop, steps: int) -> Memory:
    before, answered = loop.megabytes(), 0
    for _ in range(2 * steps):  # A step goes unanswered if key runs short at this pace.
        answered += math.isfinite(loop.driver.step(0.05))
        if answered == steps:
            break
    after = loop.megabytes()
    loop.wait_until_idle()
    return Memory(answered, after, {role: after[role] - before[role] for role in after})
