"""The look of every figure. Nothing here needs a display, or touches pyplot's state.

>>> figure, (axes,) = new_figure()
>>> _ = axes.plot([0, 1], [1, 0], label="angle")
>>> label(axes, "time (s)", "angle (rad)", legend=True)
>>> render(figure)[1:4]
b'PNG'
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

from qec_ros.analysis.output import write_new
from qec_ros.control.linear import Array
from qec_ros.errors import InputError

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which colour-blind readers can tell apart."""

GREY = "#666666"
WIDTH = 8.0
"""Inches. At `DPI` that is a README's width, so text shows at its own size."""

DPI = 110
FORMATS = ("png", "svg", "pdf")


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.4, share_x: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure `height` inches high, and its axes row by row."""
    figure = Figure(figsize=(WIDTH, height), dpi=DPI, layout="constrained", facecolor="white")
    all_axes = list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
    for axes in all_axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="#e4e4e4", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, all_axes


def label(axes: Axes, x: str, y: str, title: str = "", *, legend: bool = False) -> None:
    """Name the axes, units in brackets. A legend goes to the right, where it hides no data."""
    axes.set_xlabel(x)
    axes.set_ylabel(y)
    axes.set_title(title, loc="left", fontsize=11)
    if legend:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)


def named_lines(axes: Axes, x: Array, table: Array, names: Sequence[str]) -> None:
    """Draw each column of `table`. Those past the last colour are grey, and not in the legend."""
    for at, (column, name) in enumerate(zip(table.T, names, strict=True)):
        if at < len(COLOURS):
            axes.plot(x, column, color=COLOURS[at], linewidth=1.2, label=as_text(name))
        else:
            axes.plot(x, column, color="#999999", linewidth=0.6, zorder=1.9)


def as_text(name: str) -> str:
    """Keep Matplotlib from reading a user's name as a formula, or as one to hide."""
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


def render(figure: Figure, file_format: str = "png") -> bytes:
    """Return the figure as the bytes of a file in one of `FORMATS`."""
    for text in figure.findobj(Text):
        _make_legible(text)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=DPI)
    return buffer.getvalue()


def _make_legible(text: Text) -> None:
    """Add an installed font that has a text's rare characters, or else spell out their numbers."""
    usual = get_font(findfont(text.get_fontproperties()))
    rare = {c for c in text.get_text() if c.isprintable() and not usual.get_char_index(ord(c))}
    for font in fontManager.ttflist if rare else ():
        is_placeholder = "Last Resort" in font.name  # Its glyphs are boxes.
        if not is_placeholder and all(get_font(font.fname).get_char_index(ord(c)) for c in rare):
            text.set_fontfamily([*text.get_fontfamily(), font.name])
            return
    if rare:
        text.set_text(text.get_text().translate({ord(c): f"[U+{ord(c):04X}]" for c in rare}))


def format_of(path: Path) -> str:
    """Return the format that a file's name asks for, or refuse the name."""
    if (suffix := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .{', .'.join(FORMATS)}")
    return suffix


def save(figure: Figure, path: Path) -> None:
    """Write the figure to a new file."""
    write_new(path, render(figure, format_of(path)))
