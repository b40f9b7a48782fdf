"""Completes the settings of a node that was started on its own.

Designing a gain takes SciPy, which the loop's nodes must not carry, so a short-lived process of
this module does it.
"""

from __future__ import annotations

import json
import signal
import subprocess
import sys
from collections.abc import Mapping

from qec_ros.errors import InputError, RunError
from qec_ros.settings.kinds import show
from qec_ros.settings.node_parameters import Parameters, node_parameters
from qec_ros.settings.table import CONTROLLER, KEY_SOURCE, PLANT, RECORDER, SITES


def resolve_apart(node: str, given: Mapping[str, object]) -> Parameters:
    """Return all the parameters of `node`, given some settings."""
    done = subprocess.run(
        [sys.executable, "-m", __name__, node],
        input=show(dict(given)),
        capture_output=True,
        text=True,
        check=False,
        start_new_session=True,
    )
    if done.returncode:
        error = InputError if done.returncode == InputError.exit_status else RunError
        raise error(done.stderr.strip())
    parameters: Parameters = json.loads(done.stdout)
    return parameters


def _resolve(node: str, given: Mapping[str, object]) -> Parameters:
    from qec_ros.analysis.stability import require_stable
    from qec_ros.settings.load import load_settings
    from qec_ros.settings.resolve import resolve, with_keys
    from qec_ros.settings.sites import for_a_leader

    role = "controller" if node == CONTROLLER else "robot"
    if node != CONTROLLER and (own := load_settings(given).role) in SITES:
        role = own
    settings = load_settings({**given, "role": role})
    if node == KEY_SOURCE:
        settings = with_keys(for_a_leader(settings))
    elif node not in (PLANT, RECORDER):
        loop = resolve(settings)
        if node == CONTROLLER or settings.sealed_law:  # A sealed law's controller has no gain.
            require_stable(loop)
        settings = loop.settings
    return node_parameters(settings, node)


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        print(json.dumps(_resolve(sys.argv[1], json.load(sys.stdin))))
    except InputError as refusal:
        print(refusal, file=sys.stderr)
        sys.exit(refusal.exit_status)
