"""Lays the report out as one HTML page, which has no script and loads nothing."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timezone
from html import escape
from typing import Any

from matplotlib.figure import Figure

import qec_ros
from qec_ros.analysis.output import cell_text
from qec_ros.analysis.plots import render
from qec_ros.faults import Fault
from qec_ros.loop.account import Result, State
from qec_ros.recording.report import figures as plots
from qec_ros.recording.report.leaks import leaks
from qec_ros.recording.report.measure import Measured
from qec_ros.recording.trace_file import TraceFile
from qec_ros.recording.traffic import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 880px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
img { max-width: 100%; height: auto }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.4rem .2rem 0;
         border-bottom: 1px solid #eee }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: .5rem .8rem }
.result { color: #fff; background: #555; padding: .8rem 1rem; font-size: 1.2rem }
.succeeded { background: #00714f }
.failed { background: #b3261e }
.note { color: #555; font-size: .9rem }
"""
_MOST_SESSIONS = 50
_SECRECY = {
    "plain": "The cipher plain encrypts nothing: these words are the state itself.",
    "pad": "With pad the words should fill the range evenly, whatever the plant does.",
    "sealed": "With sealed the words should fill the range evenly, whatever the plant and gain.",
}
_MEANINGS: dict[str, str] = {
    Fault.BAD_TAG: "A frame was forged or altered, or the link keys differ",
    Fault.BAD_WORDS: "A frame did not decrypt",
    Fault.FAILED_CHECK: "An answer failed its check",
    Fault.MALFORMED: "A frame was malformed",
    Fault.OTHER_SESSION: "A frame was of another start of the sensor",
    Fault.REPEATED: "A frame came twice, or after a newer one",
    Fault.REPLAYED: "An old frame was sent again",
    Fault.WRONG_SETTINGS: "A frame was of other settings, or of another sealing",
    Fault.WRONG_VERSION: "A frame was of another release",
    Fault.LINK_TOO_LOSSY: "The link lost more than link_loss allows",
    Fault.LINK_TOO_SLOW: "The round trip was too long",
    Fault.STALE: "A message was too old to use",
    Fault.KEY_LOST: "A block of key was lost",
    Fault.NO_KEY: "The sensor had no key for a step",
    Fault.UNKNOWN_KEY: "A frame named a key that the actuator did not hold",
    Fault.SATURATED: "A state was past its bound",
    Fault.CLAMPED: "An input was clamped to its limit",
    Fault.SAFE_STOPS: "The safe command took over",
    Fault.BRAKED: "The arm was stopped at a limit",
    Fault.MISSED_FRAMES: "The recorder fell behind, and missed a frame. The loop did not",
    Fault.DISK_TOO_SLOW: "The disk was too slow, and the recorder left messages out",
    Fault.SLOW_DISK: "Messages waited for the disk",
}
_LEAK = "The words spread out when the plant moves: this cipher shows the size of the state."


def make_page(measured: Measured, trace: TraceFile | None) -> str:
    """Return the page. Every piece of text in it goes through `_element`, which escapes it."""
    found: dict[str, Any] = measured.figures()
    title = f"Encrypted traffic in {measured.traffic.name}"
    began = datetime.fromtimestamp(measured.links[0].start_ns / 1e9, timezone.utc)
    body = [
        _element("h1", title),
        _element("p", result_in_words(found), f"result {found['result']}"),
        _element("p", f"Recorded {began:%Y-%m-%d %H:%M:%S} UTC. {summary(found)}"),
        *(_element("p", f"Warning: {warning}.", "warning") for warning in found["warnings"]),
        _element("h2", "What a listener could recover"),
        *(_element("p", line) for line in leaks(measured.traffic, trace)),
        *_events(found),
        *(_trace(trace) if trace else ()),
        *_links(measured, found),
        *_turnaround(measured, found),
        *_ciphertext(measured),
        *_settings(found),
        _element("p", f"Made by qec_ros {qec_ros.__version__}.", "note"),
    ]
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _element("title", title),
        f"<style>{_STYLE}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, *body, "</body>\n</html>\n"])


def result_in_words(found: Mapping[str, Any]) -> str:
    """Say whether the loop worked, and why not."""
    if found["result"] == Result.SUCCEEDED:
        return "The loop worked."
    if found["result"] == Result.FAILED:
        return f"The run failed: {found['cause']}."
    cause = found["cause"] if found["state"] == State.ENDED else "no node's last status is in it"
    return f"The bag does not tell whether the loop worked, as {cause}."


def summary(found: Mapping[str, Any]) -> str:
    """Say what the recording holds, and how the link did."""
    links = found["links"]
    counts = " and ".join(f"{link['frames']:,} {name} frames" for name, link in links.items())
    holds = (
        f"The bag holds {counts} of the {found['settings']['cipher']} cipher, over "
        f"{cell_text(found['duration'])} s."
    )
    return holds if found["loss"] is None else f"{holds} {_link_in_words(found)}"


def _link_in_words(found: Mapping[str, Any]) -> str:
    if not (times := found["round_trip"]):
        return "No step was answered."
    median, high, jitter = (cell_text(1e3 * times[key]) for key in ("median", "p99", "deviation"))
    words = f"Round trip: median {median} ms, 99th percentile {high} ms, jitter {jitter} ms."
    words += f" Loss: {cell_text(100 * found['loss'])}%."
    if found["missed_steps"] is not None:
        words += f" Missed steps: {found['missed_steps']:,} of {found['steps']:,}"
        words += f", {found['late_steps']:,} of them late." if found["late_steps"] else "."
    return words


def _links(measured: Measured, found: Mapping[str, Any]) -> Iterable[str]:
    links = found["links"].values()
    names = {
        "topic": "Topic",
        "frames": "Frames",
        "lost": "Missing between the first and the last",
        "repeated": "Repeated",
        "out_of_order": "Out of order",
        "rate": "Rate (frames a second)",
        "payload_bits_per_second": "Bits per second, words alone",
        "message_bits_per_second": "Bits per second, whole messages",
    }
    if any(link["impossible_steps"] for link in links):
        names["impossible_steps"] = "With a step that no sensor could have reached"
    yield _element("h2", "The links")
    rows = [[name, *(link[key] for link in links)] for key, name in names.items()]
    yield _table(["", *(f"{name.capitalize()} link" for name in found["links"])], rows)
    yield _image(plots.throughput(measured), "Rate, bits per second, lost and repeated frames")
    yield _element(
        "p",
        "These count what the recorder got, and not what the actuator applied. Whole messages "
        "leave out the headers of DDS, UDP and IP.",
        "note",
    )
    if any(link["interval"] for link in links):
        yield _element("h2", "The spacing of frames")
        rows_by_name = {f"{n.capitalize()} link": v["interval"] for n, v in found["links"].items()}
        yield _durations("Time between frames (ms)", "Jitter (standard deviation)", rows_by_name)
        yield _image(plots.jitter(measured), "Histogram of the time between frames")


def _turnaround(measured: Measured, found: Mapping[str, Any]) -> Iterable[str]:
    yield _element("h2", "The round trip")
    if not found["turnaround"]:
        yield _element("p", "The bag has no state frame together with its command.")
        return
    yield _element(
        "p",
        "The time from each state frame to the command that answers it. A step is missed if its "
        "command never came, or came too late to be applied. In a bag from the controller's side "
        "of the link, these figures leave the network out.",
    )
    rows = {
        "As the recorder got them": found["turnaround"],
        "By the senders' clocks": found["turnaround_by_senders"],
    }
    yield _durations("Round trip (ms)", "Jitter (standard deviation)", rows)
    yield _image(plots.turnaround(measured), "The round trip over time, and its histogram")
    yield _element(
        "p",
        "The plots use the recorder's times, but for commands that it got before their states. "
        "On two machines, the senders' times include the offset between their clocks.",
        "note",
    )


def _ciphertext(measured: Measured) -> Iterable[str]:
    stride = measured.links[0].stride
    yield _element("h2", "The ciphertext over time")
    yield _element(
        "p",
        _SECRECY.get(measured.traffic.layout.cipher, _LEAK)
        + " qec audit gives a listener's estimates in full."
        + (f" The plot shows one frame in {stride}." if stride > 1 else ""),
    )
    yield _image(plots.ciphertext(measured), "The words on each link over time")


def _trace(trace: TraceFile) -> Iterable[str]:
    yield _element("h2", "The response")
    text = f"This is plaintext from {trace.path.name}, not from the bag. Share this page with care."
    yield _element("p", text, "warning")
    yield _image(plots.plaintext(trace), "The response and the input over time")


def _settings(found: Mapping[str, Any]) -> Iterable[str]:
    wire = found["settings"] | {"settings_digest": f"{found['settings']['settings_digest']:08x}"}
    rows = [[name, value, "every frame"] for name, value in wire.items()]
    needless = {*wire, "bandwidth_bits"}
    if wire["cipher"] != "quantized":
        needless.add("alpha")
    for name, value in found["announced_settings"].items():
        if name not in needless:
            rows.append([name, value, "the sensor's diagnostics"])
    yield _element("h2", "Settings seen on the wire")
    yield _table(["Setting", "Value", "Seen in"], rows)
    yield _element("h2", "Sessions")
    yield _element("p", "Each start of the sensor begins a session.")
    header = ["Number", "Cipher", "Start (s)", "Length (s)", "First step", "Frames", "On this page"]
    sessions = sorted(found["sessions"], key=lambda session: -session["frames"])[:_MOST_SESSIONS]
    yield _table(header, sorted(list(session.values()) for session in sessions))
    if len(found["sessions"]) > _MOST_SESSIONS:
        yield _element("p", f"These are the longest of {len(found['sessions'])}.", "note")


def _events(found: Mapping[str, Any]) -> Iterable[str]:
    if not (events := found["events"]):
        return
    rows = [
        [
            _MEANINGS.get(e["message"], e["message"]),
            e["node"],
            e["count"],
            e["time"],
            e["last_time"],
        ]
        for e in events
    ]
    yield _element("h2", "The nodes' warnings")
    yield _table(["Cause", "Node", "Times", "First (s)", "Last (s)"], rows)
    yield _element("p", "A wait at the start that ended by itself is left out.", "note")


def _durations(title: str, deviation: str, rows: Mapping[str, Mapping[str, float] | None]) -> str:
    keys = ("median", "deviation", "p99", "max")
    cells = [[name, *(1e3 * times[key] for key in keys)] for name, times in rows.items() if times]
    return _table([title, "Median", deviation, "99th percentile", "Greatest"], cells)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_element("th", name) for name in header)]
    for row in rows:
        texts = (f"{cell:,}" if type(cell) is int else cell_text(cell) for cell in row)
        lines.append("".join(_element("td", text) for text in texts))
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f'<div class="table"><table>\n{body}</table></div>'


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(render(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(printable(text, 1000))}</{tag}>"
