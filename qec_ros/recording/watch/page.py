"""The live page, as a Bokeh document. Each browser that opens it gets one of its own."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from bokeh.core.templates import get_env
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.models import Column, ColumnDataSource, CustomJS, DataRange1d, Div, Row, Select
from bokeh.plotting import figure

from qec_ros.loop.account import Account, Result, State
from qec_ros.recording.traffic import printable
from qec_ros.recording.watch.link_view import WORDS_SHOWN
from qec_ros.recording.watch.loop_view import LoopView, cause, headline
from qec_ros.recording.watch.robot_view import SIGNALS_SHOWN
from qec_ros.recording.watch.series import MOST_ROWS, SECONDS_SHOWN, Series

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_GREEN, _AMBER, _RED, _GREY = "#00714f", "#9a5b00", "#b3261e", "#555555"
_UPDATE_MS = 500
_FULL: dict[str, str | None] = {"width": "100%", "box-sizing": "border-box"}
_TRUTH: dict[str, Any] = {"color": "#c4c4c4", "line_width": 5, "level": "underlay"}
_TEMPLATE = """
{% extends base %}
{% block preamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
  html { font-size: clamp(14px, 1.1vw, 26px); --bokeh-font-size: 1rem }
  #silent { background: #b3261e; color: #fff; padding: 1rem; font: bold 2rem system-ui, sans-serif }
  #silent:not([hidden]) ~ * { opacity: .25 }
</style>
<script>
  window.lastNews = Date.now()
  setInterval(() => silent.hidden = Date.now() - lastNews < 4000, 500)
</script>
{% endblock %}
{% block contents %}
<div id="silent" hidden>No news from qec watch. What is below is old.</div>
{{ super() }}
{% endblock %}
"""


class Page:
    """Shows one of `loops`, which grows as loops are found. `domain` is where they are sought."""

    def __init__(self, document: Document, loops: Mapping[str, LoopView], domain: int) -> None:
        self._loops, self._domain = loops, domain
        self._view: LoopView | None = None
        self._sources = {name: ColumnDataSource() for name in ("motion", "words", "sizes", "trips")}
        self._sent: dict[Series, int] = {}
        self._time = DataRange1d(follow="end", follow_interval=SECONDS_SHOWN, range_padding=0)
        self._headline, self._cause = _text("bold 3rem"), _text("1.25rem")
        self._figures, self._what_shows = _text("1.15rem"), _text("1rem")
        self._legend = [_text("1rem", color=colour) for colour in _COLOURS]
        self._choice, self._default = Select(title="Loop", visible=False), ""
        self._fill_sources(LoopView(0, sees_plaintext=True))
        self._banner = Column(self._headline, self._cause, styles=_FULL | {"padding": ".4rem 1rem"})
        self._plots = self._lay_out_plots()
        parts = self._banner, self._choice, self._figures, self._plots, *self._handshake(document)
        document.title, document.template = "qec watch", get_env().from_string(_TEMPLATE)
        document.add_root(Column(*parts, styles=_FULL))
        document.add_periodic_callback(self._update, _UPDATE_MS)
        self._show()

    def _handshake(self, document: Document) -> tuple[Div, Div]:
        """The browser confirms each update. Until then it gets no other, so it can't lag."""
        self._tick, self._confirmed = Div(visible=False), Div(visible=False)
        confirm = CustomJS(
            args={"tick": self._tick, "confirmed": self._confirmed},
            code="confirmed.text = tick.text; window.lastNews = Date.now()",
        )
        self._tick.js_on_change("text", confirm)
        document.js_on_event(DocumentReady, confirm)
        return self._tick, self._confirmed

    def _lay_out_plots(self) -> Row:
        motion, trips, words, sizes = (
            self._sources[n] for n in ("motion", "trips", "words", "sizes")
        )
        self._motion = self._plot("", "position")
        for at in range(SIGNALS_SHOWN):
            self._motion.line("time", f"reference{at}", source=motion, **_TRUTH)
            self._motion.line(
                "time", f"position{at}", source=motion, color=_COLOURS[at], line_width=2
            )
        for edge in ("low", "high"):
            self._motion.line("time", edge, source=motion, alpha=0)
        self._distance = self._plot("Distance between them", "at the worst joint", least_top=0.1)
        self._distance.line("time", "distance", source=motion, color=_COLOURS[1], line_width=2)
        self._trips = self._plot("Round trip", "ms", least_top=1)
        self._trips.scatter("time", "milliseconds", source=trips, size=3, color=_COLOURS[0])
        seen = self._plot("What a listener on the link sees", "word, as a number")
        for at in reversed(range(WORDS_SHOWN)):
            seen.scatter("time", f"word{at}", source=words, size=3, color=_COLOURS[at])
        self._sizes = self._plot("", "|first error|; truth in grey", least_top=0.01)
        self._sizes.line("time", "size", source=sizes, color=_COLOURS[1], line_width=1.5)
        self._sizes.line("time", "error", source=motion, **_TRUTH)
        self._names = Row(*self._legend, styles=_FULL | {"flex-wrap": "wrap"})
        sides = (
            (self._names, self._motion, self._distance, self._trips),
            (self._what_shows, seen, self._sizes),
        )
        halves = [Column(*side, styles={"flex": "1 1 24rem", "min-width": "0"}) for side in sides]
        return Row(*halves, styles=_FULL | {"flex-wrap": "wrap", "align-items": "flex-end"})

    def _plot(self, title: str, y_label: str, least_top: float = 0.0) -> Any:
        """With `least_top`, the plot starts at zero and goes at least that high."""
        size = {"width": "100%", "max-height": "max(15rem, 50vh - 7.5rem)", "font-size": "1rem"}
        plot: Any = figure(x_range=self._time, tools="", toolbar_location=None, title=title)
        plot.update(sizing_mode="stretch_width", styles=size)
        plot.xaxis.axis_label, plot.yaxis.axis_label = "time (s)", y_label
        plot.title.text_font_size = "1.1em"
        plot.axis.axis_label_text_font_style = "normal"
        plot.axis.axis_label_text_font_size = plot.axis.major_label_text_font_size = "0.9em"
        if least_top:
            plot.y_range.start = 0
            plot.hspan(y=[least_top], alpha=0)
        return plot

    def _update(self) -> None:
        if self._confirmed.text == self._tick.text:
            self._show()
            self._tick.text = str(time.monotonic())

    def _show(self) -> None:
        names = sorted(self._loops, key=lambda name: (not _is_of_a_leader(self._loops[name]), name))
        self._choice.update(
            options=[(name, printable(name)) for name in names], visible=len(names) > 1
        )
        if not (view := self._loops.get(self._chosen(names))):
            advice = "Start one, as with `qec run simulator:=mujoco`, or set another ROS_DOMAIN_ID"
            self._show_account(
                Account(
                    State.WAITING,
                    Result.UNKNOWN,
                    f"no loop is in ROS domain {self._domain}. {advice}",
                )
            )
            self._plots.visible = False
            return
        # The browser takes the changes one by one, and must not show "Running" over old plots.
        self._fill_sources(view)
        self._show_robot(view)
        self._show_account(account := view.board.account(time.monotonic()))
        self._figures.text = "  ·  ".join(view.figures(account))
        self._what_shows.text, self._sizes.title.text = view.what_shows, view.recovery_title
        self._plots.visible = True
        self._plots.styles = {
            **self._plots.styles,
            "opacity": "0.5" if account.state is State.ENDED else "1",
        }

    def _chosen(self, names: list[str]) -> str:
        """Return the user's choice. Until there is one, it is the first loop that has not ended."""
        if self._choice.value in ("", self._default):
            now = time.monotonic()
            live = (n for n in names if self._loops[n].board.account(now).state is not State.ENDED)
            self._default = self._choice.value = next(live, self._default or next(iter(names), ""))
        return str(self._choice.value)

    def _show_account(self, account: Account) -> None:
        colours = {State.RUNNING: _GREEN, State.HOLDING: _AMBER, State.FAULTED: _RED}
        colours |= {State.ENDED: _GREEN} if account.result is Result.SUCCEEDED else {}
        colour = _RED if account.result is Result.FAILED else colours.get(account.state, _GREY)
        self._banner.styles = {**self._banner.styles, "background": colour, "color": "#fff"}
        self._headline.text, self._cause.text = headline(account), cause(account)

    def _show_robot(self, view: LoopView) -> None:
        robot = view.robot
        self._names.visible = self._motion.visible = robot is not None
        self._distance.visible = bool(robot and robot.shows_follower)
        self._trips.visible = not self._distance.visible
        if robot is None:
            return
        self._motion.title.text = "What the robot does, over its reference"
        if robot.shows_follower or robot.is_of_a_leader:
            title = (
                "The follower, over the leader in grey" if robot.shows_follower else "The leader"
            )
            self._motion.title.text = title
        for at, entry in enumerate(self._legend):
            entry.text = "".join(f"━ {name}" for name in robot.names[at : at + 1])

    def _fill_sources(self, view: LoopView) -> None:
        """Stream each series' new rows, or all of them for another loop or another run."""
        if view is not self._view:
            self._view, self._sent = view, {}
        link, robot = view.link, view.robot
        all_series = (robot.motion if robot else None), link.words, link.sizes, link.round_trips
        for series, source in zip(all_series, self._sources.values(), strict=True):
            if series is None:
                continue
            sent, self._sent[series] = self._sent.get(series, -1), series.count
            if sent < series.cleared_at:
                source.data = {**series.since(sent)}
            elif sent < series.count:
                source.stream({**series.since(sent)}, rollover=MOST_ROWS)


def _is_of_a_leader(view: LoopView) -> bool:
    return view.robot is not None and view.robot.is_of_a_leader


def _text(font: str, **styles: str) -> Div:
    """Return a line of text, in which neither HTML nor TeX has any effect."""
    look = {"font": f"{font} system-ui, sans-serif", "overflow-wrap": "anywhere", **styles}
    return Div(render_as_text=True, disable_math=True, styles={**look}, margin=(2, 8))
