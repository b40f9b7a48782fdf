"""The figures of `qec simulate`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from qec_ros.analysis import plots
from qec_ros.analysis.batch import Runs
from qec_ros.analysis.first_response import unencrypted_response
from qec_ros.analysis.physics import PhysicsRun
from qec_ros.analysis.simulation import Simulation
from qec_ros.analysis.sweep import Point
from qec_ros.analysis.threshold import model_and_gain
from qec_ros.config.kinds import show
from qec_ros.config.resolve import Loop
from qec_ros.config.table import USER_SETTINGS
from qec_ros.control.description import names_or_numbers
from qec_ros.control.linear import Array
from qec_ros.control.mpc import NO_LIMIT
from qec_ros.control.robots import Arm, Leader

_MOST_LABELS = 11
_ARM_STATES = ("angle (rad)", "speed (rad/s)", "current (A)")
_UNENCRYPTED: dict[str, Any] = {"color": "#cccccc", "linewidth": 4, "zorder": 1.5}
_SET_POINT: dict[str, Any] = {
    "color": plots.GREY,
    "linestyle": "--",
    "linewidth": 0.8,
    "zorder": 1.8,
}


def units(loop: Loop) -> tuple[str, str]:
    """Return the units of the states and of the inputs, to end labels with; empty if unknown."""
    if loop.plant.arm:
        return " (SI units)", " (N m or N)"
    return ("", "") if loop.plant.is_users_model else (" (rad, rad/s, A)", " (V)")


def plot_run(loop: Loop, run: Simulation) -> Figure:
    """Draw the response over the unencrypted one, the inputs, and the two control errors."""
    rows = 2 if loop.law.mpc else 3  # Its input is not meant to be K x.
    figure, (response, inputs, *errors) = plots.new_figure(rows, height=1 + 2 * rows, share_x=True)
    state_unit, input_unit = units(loop)
    plant, steps = loop.plant, len(run.time)
    ideal = unencrypted_response(loop, steps)
    own_states = ideal.states[:, -run.states.shape[1] :]
    names = plant.vector_names[: plant.judged]
    if loop.settings.output_bounds:
        what, shown = "output", run.outputs
        unencrypted = ideal.states[:, : plant.outputs] + (loop.settings.set_point or 0)
    else:
        what, shown, unencrypted = f"state{state_unit}", run.states, own_states
        names = _ARM_STATES if input_unit == " (V)" else names
    plots.named_lines(response, run.time, shown, names)
    wide = response.plot(run.time[: len(unencrypted)], unencrypted, **_UNENCRYPTED)
    mpc = loop.law.mpc
    wide[0].set_label("the clamped LQR" if mpc else "unencrypted,\nwith no loss")
    limits = [end for end in mpc.state_limits.flat if abs(end) < NO_LIMIT] if mpc else []
    for at, end in enumerate(limits):
        response.axhline(
            end, label=None if at else "limit", color="black", linestyle=":", linewidth=1
        )
    for at, wanted in enumerate(loop.settings.set_point or ()):
        response.axhline(wanted, label=None if at else "set point", **_SET_POINT)
    names = names_or_numbers(plant.names.inputs, "u", plant.inputs)
    plots.named_lines(inputs, run.time, run.inputs, names)
    low, high = np.transpose(loop.feedback_ends)
    is_saturated = np.any((run.inputs <= low) | (run.inputs >= high), axis=1)
    _mark_steps(inputs, run, is_saturated)
    plots.label(response, "", what, f"One run of the {loop.settings.cipher} loop", legend=True)
    plots.label(inputs, "" if errors else "time (s)", f"input{input_unit}", legend=True)
    for axes in errors:
        _plot_errors(axes, loop, run, is_saturated)
        plots.label(axes, "time (s)", f"control error{input_unit}", legend=True)
    return figure


def _mark_steps(axes: Axes, run: Simulation, is_saturated: NDArray[np.bool_]) -> None:
    """Shade the steps in saturation, and put a tick at the foot for each lost one."""
    along_the_foot = axes.get_xaxis_transform()
    if is_saturated.any():
        look: dict[str, Any] = {"color": plots.COLOURS[4], "alpha": 0.25, "linewidth": 0.5}
        axes.fill_between(
            run.time,
            0,
            1,
            where=list(is_saturated),
            transform=along_the_foot,
            label="saturated",
            **look,
        )
    if run.is_lost.any():
        look = {"color": "black", "linewidth": 0.6, "transform": along_the_foot}
        axes.vlines(run.time[run.is_lost], 0, 0.06, label="lost step", **look)


def _plot_errors(axes: Axes, loop: Loop, run: Simulation, is_saturated: NDArray[np.bool_]) -> None:
    """Compare each unsaturated input with the K x of the step that it is due for."""
    due = slice(loop.settings.delay_steps, None)
    vectors = run.states if run.vectors is None else run.vectors
    applied, time, is_lost = run.inputs[due], run.time[due], run.is_lost[due]
    misses = applied - vectors[: len(applied)] @ model_and_gain(loop)[1].T
    sizes = np.where(is_saturated[due], np.nan, np.sqrt(np.mean(misses**2, axis=1)))
    axes.plot(time[~is_lost], sizes[~is_lost], linewidth=0.7, label="from the cipher")
    if is_lost.any():
        axes.plot(time[is_lost], sizes[is_lost], ".", markersize=3, label="from the link")
    log_scale(axes, [sizes])


def plot_runs(loop: Loop, runs: Runs) -> Figure:
    """Draw the size of the state and of the two control errors over time, across many runs."""
    figure, (states, errors) = plots.new_figure(2, height=5, share_x=True)
    state_unit, input_unit = units(loop)
    states.plot(runs.time, np.sqrt(runs.mean_square_state))
    errors.plot(runs.time, runs.cipher_errors, label="from the cipher")
    if runs.rms_link_error > 0:
        errors.plot(runs.time, runs.link_errors, label="from the link")
    log_scale(states, [runs.mean_square_state])
    log_scale(errors, [runs.cipher_errors, runs.link_errors])
    title = f"{len(runs.final_sizes):,} runs of the {loop.settings.cipher} loop"
    plots.label(states, "", f"rms ‖x‖{state_unit}", title)
    plots.label(errors, "time (s)", f"rms control error{input_unit}", legend=True)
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
    plots.label(over_time, "time (s)", f"rms ‖x‖{state_unit}", title, legend=bool(ran))

    places = _places(points, (errors, shares))

    def column(figure_name: str) -> Array:
        return np.array([p.runs.figures()[figure_name] if p.runs else math.nan for p in points])

    line = "-" if all(_is_number(point.value) for point in points) else ""
    bounds = np.array([point.check.rms_error_bound or math.nan for point in points])
    errors.plot(places, column("rms_cipher_error"), f"o{line}", label="from the cipher")
    if np.any(column("rms_link_error") > 0):
        errors.plot(places, column("rms_link_error"), f"s{line}", label="from the link")
    if np.isfinite(bounds).any():
        style = "--" if line else "_"
        errors.plot(
            places, bounds, style, color=plots.GREY, label="cipher's bound,\nwith equal keys"
        )
    log_scale(errors, [column("rms_cipher_error"), column("rms_link_error"), bounds])
    shares.plot(places, 100 * column("settled_share"), f"o{line}", label="settled")
    shares.plot(places, 100 * column("diverged_share"), f"s{line}", label="diverged")
    unstable = [at for at, point in zip(places, points, strict=True) if point.check.stable is False]
    if unstable:
        words = "not mean-\nsquare stable"
        shares.vlines(unstable, -5, 105, color="#dddddd", linewidth=12, zorder=1, label=words)
    shares.set_ylim(-5, 105)
    unit = USER_SETTINGS[name].unit if name in USER_SETTINGS else ""
    axis = f"{name} ({unit})" if unit else name
    plots.label(errors, axis, f"rms control error{input_unit}", legend=True)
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


_ROW_HEIGHT = 1.45


def plot_joints(
    arm: Arm,
    time: Array,
    positions: Array,
    reference: Array,
    commands: Array,
    is_safe: NDArray[np.bool_],
) -> Figure:
    """Draw a row for each joint: its position on its reference, its error, and its command."""
    count = len(arm.joints)
    figure, all_axes = plots.new_figure(count, 3, height=0.8 + _ROW_HEIGHT * count, share_x=True)
    for at, joint in enumerate(arm.joints):
        motion, error, command = row = all_axes[3 * at : 3 * at + 3]
        unit, effort_unit = ("m", "N") if joint.slides else ("rad", "N m")
        units = {"effort": effort_unit, "velocity": f"{unit}/s", "position": unit}
        motion.plot(time, positions[:, at], label="position")
        motion.plot(time, reference[:, at], "--", color="black", linewidth=1, label="reference")
        error.plot(time, positions[:, at] - reference[:, at], linewidth=1)
        if not joint.passive:
            command.plot(time, commands[:, arm.driven.index(at)], linewidth=1)
        titles = ("Position", "Following error", f"{arm.interface.capitalize()} command")
        y_labels = (f"{joint.name}\n({unit})".replace("$", r"\$"), unit, units[arm.interface])
        for axes, title, y_label in zip(row, titles, y_labels, strict=True):
            plots.label(axes, "time (s)" if at == count - 1 else "", y_label, "" if at else title)
            if is_safe.any():
                axes.fill_between(
                    time,
                    0,
                    1,
                    where=is_safe.tolist(),
                    transform=axes.get_xaxis_transform(),
                    facecolor="#dddddd",
                    label="safe command",
                )
    handles, labels = all_axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=3, frameon=False)
    return figure


def plot_teleoperation(leader: Leader, run: PhysicsRun) -> Figure:
    """Draw each of the follower's joints on the leader's pose, beside any efforts on the leader."""
    efforts = run.leader_efforts if leader.force_feedback else None
    rows = max(len(leader.follower_joints), 0 if efforts is None else len(leader.joints))
    columns = 1 if efforts is None else 2
    figure, all_axes = plots.new_figure(
        rows, columns, height=0.8 + _ROW_HEIGHT * rows, share_x=True
    )
    for row, (name, axes) in enumerate(
        zip(leader.follower_joints, all_axes[::columns], strict=False)
    ):
        at = run.joints.index(name)
        axes.plot(
            run.time, run.reference[:, at], "--", color="black", linewidth=1, label="leader, mapped"
        )
        axes.plot(run.time, run.positions[:, at], label="follower")
        plots.label(axes, "", plots.as_text(name), "" if row else "Position (rad or m)")
    if efforts is not None:
        for at, (name, axes) in enumerate(zip(leader.joints, all_axes[1::2], strict=False)):
            axes.plot(run.time, efforts[:, at], color=plots.COLOURS[1], linewidth=1)
            plots.label(
                axes, "", plots.as_text(name), "" if at else "Effort on the leader (N m or N)"
            )
    for axes in all_axes[-columns:]:
        axes.set_xlabel("time (s)")
    figure.legend(
        *all_axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def plot_map(
    names: Sequence[str], sweeps: Sequence[tuple[object, Sequence[Point]]], loop: Loop
) -> Figure:
    """Draw the cipher's error and the share of runs that settled, over two settings."""
    figure, both = plots.new_figure(1, 2, height=3.8)
    titles = f"rms error from the cipher{units(loop)[1]}", "share of runs that settled"
    for axes, name, title in zip(both, ("rms_cipher_error", "settled_share"), titles, strict=True):
        table = np.array(
            [
                [p.runs.figures()[name] if p.runs else math.nan for p in points]
                for _, points in sweeps
            ]
        )
        is_error = name == "rms_cipher_error" and (table > 0).any()
        scale = LogNorm() if is_error else Normalize(0, 1)
        figure.colorbar(axes.imshow(table, norm=scale, origin="lower", aspect="auto"))
        for axis, shown in (
            (axes.xaxis, [p.value for p in sweeps[0][1]]),
            (axes.yaxis, [v for v, _ in sweeps]),
        ):
            every = math.ceil(len(shown) / _MOST_LABELS * 2)
            axis.set_ticks(range(len(shown))[::every], list(map(_short, shown[::every])))
        axes.grid(False)
        plots.label(axes, plots.as_text(names[0]), plots.as_text(names[1]), title)
    return figure
