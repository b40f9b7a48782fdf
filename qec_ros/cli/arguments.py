"""The `name:=value` settings that commands share with the launch files."""

from __future__ import annotations

import argparse
import textwrap

from qec_ros.settings.kinds import show
from qec_ros.settings.load import parse_arguments
from qec_ros.settings.table import USER_SETTINGS


def add_settings(parser: argparse.ArgumentParser) -> None:
    """Let a command take settings, and list them under its `--help`."""
    parser.add_argument("settings", nargs="*", metavar="name:=value", help="see settings below")
    lines = ["settings, with their defaults:"]
    for name, row in USER_SETTINGS.items():
        limits = f" ({row.limits})" if row.limits else ""
        lines.append(f"  {name}:={show(row.default)}")
        lines.append(textwrap.indent(textwrap.fill(row.summary + limits, 72), " " * 6))
    parser.epilog = "\n\n".join(filter(None, (parser.epilog, "\n".join(lines))))


def given_settings(arguments: argparse.Namespace) -> dict[str, str]:
    """Return the settings on the command line, as `load_loop` takes them."""
    return parse_arguments(arguments.settings)
