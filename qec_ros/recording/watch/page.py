"""The live page, as a Bokeh document. Each browser that opens it gets one of its own."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.config.table import ACTUATOR
from qec_ros.recording.traffic import printable
from qec_ros.recording.watch.link_view import WORDS_SHOWN, LinkView
from qec_ros.recording.watch.robot_view import SIGNALS_SHOWN, RobotView
from qec_ros.recording.watch.series import MOST_ROWS, SECONDS_SHOWN, Series

_SILENCE_NS = 2_000_000_000
_LEAKS = "The words spread out when the robot is off its reference: the motion leaks."
_LISTENERS_LOT = {
    "plain": "Nothing is encrypted: the words are the signals themselves.",
    "ideal": _LEAKS,
    "quantized": _LEAKS,
    "pad": "The words are uniform noise, whatever the robot does. The two hops show the gain.",
    "sealed": "The words are uniform noise, whatever the robot does and whatever the gain is.",
}


def headline(link: LinkView, now_ns: int) -> str:
    """Say which loop this is, or that there is none."""
    if link.layout is None:
        return "Waiting for a loop in this ROS domain and namespace"
    has_stopped = now_ns - link.last_frame_ns > _SILENCE_NS
    return f"The {link.layout.cipher} loop" + (" has stopped" if has_stopped else " is running")


def listeners_lot(link: LinkView) -> str:
    """Say what this cipher shows."""
    if link.layout is None:
        return ""
    scale = "" if link.is_scaled else " The estimate has no unit without the sensor's diagnostics."
    return _LISTENERS_LOT[link.layout.cipher] + scale


def recovery_title(link: LinkView) -> str:
    """Title the plot of the listener's estimate, which a pad leaves with only the truth in it."""
    is_pad = link.layout is not None and link.layout.cipher in PAD_CIPHERS
    return "What they recover, with no key" + (": nothing" if is_pad else "")


def mode(robot: RobotView) -> str:
    """Give the supervisor's mode, with its cause."""
    if (status := robot.statuses.get(ACTUATOR)) is None:
        return "The actuator has not reported."
    cause = status.values.get("cause")
    return printable(f"Mode: {status.values.get('mode')}" + (f" ({cause})" if cause else ""))


def link_figures(link: LinkView, robot: RobotView | None) -> list[str]:
    """Give the round trip and the loss; on the robot's side also the rejections and the key."""
    # The actuator's own timing is the better one, as the watcher runs at the lowest priority.
    round_trip = (robot and robot.figure(ACTUATOR, "round_trip")) or link.round_trip
    loss = link.loss
    figures = [
        "Round trip: " + ("unknown" if round_trip is None else f"{1e3 * round_trip:.1f} ms"),
        "Loss: " + ("unknown" if loss is None else f"{loss:.1%}"),
    ]
    if robot and robot.statuses:
        figures.append(f"Rejected answers: {robot.rejected_answers}")
        if robot.key_seconds is not None and not (link.layout and link.layout.cipher == "plain"):
            figures.append(f"Key in stock: {robot.key_seconds:.1f} s")
    return figures


if TYPE_CHECKING:
    from bokeh.document import Document

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_UPDATE_MS = 500
_PLOT_HEIGHT = 270


class Page:
    """Streams the new rows of each series to the browser. With no `robot`, it shows the link."""

    def __init__(self, document: Document, link: LinkView, robot: RobotView | None) -> None:
        from bokeh.layouts import column, row
        from bokeh.models import DataRange1d

        self._link, self._robot = link, robot
        self._streams: list[tuple[Series, Any]] = []
        self._sent: dict[Series, int] = {}
        self._time = DataRange1d(follow="end", follow_interval=SECONDS_SHOWN, range_padding=0)
        self._headline, self._figures = _text("headline", 22), _text("figures", 16)
        self._mode, self._lot = _text("mode", 14), _text("listener", 14)
        self._legend: list[Any] = []
        self._names: list[str] = []
        words, sizes, round_trips = self._link_plots()
        self._recovery_title = sizes.title
        wide = {"sizing_mode": "stretch_width"}
        self._robots_side = column(self._mode, self._robot_plot(sizes), **wide)
        self._robots_side.visible = False
        left = column(self._robots_side, round_trips, **wide)
        right = column(self._lot, words, sizes, **wide)
        document.title = "qec watch"
        document.add_root(column(self._headline, self._figures, row(left, right, **wide), **wide))
        document.add_periodic_callback(self._update, _UPDATE_MS)
        self._update()

    def _link_plots(self) -> tuple[Any, Any, Any]:
        words = self._plot("What a listener on the link sees", "word, as a number")
        source = self._source(self._link.words)
        for at in reversed(range(WORDS_SHOWN)):
            words.scatter("time", f"word{at}", source=source, size=3, color=_COLOURS[at])
        sizes = self._plot("", "|error| of the first joint or output")
        sizes.yaxis.formatter.update(power_limit_low=-5, precision=5)
        source = self._source(self._link.sizes)
        look = {"color": _COLOURS[1], "line_width": 1.5, "legend_label": "listener"}
        sizes.line("time", "size", source=source, **look)
        sizes.add_layout(sizes.legend[0], "right")
        sizes.legend.border_line_alpha = 0
        round_trips = self._plot("Round trip", "ms")
        source = self._source(self._link.round_trips)
        round_trips.scatter("time", "milliseconds", source=source, size=3, color=_COLOURS[0])
        sizes.y_range.start = round_trips.y_range.start = 0
        return words, sizes, round_trips

    def _robot_plot(self, sizes: Any) -> Any:
        from bokeh.models import Legend, LegendItem

        plot = self._plot("What the robot does", "position; reference in grey")
        if self._robot is None:
            return plot
        source, wide = self._source(self._robot.motion), {"color": "#c4c4c4", "line_width": 5}
        sizes.line("time", "error", source=source, level="underlay", legend_label="truth", **wide)
        for at in range(SIGNALS_SHOWN):
            plot.line("time", f"reference{at}", source=source, level="underlay", **wide)
            line = plot.line("time", f"position{at}", source=source, color=_COLOURS[at])
            self._legend.append(LegendItem(renderers=[line], visible=False))
        plot.add_layout(Legend(items=self._legend, border_line_alpha=0), "right")
        return plot

    def _plot(self, title: str, y_label: str) -> Any:
        from bokeh.plotting import figure

        plot = figure(x_range=self._time, height=_PLOT_HEIGHT, tools="", toolbar_location=None)
        plot.sizing_mode, plot.title = "stretch_width", title
        plot.xaxis.axis_label, plot.yaxis.axis_label = "time (s)", y_label
        plot.axis.axis_label_text_font_style, plot.axis.axis_label_text_font_size = "normal", "11px"
        return plot

    def _source(self, series: Series) -> Any:
        from bokeh.models import ColumnDataSource

        self._streams.append((series, ColumnDataSource({name: [] for name in series.columns})))
        self._sent[series] = 0
        return self._streams[-1][1]

    def _update(self) -> None:
        for series, source in self._streams:
            sent, self._sent[series] = self._sent[series], series.count
            if sent < series.cleared_at:
                source.data = series.since(sent)
            elif sent < series.count:
                source.stream(series.since(sent), rollover=MOST_ROWS)
        link, robot = self._link, self._robot
        self._headline.text = headline(link, time.time_ns())
        self._figures.text = "  ·  ".join(link_figures(link, robot))
        self._lot.text = listeners_lot(link)
        self._recovery_title.text = recovery_title(link)
        if robot is not None:
            self._robots_side.visible = bool(robot.motion.count or robot.statuses)
            self._mode.text = mode(robot)
            self._name_the_signals(robot.names)

    def _name_the_signals(self, names: list[str]) -> None:
        from bokeh.core.properties import value

        if names != self._names:
            self._names = names
            for at, item in enumerate(self._legend):
                # A bare string could be taken for the name of a column.
                item.update(label=value(names[at] if names[at:] else ""), visible=at < len(names))


def _text(name: str, size: int) -> Any:
    """Return a line of text, in which neither HTML nor TeX has any effect."""
    from bokeh.models import Div

    styles = {"font-size": f"{size}px"}
    return Div(name=name, render_as_text=True, disable_math=True, styles=styles)
