"""Check a loop, and seal its law into one private folder for each side. Needs no ROS.

FOLDER/robot holds the loop. FOLDER/controller holds the gain under a mask, and nothing of the
plant. A gain that qec_ros designs by itself is no secret, as anyone can design it again.
For two sites, FOLDER/sensor and FOLDER/actuator take the place of FOLDER/robot.
Each holds its link keys. Start each side with sealed_law:= and its own folder.

example: qec seal config:=my_arm.yaml link_domain:=7 --output law
"""

from __future__ import annotations

import argparse
import shlex
import textwrap

from qec_ros.analysis.check import check_loop
from qec_ros.analysis.sealing import seal_loop
from qec_ros.cli.check_text import secrecy
from qec_ros.cli.common import add_settings, given_settings, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take settings, and the folder to make."""
    parser.add_argument("--output", required=True, metavar="FOLDER", help="a new folder")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Seal the loop, and say how to start its sides."""
    sealing = seal_loop(arguments.output, **given_settings(arguments))
    check = check_loop(sealing.loop, seek_delay=False)
    warnings = check.warnings
    if check.stable is None and not sealing.loop.plant.leader:
        warnings.append("the plant's dynamics are not known, so stability was not checked")
    if sealing.left_out:
        warnings.append(f"neither folder holds {', '.join(sealing.left_out)}")
    warn(*warnings)
    print(textwrap.fill(secrecy(sealing.loop.settings, check), 100))
    print(
        f"Sealed law {sealing.law_id:08x}. Move each folder to its own machine over a channel you "
        "trust, and keep\nthe others from the controller. Then start each side:"
    )
    domain = " link_domain:=7" if sealing.loop.settings.link_domain is None else ""
    for side in sealing.sides:
        if side == "sensor" and "robot" in sealing.sides:
            print("For two sites, start these in place of the robot's side:")
        print(f"  qec run sealed_law:={shlex.quote(str(sealing.folder / side))}{domain}")
    return 0
