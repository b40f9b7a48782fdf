"""Say what a loop will do, before it moves. Needs no ROS.

An unstable loop gets its figures too, and then status 2, unless allow_unstable:=true.

example: qec check key_error_rate:=0.02 bandwidth_bits:=24 key_link_rate:=15000
"""

from __future__ import annotations

import argparse
from pathlib import Path

from qec_ros.analysis.check import check_loop
from qec_ros.analysis.longest_delay import is_quick_to_seek
from qec_ros.analysis.output import to_json
from qec_ros.analysis.stability import refuse_unstable
from qec_ros.cli.check_text import in_words
from qec_ros.cli.common import add_settings, given_settings
from qec_ros.config.resolve import read_loop
from qec_ros.config.sealed_law import is_blind_controller
from qec_ros.config.table import Settings
from qec_ros.keys.sealed_folder import read_side


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take settings, and what to print."""
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument(
        "--longest-delay",
        action="store_true",
        help="seek the longest link_delay even if that takes many seconds",
    )
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the figures, and then refuse the loop if it is unstable."""
    loop = read_loop(given_settings(arguments))
    if is_blind_controller(loop.settings):
        print(_of_folder(loop.settings, arguments.json))
        return 0
    seeks_delay = arguments.longest_delay or is_quick_to_seek(loop)
    check = check_loop(loop, seek_delay=seeks_delay)
    print(to_json(check) if arguments.json else in_words(loop, check, seeks_delay), flush=True)
    refuse_unstable(loop, check.instability)
    return 0


def _of_folder(settings: Settings, as_json: bool) -> str:
    law = read_side(Path(settings.sealed_law or "")).law
    law_id = f"{law.identifier:08x}"
    if as_json:
        return to_json(
            {"cipher": "sealed", "law_id": law_id, "states": law.states, "inputs": law.inputs}
        )
    return (
        f"The controller's folder of the sealed law {law_id} is whole. Its gain is {law.inputs} by "
        f"{law.states}, and\nmasked, so the loop can be checked only with the robot's folder."
    )
