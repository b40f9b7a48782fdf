"""Turn a recording into one self-contained HTML page: the result, the link, and what leaks.

example: qec report my_bag --trace run.csv --output report.html
"""

from __future__ import annotations

import argparse
from pathlib import Path

from qec_ros.analysis.output import require_new, to_json, write_new
from qec_ros.cli.common import add_bag_arguments, given_trace, warn
from qec_ros.errors import InputError
from qec_ros.recording.audit.trace_match import check_trace
from qec_ros.recording.bags.recording import open_traffic
from qec_ros.recording.report.measure import Measured


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take a bag, and where the page goes."""
    parser.add_argument("--output", type=Path, metavar="FILE.html", help="the page: a new file")
    add_bag_arguments(parser, "the run's trace, to add the plant's response in plaintext")


def run(arguments: argparse.Namespace) -> int:
    """Measure the recording, and write the page."""
    if not (arguments.output or arguments.json):
        raise InputError("--output: name the HTML file to write, or ask for --json")
    output = arguments.output and require_new(arguments.output)
    traffic = open_traffic(arguments.bag, arguments.namespace, arguments.session)
    trace = given_trace(arguments, traffic)
    if trace and (reason := check_trace(trace, traffic)):
        traffic.warnings.append(f"the trace can't be checked to be of this run, as {reason}")
    warn(*traffic.warnings)
    measured = Measured(traffic)
    if output:
        from qec_ros.recording.report.page import make_page, result_in_words, summary

        write_new(output, make_page(measured, trace))
        if not arguments.json:
            found = measured.figures()
            print(result_in_words(found), summary(found), f"Wrote {arguments.output}.", sep="\n")
    if arguments.json:
        print(to_json(measured.figures()))
    return 0
