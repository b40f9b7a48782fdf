"""The report's plots. No text from a bag goes into one."""

from __future__ import annotations

import re
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qec_ros.analysis.plots import COLOURS, as_text, label, new_figure
from qec_ros.control.linear import Array
from qec_ros.errors import InputError
from qec_ros.recording.report.measure import Measured
from qec_ros.recording.series import Durations, Envelope
from qec_ros.recording.trace_file import TIME, TraceFile
from qec_ros.recording.traffic import printable

_BATCHES_COMPARED = 4
Columns = dict[str, int]
"""Each signal's name, and its place in the rows of `TraceFile.batches(takes_all=True)`."""


def shown_columns(trace: TraceFile) -> tuple[Columns, Columns]:
    """Return the columns of the response, and those of the inputs.

    The response is the named states and outputs, or else the plant's numbered states. It is never
    the sensor's filters. A named input is known by repeating a numbered one.
    """
    titles = enumerate(trace.other_titles(), trace.inputs.stop)
    others = {title.removeprefix("'"): at for at, title in titles}
    try:
        rows = np.vstack(list(islice(trace.batches(takes_all=True), _BATCHES_COMPARED)))
    except InputError:  # The user has added a column of text.
        others, rows = {}, trace.first_rows
    # A table's own row numbers, as pandas saves them.
    others = {title: at for title, at in others.items() if title and not _counts_up(rows[:, at])}
    states = {title: at for title, at in others.items() if re.fullmatch(r"x\d+", title)}
    named = {title: at for title, at in others.items() if title not in states}
    inputs = {}
    for title, place in _numbered("u", trace.inputs).items():
        alike = (name for name, at in named.items() if (rows[:, at] == rows[:, place]).all())
        name = next(alike, title)
        named.pop(name, None)
        inputs[name] = place
    return named or states or _numbered("x", trace.states), inputs


def _counts_up(column: Array) -> bool:
    return len(column) > 1 and bool((np.diff(column) == 1).all())


def _numbered(letter: str, places: slice) -> Columns:
    return {f"{letter}{i}": at for i, at in enumerate(range(places.start, places.stop))}


_TIME = "time since the first frame (s)"
_STYLES = ("-", "--")
_WORDS = {"plain": "word (plaintext)", "pad": "word / 2⁶¹", "sealed": "word / 2⁶¹"}
_HISTOGRAM_BARS = 80
_REFERENCE = re.compile(r" reference \((rad|m)\)$")
_LINES, _MOST_NAMED = ("-", "--", ":"), 12


def throughput(measured: Measured) -> Figure:
    """Plot frames and bits a second, and the lost and repeated frames, over time."""
    figure, (rates, bits, faults) = new_figure(3, height=6, share_x=True)
    for link, colour, style in zip(measured.links, COLOURS, _STYLES, strict=False):
        look: dict[str, Any] = {
            "edges": link.edges,
            "baseline": None,
            "color": colour,
            "linestyle": style,
        }
        rate = link.arrivals / np.diff(link.edges)
        rates.stairs(rate, label=link.name, **look)
        bits.stairs(rate * link.message_bits / 1e3, label=f"{link.name}, whole", **look)
        bits.stairs(rate * link.payload_bits / 1e3, label=f"{link.name}, words", alpha=0.5, **look)
        faults.stairs(np.maximum(link.losses, 0), label=f"{link.name}, lost", **look)
        look["color"] = COLOURS[2 + _STYLES.index(style)]
        faults.stairs(link.repeats, label=f"{link.name}, repeated", **look)
    label(rates, "", "frames a second", "Rate", legend=True)
    label(bits, "", "kbit/s", "Bits per second", legend=True)
    label(faults, _TIME, "frames", "Lost and repeated frames", legend=True)
    for axes in (rates, bits):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    top = max(faults.get_ylim()[1], 1.1)
    faults.set_ylim(-0.05 * top, top)
    faults.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


def jitter(measured: Measured) -> Figure:
    """Plot how the times between frames are spread."""
    figure, (axes,) = new_figure(height=2.6)
    _histogram(axes, {link.name: link.intervals for link in measured.links})
    label(axes, "time from one frame to the next (ms)", "frames", legend=True)
    return figure


def turnaround(measured: Measured) -> Figure:
    """Plot the time from a state frame to its command, over time and as a histogram."""
    figure, (course, spread) = new_figure(1, 2, height=2.8)
    times, seconds = measured.turnaround_over_time.line(0)
    course.plot(times, 1e3 * seconds, linewidth=0.7)
    label(course, _TIME, "round trip (ms)")
    _histogram(spread, {"turnaround": measured.turnaround})
    label(spread, "round trip (ms)", "frames")
    return figure


def ciphertext(measured: Measured) -> Figure:
    """Plot the words on each link as numbers."""
    figure, all_axes = new_figure(
        len(measured.links), height=2.5 * len(measured.links), share_x=True
    )
    name = _WORDS.get(measured.traffic.layout.cipher, "word, as a number")
    for link, axes in zip(measured.links, all_axes, strict=True):
        times, *words = link.samples.T
        for index, word in enumerate(words):
            shown = np.where(np.abs(word) < 1e100, word, np.nan)
            axes.plot(times, shown, ".", markersize=3, zorder=9 - index, label=f"word {index}")
        if measured.traffic.layout.cipher == "ideal" and (link.samples[:, 1:] > 10).any():
            axes.set_yscale("log")
        across = _TIME if axes is all_axes[-1] else ""
        label(axes, across, name, f"The {link.name} link", legend=True)
    return figure


def plaintext(trace: TraceFile) -> Figure:
    """Plot a trace's response and inputs, under their names where the trace has any.

    An arm's response is each joint's position, over where it was ordered to be.
    """
    response, inputs = shown_columns(trace)
    references = {name: response.pop(name) for name in list(response) if _REFERENCE.search(name)}
    if references:
        response = {name.replace(" position (", " ("): at for name, at in response.items()}
    if references and len(inputs) == len(references):
        inputs = {
            _REFERENCE.sub("", name): at
            for name, at in zip(references, inputs.values(), strict=True)
        }
    places = [*response.values(), *inputs.values(), *references.values()]
    envelope = Envelope(len(places))
    for rows in trace.batches(takes_all=max(places) >= trace.inputs.stop):
        envelope.add(rows[:, TIME], rows[:, places])
    figure, (upper, lower) = new_figure(2, height=4.8, share_x=True)
    for axes, names in ((upper, response), (lower, inputs)):
        for index, (name, place) in enumerate(names.items()):
            axes.plot(
                *envelope.line(places.index(place)),
                linewidth=1.2,
                color=COLOURS[index % len(COLOURS)],
                linestyle=_LINES[index // len(COLOURS) % len(_LINES)],
                label=as_text(printable(name, 30)) if index < _MOST_NAMED else None,
            )
    for index, place in enumerate(references.values()):
        look: dict[str, Any] = {"color": "#cccccc", "linewidth": 4, "zorder": 1.5}
        upper.plot(
            *envelope.line(places.index(place)), label=None if index else "reference", **look
        )
    label(upper, "", "position" if references else "response", legend=True)
    label(lower, "plant time (s)", "command" if references else "input", legend=True)
    return figure


def _histogram(axes: Axes, series: dict[str, Durations]) -> None:
    uppers = 1e3 * np.append(Durations.EDGES, Durations.EDGES[-1])
    used = uppers[sum(durations.counts for durations in series.values()) > 0]
    edges = np.linspace(0, 1.05 * used.max(), _HISTOGRAM_BARS + 1)
    for (name, durations), colour, style in zip(series.items(), COLOURS, _STYLES, strict=False):
        counts = np.histogram(uppers, edges, weights=durations.counts)[0]
        axes.stairs(counts, edges, label=name, color=colour, linestyle=style)
    axes.set_yscale("symlog", linthresh=1, linscale=0.4)
    axes.set_ylim(bottom=0)
