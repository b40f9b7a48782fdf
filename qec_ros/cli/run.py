"""Run the encrypted loop on ROS 2: the same processes and settings as the launch files.

example: qec run duration:=5 trace:=run.csv
"""

from __future__ import annotations

import argparse

from qec_ros.cli.common import add_settings, given_settings, warn
from qec_ros.errors import RunError
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.nodes.bringup.processes import require_ros, supervise
from qec_ros.nodes.bringup.run import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take settings, and nothing else."""
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the loop, and say how it went."""
    plan = make_plan(given_settings(arguments))
    require_ros()
    warn(*plan.warnings)
    settings = plan.loop.settings
    until = f"for {settings.duration:g} s" if settings.duration else "until Ctrl-C"
    names = ", ".join(process.name for process in plan.processes)
    names += "".join(f", and the {name}'s own loop" for name in plan.companions)
    print(f"Running the {settings.cipher} loop {until}: {names}.", flush=True)
    loop_run = Run(plan)
    try:
        supervise(loop_run)
    finally:
        for line in loop_run.finish():
            print(line)
    if loop_run.failure:
        raise RunError(loop_run.failure)
    return 0
