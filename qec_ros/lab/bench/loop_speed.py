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

from qec_ros.config.table import Settings
from qec_ros.lab.bench.cipher_steps import CIPHERS
from qec_ros.lab.bench.driver import driver_node
from qec_ros.lab.bench.intervals import Ratio, ratio_interval
from qec_ros.lab.bench.loop_figures import (
    ANSWERED_SHARE,
    FLOOR,
    RATE,
    RATES,
    STOCK,
    TURN_STEPS,
    HighestRate,
    LoopSpeed,
    Memory,
    Pace,
    Turns,
)
from qec_ros.lab.bench.running_loop import RunningLoop
from qec_ros.lab.bench.whole_arm import measure_whole_arm

_WARM_UP_STEPS = 300
_PATIENCE = 1.0
_RATE_PATIENCE = 0.1

Progress = Callable[[str], None]


def measure_loop_speed(
    turns: int, memory_steps: int, progress: Progress, *, turn_steps: int = TURN_STEPS
) -> LoopSpeed:
    """Let the loops take turns at `RATE`, and then find their limits.

    Args:
        turns: how many turns each loop gets. The ratios' intervals need `LEAST_TURNS` or more.
        memory_steps: over how many steps the growth of memory is measured.
        progress: is told what is measured next.
        turn_steps: the steps in a turn. The default takes about a second.

    Returns:
        The figures of each loop, and the intervals of the ratios between them.
    """
    effort = turns * turn_steps / TURN_STEPS  # The other parts take time in proportion to this.
    if not os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE"):
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with driver_node() as node:
        with ExitStack() as cleanup:
            progress("latency and CPU time")
            loops = _start((STOCK, FLOOR, "plain", *CIPHERS), RATE, node, cleanup)
            samples = _take_turns(loops, turns, turn_steps)
            pace = {loop.name: _pace(loop, samples[loop.name]) for loop in loops}
        with ExitStack() as cleanup:
            progress("the highest rate")
            loops = _start((STOCK, *CIPHERS), max(RATES), node, cleanup)
            rates = _highest_rates(loops, max(1, int(effort // 6)), min(1, effort / 10))
            progress("memory")
            memory = {loop.name: _memory(loop, memory_steps) for loop in loops[1:]}
        progress("a whole arm")
        whole_arm = measure_whole_arm(node, seconds=effort / 2, turns=turns)
    return LoopSpeed(pace, rates, memory, whole_arm, _ratios(pace, samples))


def _ratios(pace: dict[str, Pace], turns: dict[str, Turns]) -> list[Ratio]:
    """Compare `sealed` with the loops that show what its parts cost."""
    ours, stock, ratios = turns["sealed"], turns[STOCK], []
    for what, figure, percentile, rivals in (
        ("median latency", "median_ms", 50, (STOCK, FLOOR, "plain", "pad")),
        ("99th percentile latency", "p99_ms", 99, (STOCK,)),
    ):
        for rival in rivals:
            interval = ratio_interval(ours.latencies_ms, turns[rival].latencies_ms, percentile)
            figures = getattr(pace["sealed"], figure), getattr(pace[rival], figure)
            ratios.append(Ratio(what, "sealed", rival, "ms", *figures, interval))
    interval = ratio_interval(ours.cpu_ms_per_step, stock.cpu_ms_per_step, None)
    figures = pace["sealed"].cpu_ms_per_step, pace[STOCK].cpu_ms_per_step
    return [*ratios, Ratio("CPU time per step", "sealed", STOCK, "ms", *figures, interval)]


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


def _take_turns(loops: list[RunningLoop], turns: int, steps: int) -> dict[str, Turns]:
    samples = {loop.name: Turns() for loop in loops}
    for turn in range(turns):
        for loop in loops[turn % len(loops) :] + loops[: turn % len(loops)]:
            before = loop.cpu_seconds()
            seconds = loop.driver.run(steps, RATE, _PATIENCE)
            time.sleep(1 / RATE)
            samples[loop.name].cpu_ms_per_step.append(1000 * (loop.cpu_seconds() - before) / steps)
            samples[loop.name].latencies_ms.append([1000 * min(s, _PATIENCE) for s in seconds])
            loop.wait_until_idle()
    return samples


def _pace(loop: RunningLoop, turns: Turns) -> Pace:
    median, high = np.percentile(turns.latencies_ms, [50, 99]).tolist()
    steps, cpu = np.size(turns.latencies_ms), float(np.mean(turns.cpu_ms_per_step))
    return Pace(steps, median, high, cpu, loop.first_command_seconds)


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
