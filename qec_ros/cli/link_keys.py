"""Make the keys that authenticate the link between a robot and a controller on two machines.

Copy the folder to both machines over a channel you trust, and start each side with
link_keys:=FOLDER. The keys tag frames; they can't decrypt anything.
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from qec_ros.errors import InputError
from qec_ros.keys.link_keys import write_link_keys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take the folder to make."""
    parser.add_argument("folder", type=Path, help="a new folder for the keys")


def run(arguments: argparse.Namespace) -> int:
    """Make the folder, unless it exists."""
    folder = arguments.folder.expanduser().absolute()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(folder) or not write_link_keys(folder):
            raise InputError(f"{folder} exists already, and is never overwritten")
    except OSError as error:
        raise InputError(f"{folder} can't be made: {error.strerror}") from None
    print(f"Made {folder}. Copy it to both machines, and start each with link_keys:=FOLDER.")
    return 0
