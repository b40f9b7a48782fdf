"""Picks the columns of a trace that show the plant's response, and names them."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np

from qec_ros.analysis.trace_file import TraceFile
from qec_ros.errors import InputError

_BATCHES_COMPARED = 4
Columns = dict[str, int]
"""Each signal's name, and its place in the rows of `TraceFile.batches(takes_all=True)`."""


def shown_columns(trace: TraceFile) -> tuple[Columns, Columns]:
    """Return the columns of the response, and those of the inputs.

    The response is the named states and outputs, or else the plant's numbered states. It is never
    the sensor's filters. A named input is known by repeating a numbered one.
    """
    others = {title: at for at, title in enumerate(trace.other_titles(), trace.inputs.stop)}
    try:
        rows = np.vstack(list(islice(trace.batches(takes_all=True), _BATCHES_COMPARED)))
    except InputError:  # The user has added a column of text.
        others, rows = {}, trace.first_rows
    states = {title: at for title, at in others.items() if re.fullmatch(r"x\d+", title)}
    named = {title: at for title, at in others.items() if title not in states}
    inputs = {}
    for title, place in _numbered("u", trace.inputs).items():
        alike = (name for name, at in named.items() if (rows[:, at] == rows[:, place]).all())
        name = next(alike, title)
        named.pop(name, None)
        inputs[name] = place
    return named or states or _numbered("x", trace.states), inputs


def _numbered(letter: str, places: slice) -> Columns:
    return {f"{letter}{i}": at for i, at in enumerate(range(places.start, places.stop))}
