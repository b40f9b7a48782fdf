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
from qec_ros.bench.loop_figures import (
    ANSWERED_SHARE,
    FLOOR,
    RATE,
    RATES,
    STOCK,
    HighestRate,
    LoopSpeed,
    Memory,
    Pace,
)
from qec_ros.bench.running_loop import RunningLoop
from qec_ros.bench.whole_arm import measure_whole_arm
from qec_ros.nodes.bench_driver import driver_node
from qec_ros.settings.table import Settings

_TURN_STEPS = 104
"""One key block, so that each turn holds one fetch, as each second of a real run does."""
_WARM_UP_STEPS = 300
_PATIENCE = 1.0
_RATE_PATIENCE = 0.1

Progress = Callable[[str], None]


def measure_loop_speed(turns: int, memory_steps: int, progress: Progress) -> LoopSpeed:
    """Give each loop `turns` turns of a second at `RATE`, then find its limits."""
    if not os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE"):
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with driver_node() as node:
        with ExitStack() as cleanup:
            progress("latency and CPU time")
            loops = _start((STOCK, FLOOR, "plain", *CIPHERS), RATE, node, cleanup)
            pace = _pace(loops, turns)
        with ExitStack() as cleanup:
            progress("the highest rate")
            loops = _start((STOCK, *CIPHERS), max(RATES), node, cleanup)
            rates = _highest_rates(loops, max(1, turns // 6), min(1, turns / 10))
            progress("memory")
            memory = {loop.name: _memory(loop, memory_steps) for loop in loops[1:]}
        progress("a whole arm")
        whole_arm = measure_whole_arm(node, seconds=turns / 2)
    return LoopSpeed(pace, rates, memory, whole_arm)


def _start(
    names: tuple[str, ...], rate: int, node: object, cleanup: ExitStack
) -> list[RunningLoop]:
    loops = []
    for name in names:
        loops.append(RunningLoop(name, rate, node, cleanup))
        for _ in range(_WARM_UP_STEPS):
            loops[-1].driver.step(_PATIENCE)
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


def _highest_rates(loops: list[RunningLoop], turns: int, seconds: float) -> dict[str, HighestRate]:
    """Climb `RATES`, each loop until it has failed twice in a row."""
    deadlines = (Settings().max_missed_steps, 1)
    highest = {loop.name: [0, 0] for loop in loops}
    for tried, rate in enumerate(RATES):
        floor = RATES[tried - 2] if tried >= 2 else 0
        latencies: dict[str, list[float]] = defaultdict(list)
        for _ in range(turns):
            for loop in (loop for loop in loops if highest[loop.name][0] >= floor):
                latencies[loop.name] += loop.driver.run(round(rate * seconds), rate, _RATE_PATIENCE)
                loop.wait_until_idle()
        for name, each in latencies.items():
            for column, steps in enumerate(deadlines):
                if np.mean(np.array(each) <= steps / rate) >= ANSWERED_SHARE:
                    highest[name][column] = rate
    return {name: HighestRate(*rates) for name, rates in highest.items()}


def _memory(loop: RunningLoop, steps: int) -> Memory:
    before, answered = loop.megabytes(), 0
    for _ in range(2 * steps):  # A step goes unanswered if key runs short at this pace.
        answered += math.isfinite(loop.driver.step(0.05))
        if answered == steps:
            break
    after = loop.megabytes()
    loop.wait_until_idle()
    return Memory(answered, after, {role: after[role] - before[role] for role in after})
