"""The arguments that the commands which read a bag share."""

from __future__ import annotations

import argparse
from pathlib import Path

from qec_ros.analysis.trace_file import TraceFile
from qec_ros.analysis.traffic import Traffic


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
    return TraceFile(arguments.trace, layout.states, layout.inputs) if arguments.trace else None
