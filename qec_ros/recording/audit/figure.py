"""Plots the audit's estimates, over the truth if there is a trace."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qec_ros.analysis.plots import COLOURS, as_text, label, new_figure
from qec_ros.recording.audit.attacks import Audit, Finding, GainFinding
from qec_ros.recording.audit.verdict import percent
from qec_ros.recording.traffic import printable

_MOST_STATES = 6
_LONGEST_LABEL = 16
_Look = dict[str, Any]
_TRUTH: _Look = {"color": "#b8b8b8", "linewidth": 4, "label": "truth, from the trace"}
_ESTIMATE: _Look = {"color": COLOURS[1], "linewidth": 1.2, "label": "listener with no key"}
_N4SID: _Look = {
    "color": COLOURS[0],
    "linewidth": 1.2,
    "linestyle": "--",
    "label": "the paper's N4SID",
}


def audit_figure(audit: Audit) -> Figure:
    """Return a row for each of the first states, and a last row with the gain and the scores."""
    findings = audit.findings
    count = min(len(findings.sizes), _MOST_STATES)
    figure, axes = new_figure(count + 1, 2, height=1.6 * count + 2.8)
    scored = findings.scored_frames is not None
    path_title = "Trajectory, up to its sign"
    if not findings.trajectory:
        path_title = "Trajectory: no estimate without\nthe closed loop"
    names = [as_text(printable(name, _LONGEST_LABEL)) for name in findings.names[:count]]
    for i, name in enumerate(names):
        size, path = axes[2 * i : 2 * i + 2]
        if scored:
            times, truth = audit.truth.line(i)
            size.plot(times, np.abs(truth), **_TRUTH)
            path.plot(times, truth, **_TRUTH)
        size.plot(*audit.sizes.line(i), **_ESTIMATE)
        if findings.trajectory:
            path.plot(*audit.states.line(i), **_ESTIMATE)
        if len(audit.n4sid_states.times):
            # Points off the axes are left out: a model that diverges would hatch the whole plot.
            low, high = path.get_ylim()
            times, states = audit.n4sid_states.line(i)
            path.plot(times, np.where((low <= states) & (states <= high), states, np.nan), **_N4SID)
            path.set_ylim(low, high)
        time = "plant time (s)" if i == count - 1 else ""
        label(size, time, f"|{name}|", "Size, with no model" if i == 0 else "")
        label(path, time, name, path_title if i == 0 else "")
    _gain(axes[-2], findings.gain)
    rows = [
        *zip((f"|{name}|" for name in names), findings.sizes, strict=False),
        ("trajectory", findings.trajectory),
        ("gain", findings.gain),
        ("N4SID", findings.n4sid),
    ]
    _scores(axes[-1], [(name, row) for name, row in rows if row and row.error is not None])
    lines = {line.get_label(): line for each in axes[:2] for line in each.get_lines()}
    figure.suptitle(f"What a listener learns from the {findings.cipher} cipher")
    figure.get_layout_engine().set(rect=(0, 0.04, 1, 0.96))  # type: ignore[union-attr,call-arg]
    figure.legend(handles=list(lines.values()), loc="lower center", ncols=3, frameon=False)
    return figure


def _gain(axes: Axes, gain: GainFinding | None) -> None:
    label(axes, "entry of K, row by row", "gain", "Gain, from both links")
    if gain is None or not gain.found:
        _say(axes, "masked" if gain else "not estimated")
        return
    found = gain.found[0].gain.ravel()
    if gain.truth is not None:
        axes.bar(range(len(found)), gain.truth.ravel(), 0.5, color=_TRUTH["color"])
    axes.plot(found, "o", color=_ESTIMATE["color"], markersize=4)
    axes.use_sticky_edges = False
    axes.locator_params(axis="x", integer=True)


def _scores(axes: Axes, rows: list[tuple[str, Finding]]) -> None:
    label(axes, "relative error (%)", "", "Error, against a guess (grey)")
    if not rows:
        _say(axes, "no scores without a trace")
        return
    places = range(len(rows))  # Two signals may have one name.
    errors = [min(100 * (row.error or 0), 120) for _, row in rows]
    guesses = [100 * (row.guess_error or 0) for _, row in rows]
    axes.barh(places, guesses, 0.8, color="#dddddd", tick_label=[name for name, _ in rows])
    bars = axes.barh(places, errors, 0.4, color=_ESTIMATE["color"])
    axes.bar_label(bars, [percent(row.error) for _, row in rows], padding=3, fontsize=8)
    axes.set_xlim(0, 150)
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", fontsize=9)
