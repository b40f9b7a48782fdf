"""Run the paper's loop on ROS 2 for five seconds, and say what happened and what the link saw.

It is `qec run duration:=5`, recorded into a temporary folder and then audited.
"""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

from qec_ros.analysis.audit.attacks import Findings
from qec_ros.bags.api import audit_bag
from qec_ros.bringup.plan import make_plan
from qec_ros.bringup.run import Run
from qec_ros.bringup.supervisor import require_ros, supervise
from qec_ros.errors import RunError
from qec_ros.settings.table import Settings

_SECONDS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take nothing: `qec run` is the command with settings."""


def run(arguments: argparse.Namespace) -> int:
    """Run, audit, and print three paragraphs."""
    require_ros()
    _say(
        "Running the paper's loop: a motor-driven arm is let go 1 rad from upright, and a "
        "controller that sees only ciphertext brings it back. Each part is a ROS 2 node of its own."
    )
    with tempfile.TemporaryDirectory() as folder:
        bag, trace = Path(folder, "bag"), Path(folder, "trace.csv")
        plan = make_plan(
            {"duration": _SECONDS, "record": bag, "trace": trace, "log_level": "error"}
        )
        loop_run = Run(plan)
        try:
            supervise(loop_run)
        finally:
            summary = loop_run.finish()
        if loop_run.failure:
            raise RunError(loop_run.failure)
        if loop_run.was_interrupted:
            return 0
        findings = audit_bag(bag, trace=trace, plant={"type": "arm"})
    _say(_of_the_arm(summary[0], plan.loop.settings))
    _say(_of_the_link(findings))
    qec = "qec" if shutil.which("qec") else sys.argv[0]
    print(
        "Try next, with our own cipher, which hides the motion:\n\n"
        f"    {qec} run cipher:=sealed duration:={_SECONDS}\n\n"
        "docs/tutorial.md goes on from here, in twenty minutes."
    )
    return 0


def _of_the_arm(settling: str, settings: Settings) -> str:
    return (
        f"{settling} That was despite key errors: as in the paper, {settings.key_error_rate:.0%} "
        "of the key bits differed between the sensor and the actuator."
    )


def _of_the_link(findings: Findings) -> str:
    text = f"The link saw {findings.frames} encrypted states and their answers, and no key."
    if findings.trajectory and findings.trajectory.error is not None:
        text += (
            " But the paper's cipher leaks. From those frames and a model of the arm, a listener "
            f"recovered this run's motion, up to its sign, with an error of "
            f"{findings.trajectory.error:.1%}."
        )
    return text


def _say(paragraph: str) -> None:
    print(textwrap.fill(paragraph, 88), end="\n\n", flush=True)
