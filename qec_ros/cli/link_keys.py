"""Make the keys that authenticate the link between a robot and a controller on two machines.

Copy the folder to both machines over a channel you trust, and start each side with
link_keys:=FOLDER. The keys tag frames; they can't decrypt anything.
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from qec_ros.errors import InputError
from qec_ros.keys.link_keys import write_link_keys, write_site_keys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take the folder to make."""
    parser.add_argument("folder", type=Path, help="a new folder for the keys")
    parser.add_argument(
        "--sites",
        action="store_true",
        help="for a sensor and an actuator at two sites: a folder for each of the three sides",
    )


def run(arguments: argparse.Namespace) -> int:
    """Make the folder, unless it exists."""
    folder = arguments.folder.expanduser().absolute()
    write = write_site_keys if arguments.sites else write_link_keys
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(folder) or not write(folder):
            raise InputError(f"{folder} exists already, and is never overwritten")
    except OSError as error:
        raise InputError(f"{folder} can't be made: {error.strerror}") from None
    where = "each folder in it to its own side" if arguments.sites else "it to both machines"
    print(f"Made {folder}. Copy {where}, and start each with link_keys:=FOLDER.")
    return 0
