"""The paper's three figures: control error over time, by key errors, bandwidth and privacy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qec_ros.analysis import plots
from qec_ros.analysis.batch import Runs, simulate_runs
from qec_ros.analysis.simulation_plots import log_scale, units
from qec_ros.analysis.threshold import HIGHEST_RATE, key_error_threshold, mean_squares
from qec_ros.ciphers.bounds import rms_error_bound
from qec_ros.config.resolve import Loop
from qec_ros.lab.paper.cipher_corrections import distance_at_bound
from qec_ros.lab.paper.study import Result, Study

SHARES_OF_THRESHOLD = (0.5, 0.75, 0.9, 1.1, 1.5, 2.0)
BANDWIDTHS = (8, 12, 16, 20, 24)
PRIVACY_BANDWIDTH = 32
PRIVACY_DELTAS = (0.1, 1e-3, 1e-5)
_FLOOR = 1e-18  # of the plot; a median below it is of steps with no key error


def key_errors(study: Study) -> Result:
    """Run the `ideal` cipher on both sides of its threshold, beside the exact mean square."""
    unbounded = {
        "state_bounds": [1e12] * study.model.states,
        "input_limit": 1e100,
        "input_range": None,
    }
    threshold = key_error_threshold(study.loop(cipher="ideal")) or 0.0
    found = f"the threshold of {threshold:.4g}"
    verdict = f"has a threshold of {threshold:.6g}"
    if threshold == HIGHEST_RATE:
        found, verdict = "", f"has no threshold: the loop is stable at every rate up to {threshold}"
    rates = {float(f"{min(share * threshold, HIGHEST_RATE):.3g}") for share in SHARES_OF_THRESHOLD}
    figure, (exact_axes, median_axes) = plots.new_figure(1, 2, height=3.8)
    median_axes.sharey(exact_axes)
    rows: list[list[Any]] = []
    for rate, colour in zip(sorted(rates), plots.COLOURS, strict=False):
        loop = study.loop(cipher="ideal", key_error_rate=rate, **unbounded)
        runs = simulate_runs(loop, study.runs)
        _, exact = mean_squares(loop, len(runs.time))
        above = rate > threshold
        name = f"p = {rate:g}, {'above' if above else 'below'}" if found else f"p = {rate:g}"
        exact_axes.plot(runs.time, exact, color=colour)
        medians = np.where(runs.median_square_error > _FLOOR, runs.median_square_error, np.nan)
        median_axes.plot(runs.time, medians, color=colour, lw=1, label=name)
        log_scale(exact_axes, [exact])
        early = len(exact) // 10
        means = (float(np.mean(curve[: early + 1])) for curve in (exact, runs.mean_square_error))
        rows.append([rate, not above, *means, float(exact[-1]), runs.settled_share])
    low, high = exact_axes.get_ylim()
    exact_axes.set_ylim(max(low, _FLOOR), min(high, 1 / _FLOOR))
    median_axes.tick_params(labelleft=False)
    plots.label(exact_axes, "time (s)", _error_name(study.base), "Exact mean")
    plots.label(median_axes, "time (s)", "", f"Median of {study.runs:,} runs", legend=True)
    figure.suptitle(
        f"Key error rates p around {found}" if found else "Key error rates p", fontsize=11
    )
    return Result(
        "Control error under key errors",
        f"The ideal cipher with {study.base.settings.key_bits} key bits {verdict}. "
        "Nothing saturates here, as in the theorem. The errors are means of "
        "‖u − K x‖²; early is the first tenth of the time. Just above the threshold, rare runs "
        "make the mean grow while most runs still shrink. A run that grows until the cipher "
        "overflows gets no more commands.",
        ["key error rate", "stable", "early, exact", "early, runs", "last step, exact", "settled"],
        rows,
        figure,
    )


def bandwidth(study: Study) -> Result:
    """Run the `quantized` cipher at several widths, against its error bound."""
    loops = {f"w = {width}": study.loop(bandwidth_bits=width) for width in BANDWIDTHS}
    runs = {name: simulate_runs(loop, study.runs) for name, loop in loops.items()}
    rows = [
        [width, *_against_bound(loops[name], runs[name])]
        for width, name in zip(BANDWIDTHS, loops, strict=True)
    ]
    return Result(
        "Control error by bandwidth",
        f"The quantized cipher with equal keys and alpha {study.base.settings.alpha:g}. The errors "
        f"are means of ‖u − K x‖² over {study.runs:,} runs; the ratio is the bound over the mean "
        "of all steps.",
        ["bits a word", *_BOUND_COLUMNS],
        rows,
        _figure(loops, runs, f"Words of w bits: mean of {study.runs:,} runs, and bound (dashed)"),
    )


def privacy(study: Study) -> Result:
    """Run the `quantized` cipher at several privacy levels, each setting α."""
    loops = {
        f"Δ = {delta:g}": study.loop(
            bandwidth_bits=PRIVACY_BANDWIDTH, privacy_delta=delta, alpha=None
        )
        for delta in PRIVACY_DELTAS
    }
    runs = {name: simulate_runs(loop, study.runs) for name, loop in loops.items()}
    zeta = study.base.settings.privacy_zeta
    rows = []
    for name, loop in loops.items():
        s = loop.settings
        distance = distance_at_bound(s.cipher_parameters, zeta)
        rows.append([s.privacy_delta, s.alpha, distance, *_against_bound(loop, runs[name])])
    return Result(
        "Control error by privacy level",
        f"The quantized cipher at {PRIVACY_BANDWIDTH} bits a word, with equal keys and ζ = "
        f"{zeta:g}. The distance is the exact one between the words of the two smallest keys ζ "
        "apart, for a state at its bound.",
        ["privacy_delta", "alpha", "distance", *_BOUND_COLUMNS],
        rows,
        _figure(loops, runs, f"Privacy levels Δ: mean of {study.runs:,} runs, and bound (dashed)"),
    )


_BOUND_COLUMNS = ("bound", "worst step", "all steps", "ratio")


def _square_bound(loop: Loop) -> float:
    return loop.plant.inputs * rms_error_bound(loop.settings.cipher_parameters) ** 2


def _against_bound(loop: Loop, runs: Runs) -> list[float]:
    bound, mean = _square_bound(loop), float(runs.mean_square_error.mean())
    return [bound, float(runs.mean_square_error.max()), mean, bound / mean if mean else np.inf]


def _figure(loops: Mapping[str, Loop], runs: Mapping[str, Runs], title: str) -> Figure:
    figure, (axes,) = plots.new_figure(height=3.8)
    for (name, loop), colour in zip(loops.items(), plots.COLOURS, strict=False):
        axes.plot(runs[name].time, runs[name].mean_square_error, color=colour, lw=1, label=name)
        axes.axhline(_square_bound(loop), color=colour, linestyle="--", linewidth=1)
    axes.set_yscale("log")
    plots.label(axes, "time (s)", _error_name(loop), title, legend=True)
    return figure


def _error_name(loop: Loop) -> str:
    unit = units(loop)[1].strip(" ()")
    return "‖u − K x‖²" + {"": "", "V": " (V²)"}.get(unit, f" ({unit}, squared)")
