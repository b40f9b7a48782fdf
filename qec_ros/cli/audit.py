"""Measure what a listener with no key learns from a recording.

The public settings come from the bag. Settings given here override them, and config:=FILE gives
the listener the closed loop too. A trace is used only to score the estimates.

examples: qec audit my_bag
          qec audit my_bag config:=loop.yaml --trace run.csv --plot audit.png
"""

from __future__ import annotations

import argparse
import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
from tqdm import tqdm

from qec_ros.analysis.output import cell_text, new_file, require_new, to_json
from qec_ros.cli.common import add_bag_arguments, add_settings, given_settings, given_trace, warn
from qec_ros.config.load import load_settings
from qec_ros.errors import InputError
from qec_ros.recording.audit.attacks import Audit, Findings
from qec_ros.recording.audit.listener import Stretch
from qec_ros.recording.audit.verdict import table, verdict
from qec_ros.recording.bags.recording import open_traffic


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take a bag, settings, and where the results go."""
    add_bag_arguments(parser, "the run's trace, to score the estimates against")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a new .png, .svg or .pdf")
    parser.add_argument(
        "--estimates", type=Path, metavar="FILE", help="a new CSV file for each frame's estimates"
    )
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Audit the recording. The status is 0 whatever the verdict."""
    settings = given_settings(arguments)
    if "trace" in settings:
        raise InputError(f"trace: to score against it, write --trace {settings['trace']}")
    namespace = arguments.namespace or (
        "namespace" in settings and load_settings(settings).namespace
    )
    estimates = arguments.estimates and require_new(arguments.estimates)
    if arguments.plot:
        from qec_ros.analysis.plots import format_of

        format_of(require_new(arguments.plot))
    traffic = open_traffic(arguments.bag, namespace or None, arguments.session, single=True)
    audit = Audit(traffic, settings, given_trace(arguments, traffic))
    findings = _follow(audit, traffic.chosen[0].frames, estimates)
    if arguments.plot:
        from qec_ros.analysis.plots import save
        from qec_ros.recording.audit.figure import audit_figure

        save(audit_figure(audit), arguments.plot)
    warn(*findings.warnings)
    if arguments.json:
        print(to_json(vars(findings) | {"verdict": verdict(findings)}))
        return 0
    length = f"{findings.frames:,} frames, {cell_text(findings.duration)} s"
    print(f"A listener with no key, on the {findings.cipher} cipher ({length}):\n")
    print(f"{table(findings)}\n\nVerdict:")
    for line in verdict(findings):
        print(textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  "))
    return 0


def _follow(audit: Audit, frames: int, estimates: Path | None) -> Findings:
    """Run the audit, with a progress bar on a terminal, and write the estimates as they come."""
    with ExitStack() as stack:
        bar = tqdm(total=frames, unit=" frames", disable=None, delay=3, leave=False)
        stack.enter_context(bar)
        file: BinaryIO | None = None

        def on_stretch(stretch: Stretch) -> None:
            nonlocal file
            bar.update(len(stretch.steps))
            if estimates is None:
                return
            parts = {"size": stretch.sizes, "x": stretch.states}
            columns = {name: part for name, part in parts.items() if part is not None}
            if file is None:
                file = stack.enter_context(new_file(estimates))
                names = (f"{name}{i}" for name in columns for i in range(stretch.sizes.shape[1]))
                file.write(f"step,time,{','.join(names)}\n".encode())
            rows = np.column_stack((stretch.steps, stretch.times, *columns.values()))
            np.savetxt(file, rows, fmt="%.12g", delimiter=",")

        return audit.run(on_stretch)
