"""The `qec` command. It exits with 0 when it worked, 1 when the run failed, 2 on refused input."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

import qec_ros
from qec_ros.errors import QecError, unknown_name

COMMANDS = {
    "demo": "run the default loop, and show beside it what the paper's cipher gives away",
    "run": "run the loop on ROS 2, as the launch files do",
    "check": "say what a loop will do, before it moves",
    "design": "find the least bandwidth for an error budget",
    "simulate": "run the loop offline, or sweep a setting over many runs",
    "reproduce": "make the figures and tables of the paper's simulation section",
    "watch": "serve a live page about a running loop",
    "report": "turn a recording into one HTML page",
    "audit": "measure what a listener with no key learns from a recording",
    "link-keys": "make the keys that authenticate the link between two machines",
    "seal": "split a loop into one private folder for each machine",
    "bench": "measure the loop's speed against unencrypted and encrypted rivals",
}
"""Each is a module here, with `add_arguments(parser)` and `run(arguments) -> exit status`."""

_INTERRUPTED = 130


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and turn expected failures into a message and an exit status."""
    words = list(sys.argv[1:] if words is None else words)
    # NumPy's threads spin while they wait. They would take the cores from a running loop, and on a
    # busy machine they make the analysis several times slower. This must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every terminal can show a degree sign.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(words)
    except QecError as error:
        print(f"qec: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"qec: {error}", file=sys.stderr)
        return 1


def _dispatch(words: list[str]) -> int:
    if not words or words[0].startswith("-"):
        overview = _overview()
        overview.parse_args(words)
        overview.print_help(sys.stderr)
        return 2
    name = words[0]
    if name not in COMMANDS:
        raise unknown_name("command", name, COMMANDS)
    command = importlib.import_module(f"qec_ros.cli.{name.replace('-', '_')}")
    parser = argparse.ArgumentParser(
        prog=f"qec {name}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    return int(command.run(parser.parse_intermixed_args(words[1:])))


def _overview() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qec",
        usage="qec COMMAND [--help] ...",
        description=qec_ros.__doc__,
        epilog="commands:\n" + "\n".join(f"  {name:<10} {does}" for name, does in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"qec_ros {qec_ros.__version__}")
    return parser


if __name__ == "__main__":
    sys.exit(main())
