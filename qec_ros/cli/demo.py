"""Run the default loop on ROS 2, and show beside it what the paper's cipher gives away.

It is `qec run duration:=5`, and then the same with config/paper.yaml. Each is recorded into a
temporary folder and audited.
"""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

from qec_ros.analysis.output import text_table
from qec_ros.environment import share_path
from qec_ros.errors import RunError
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.nodes.bringup.processes import require_ros, supervise
from qec_ros.nodes.bringup.run import Run
from qec_ros.recording.audit.attacks import Findings
from qec_ros.recording.audit.verdict import percent
from qec_ros.recording.bags.api import audit_bag

_SECONDS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take nothing: `qec run` is the command with settings."""


def run(arguments: argparse.Namespace) -> int:
    """Run and audit both loops, and compare them."""
    require_ros()
    _say(
        "A motor-driven arm is let go 1 rad from upright, and a controller that sees only "
        "ciphertext brings it back. Each part is a ROS 2 node of its own. First with the default "
        "cipher, sealed:"
    )
    if (ours := _run_and_audit({})) is None:
        return 0
    _say("Now the same arm with the paper's cipher, quantized:")
    if (papers := _run_and_audit({"config": share_path("config/paper.yaml")})) is None:
        return 0
    _say("A listener recorded both links. With no key, but with a model of the arm, they recover:")
    rows = zip(
        ("the motion, up to its sign", "the gain"), *map(_recovered, (ours, papers)), strict=True
    )
    print(text_table(["", "sealed", "quantized"], list(rows)), end="\n\n")
    qec = "qec" if shutil.which("qec") else sys.argv[0]
    print(
        "Try next, with more key errors and shorter words:\n\n"
        f"    {qec} run key_error_rate:=0.03 bandwidth_bits:=24 duration:={_SECONDS}\n\n"
        "docs/tutorial.md goes on from here, in twenty minutes."
    )
    return 0


def _run_and_audit(settings: dict[str, object]) -> Findings | None:
    """Say how the arm did, and return what a listener learns; None after Ctrl-C."""
    with tempfile.TemporaryDirectory() as folder:
        bag, trace = Path(folder, "bag"), Path(folder, "trace.csv")
        outputs = {"duration": _SECONDS, "record": bag, "trace": trace, "log_level": "error"}
        loop_run = Run(make_plan(settings | outputs))
        try:
            supervise(loop_run)
        finally:
            summary = loop_run.finish()
        if loop_run.failure:
            raise RunError(loop_run.failure)
        if loop_run.was_interrupted:
            return None
        print(textwrap.indent(textwrap.fill(summary[0], 84), "    "), end="\n\n", flush=True)
        return audit_bag(bag, trace=trace, plant={"type": "arm"})


def _recovered(findings: Findings) -> list[str]:
    path, gain = findings.trajectory, findings.gain
    errors = (
        path.error if path and findings.readable_share else None,
        gain.error if gain and gain.found else None,
    )
    return ["nothing" if e is None else f"to within {percent(e).lstrip('<')}" for e in errors]


def _say(paragraph: str) -> None:
    print(textwrap.fill(paragraph, 88), end="\n\n", flush=True)
