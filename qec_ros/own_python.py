"""Starts a function of this package in a new process."""

from __future__ import annotations

import sys


def python_command(module: str, function: str = "main") -> tuple[str, ...]:
    """Return the command that calls a function, and exits with its result.

    `python -m` would let a folder named qec_ros in the working directory take over.
    """
    program = (
        "import sys; sys.path = [folder for folder in sys.path if folder]; "
        f"from {module} import {function} as main; sys.exit(main())"
    )
    return sys.executable, "-c", program
