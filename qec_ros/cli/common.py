"""What the commands share: their arguments, and how they print a warning."""

from __future__ import annotations

import argparse
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from qec_ros.config.kinds import show
from qec_ros.config.load import parse_arguments
from qec_ros.config.table import USER_SETTINGS
from qec_ros.recording.trace_file import TraceFile
from qec_ros.recording.traffic import Traffic


def add_settings(parser: argparse.ArgumentParser, names: Sequence[str] | None = None) -> None:
    """Let a command take settings, and list them under its `--help`.

    With `names`, it lists only those, and only by their defaults.
    """
    parser.add_argument("settings", nargs="*", metavar="name:=value", help="see settings below")
    lines = ["settings, with their defaults:"]
    if names:
        defaults = ", ".join(f"{name}:={show(USER_SETTINGS[name].default)}" for name in names)
        lines = ["the main settings, which `qec run --help` describes:"]
        lines.append(textwrap.indent(textwrap.fill(defaults, 76), "  "))
    for name, row in () if names else USER_SETTINGS.items():
        limits = f" ({row.limits})" if row.limits else ""
        lines.append(f"  {name}:={show(row.default)}")
        lines.append(textwrap.indent(textwrap.fill(row.summary + limits, 72), " " * 6))
    parser.epilog = "\n\n".join(filter(None, (parser.epilog, "\n".join(lines))))


def given_settings(arguments: argparse.Namespace) -> dict[str, str]:
    """Return the settings on the command line, as `load_loop` takes them."""
    return parse_arguments(arguments.settings)


def add_bag_arguments(parser: argparse.ArgumentParser, trace_help: str) -> None:
    """Take a bag, which part of it to read, and a trace."""
    parser.add_argument("bag", type=Path, metavar="BAG", help="a rosbag2 folder, or a file in one")
    parser.add_argument("--trace", type=Path, metavar="FILE", help=trace_help)
    parser.add_argument("--namespace", metavar="NAME", help="which loop, if the bag has several")
    parser.add_argument(
        "--session", type=int, metavar="N", help="which start of the sensor, counted from 1"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def given_trace(arguments: argparse.Namespace, traffic: Traffic) -> TraceFile | None:
    """Return the trace, if one is named."""
    layout = traffic.layout
    return (
        TraceFile(arguments.trace, layout.states, traffic.plant_inputs) if arguments.trace else None
    )


def warn(*warnings: str) -> None:
    """Print each warning on a line of its own, on the error output."""
    for warning in warnings:
        print(f"qec: warning: {warning}", file=sys.stderr)
