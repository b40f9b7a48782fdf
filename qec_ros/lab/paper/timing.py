"""The paper's table of time per step, at the sensor, the controller and the actuator."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qec_ros.analysis import plots
from qec_ros.ciphers import native
from qec_ros.lab.paper.schemes import Scheme, schemes
from qec_ros.lab.paper.study import Result, Study

ROLES = ("sensor", "controller", "actuator")
_FAST = (1000, 21)  # steps, and passes over them
_SLOW = (20, 3)


def timing(study: Study) -> Result:
    """Close the loop with each scheme, then time each role on the calls that it really got."""
    found, left_out = schemes(study, seeded=False)
    rows: list[list[Any]] = []
    for scheme in found:
        steps, passes = _SLOW if scheme.is_slow else _FAST
        calls, error = _closed_loop(study, scheme, max(2, steps * min(study.runs, 1000) // 1000))
        roles = (scheme.encrypt, scheme.evaluate, scheme.decrypt)
        times = [_microseconds(*pair, passes) for pair in zip(roles, calls, strict=True)]
        rows.append([scheme.name, *times, sum(times), len(calls[1][0][0]), error])
    return Result(
        "Time per step",
        f"Microseconds of CPU time on {_processor()}, Python {platform.python_version()}: the "
        "median of several passes over a closed loop's own calls. Making and delivering keys is "
        "not counted. ideal runs in Python, and quantized, pad and sealed in "
        f"{'C' if native.AVAILABLE else 'Python too'}. The error is the rms of u − K x.",
        ["scheme", *(f"{role} (µs)" for role in (*ROLES, "total")), "state bytes", "error"],
        rows,
        _figure(rows),
        left_out,
    )


def _closed_loop(study: Study, scheme: Scheme, steps: int) -> tuple[list[list[Any]], float]:
    """Return each role's arguments at each step, and the rms control error."""
    calls: list[list[Any]] = [[], [], []]
    bounds, errors = np.array(study.base.settings.state_bounds), []
    state = np.array(study.base.plant.initial_state)
    for key in scheme.keys(steps):
        state = np.clip(state, -bounds, bounds)
        calls[0].append((state.tolist(), *key))
        calls[1].append((scheme.encrypt(*calls[0][-1]),))
        calls[2].append((scheme.evaluate(*calls[1][-1]), *key))
        inputs = scheme.decrypt(*calls[2][-1])
        errors.append(inputs - study.gain @ state)
        state = study.model.step(state, inputs)
    return calls, float(np.sqrt(np.mean(np.square(errors))))


def _microseconds(role: Callable[..., object], calls: Sequence[Any], passes: int) -> float:
    times = []
    for _ in range(passes):
        started = time.thread_time()
        for arguments in calls:
            role(*arguments)
        times.append(time.thread_time() - started)
    return float(np.median(times)) / len(calls) * 1e6


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _figure(rows: Sequence[Sequence[Any]]) -> Figure:
    figure, (axes,) = plots.new_figure(height=3.2)
    places = np.arange(len(rows))
    for index, (role, marker) in enumerate(zip(ROLES, "osD", strict=True)):
        times = [row[1 + index] for row in rows]
        axes.plot(times, places + 0.2 * (index - 1), marker, label=role)
    axes.set_xscale("log")
    axes.set_yticks(places, [row[0] for row in rows])
    axes.invert_yaxis()
    plots.label(axes, "CPU time per step (µs)", "scheme", "Time per step, by role", legend=True)
    return figure
