"""The figures of `qec simulate`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qec_ros.analysis import plots
from qec_ros.analysis.batch import Runs
from qec_ros.analysis.joint_plot import plot_joints as plot_joints
from qec_ros.analysis.simulation import Simulation
from qec_ros.analysis.sweep import Point
from qec_ros.analysis.threshold import model_and_gain
from qec_ros.plants.linear import Array
from qec_ros.settings.kinds import show
from qec_ros.settings.resolve import Loop
from qec_ros.settings.table import USER_SETTINGS

_MOST_LABELS = 11
_ARM_STATES = ("angle (rad)", "speed (rad/s)", "current (A)")


def units(loop: Loop) -> tuple[str, str]:
    """Return the units of the states and of the inputs, as far as they are known."""
    kind = str((loop.settings.plant or {}).get("type", "arm")).lower()
    known = {"arm": ("rad, rad/s, A", "V"), "external": ("SI units", "N m or N")}
    return known.get(kind, ("plant's units", "input's unit"))


def plot_run(loop: Loop, run: Simulation) -> Figure:
    """Draw the states or the measured outputs, the inputs and the control error over time."""
    figure, (states, inputs, errors) = plots.new_figure(3, height=6, share_x=True)
    state_unit, input_unit = units(loop)
    shown, n, m = run.states, run.states.shape[1], loop.plant.inputs
    vectors = run.states if run.vectors is None else run.vectors
    what, state_names = "state", _ARM_STATES if input_unit == "V" else [f"x{i}" for i in range(n)]
    if loop.settings.output_bounds:
        n = loop.plant.outputs
        shown = vectors[:, :n] + (loop.settings.set_point or 0)
        what, state_unit, state_names = "output", "plant's units", [f"y{i}" for i in range(n)]
    for wanted in loop.settings.set_point or ():
        states.axhline(wanted, color=plots.GREY, linestyle="--", linewidth=0.8)
    for axes, table, names in (
        (states, shown, state_names),
        (inputs, run.inputs, [f"u{j}" for j in range(m)]),
    ):
        for column, name in zip(table.T, names, strict=True):
            axes.plot(run.time, column, label=name, linewidth=1.2)
    applied = run.inputs[loop.settings.delay_steps :]
    misses = np.linalg.norm(applied - vectors[: len(applied)] @ model_and_gain(loop)[1].T, axis=1)
    errors.plot(run.time[: len(misses)], misses, linewidth=0.7)
    log_scale(errors, [misses])
    title = f"One run of the {loop.settings.cipher} loop"
    plots.label(states, "", f"{what} ({state_unit})", title, legend=n <= _MOST_LABELS)
    plots.label(inputs, "", f"input ({input_unit})", legend=1 < m <= _MOST_LABELS)
    plots.label(errors, "time (s)", f"‖u − K x‖ ({input_unit})")
    return figure


def plot_runs(loop: Loop, runs: Runs) -> Figure:
    """Draw the size of the state and of the control error over time, across many runs."""
    figure, (states, errors) = plots.new_figure(2, height=5, share_x=True)
    state_unit, input_unit = units(loop)
    states.plot(runs.time, np.sqrt(runs.mean_square_state))
    errors.plot(runs.time, np.sqrt(runs.mean_square_error), label="rms")
    errors.plot(runs.time, np.sqrt(runs.median_square_error), label="median")
    log_scale(states, [runs.mean_square_state])
    log_scale(errors, [runs.mean_square_error])
    title = f"{len(runs.final_sizes):,} runs of the {loop.settings.cipher} loop"
    plots.label(states, "", f"rms ‖x‖ ({state_unit})", title)
    plots.label(errors, "time (s)", f"‖u − K x‖ ({input_unit})", legend=True)
    return figure


def plot_sweep(loop: Loop, name: str, points: Sequence[Point]) -> Figure:
    """Draw the state over time for each value, and the error and outcomes against the value."""
    figure, (over_time, errors, shares) = plots.new_figure(3, height=7.6)
    state_unit, input_unit = units(loop)
    ran = [(point, point.runs) for point in points if point.runs is not None]
    every = math.ceil(len(ran) / _MOST_LABELS) or 1
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(ran)))
    for (point, runs), colour in list(zip(ran, colours, strict=True))[::every]:
        sizes = np.sqrt(runs.mean_square_state)
        over_time.plot(runs.time, sizes, color=colour, label=_short(point.value), linewidth=1.3)
    log_scale(over_time, [runs.mean_square_state for _, runs in ran])
    count = len(ran[0][1].final_sizes) if ran else 0
    title = f"{count:,} runs at each value of {name}"
    plots.label(over_time, "time (s)", f"rms ‖x‖ ({state_unit})", title, legend=bool(ran))

    places = _places(points, (errors, shares))

    def column(figure_name: str) -> Array:
        return np.array([p.runs.figures()[figure_name] if p.runs else math.nan for p in points])

    line = "-" if all(_is_number(point.value) for point in points) else ""
    bounds = np.array([point.check.rms_error_bound or math.nan for point in points])
    errors.plot(places, column("rms_control_error"), f"o{line}", label="measured")
    if np.isfinite(bounds).any():
        style = "--" if line else "_"
        errors.plot(places, bounds, style, color=plots.GREY, label="bound with\nequal keys")
    log_scale(errors, [column("rms_control_error"), bounds])
    shares.plot(places, 100 * column("settled_share"), f"o{line}", label="settled")
    shares.plot(places, 100 * column("diverged_share"), f"s{line}", label="diverged")
    unstable = [at for at, point in zip(places, points, strict=True) if point.check.stable is False]
    if unstable:
        words = "not mean-\nsquare stable"
        shares.vlines(unstable, -5, 105, color="#dddddd", linewidth=12, zorder=1, label=words)
    shares.set_ylim(-5, 105)
    unit = USER_SETTINGS[name].unit
    axis = f"{name} ({unit})" if unit else name
    plots.label(errors, axis, f"rms u − K x ({input_unit})", legend=True)
    plots.label(shares, axis, "share of runs (%)", legend=True)
    return figure


def log_scale(axes: Axes, curves: Sequence[Array]) -> None:
    """Make the y axis logarithmic, unless there is nothing above zero to show on it."""
    if any(np.any((curve > 0) & np.isfinite(curve)) for curve in curves):
        axes.set_yscale("log", nonpositive="mask")


def _places(points: Sequence[Point], all_axes: Sequence[Axes]) -> list[float]:
    """Return each point's place on the x axes: its value if that is a number, else its turn."""
    numbers = [float(p.value) for p in points if isinstance(p.value, (int, float))]
    if not all(_is_number(point.value) for point in points):
        numbers = [float(turn) for turn in range(len(points))]
        for axes in all_axes:
            axes.set_xticks(numbers, [_short(point.value) for point in points])
    for axes in all_axes:
        if min(numbers) > 0 and max(numbers) >= 100 * min(numbers):
            axes.set_xscale("log")
        elif all(type(point.value) is int for point in points):
            axes.locator_params(axis="x", integer=True)
    return numbers


def _is_number(value: object) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool)


def _short(value: object) -> str:
    text = show(value).replace("$", r"\$")
    return text if len(text) <= 18 else "…" + text[-17:]
