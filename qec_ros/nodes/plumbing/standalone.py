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

from qec_ros.config.kinds import show
from qec_ros.config.node_parameters import Parameters
from qec_ros.config.secrecy import missing_folder
from qec_ros.config.table import (
    ACTUATOR,
    CONTROLLER,
    END_SITES,
    GUARD,
    KEY_SOURCE,
    PLANT,
    RECORDER,
    SENSOR,
    Site,
)
from qec_ros.environment import python_command
from qec_ros.errors import InputError, RunError


def resolve_apart(node: str, given: Mapping[str, object]) -> Parameters:
    """Return all the parameters of `node`, given some settings."""
    done = subprocess.run(
        [*python_command(__name__), node],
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
    from qec_ros.config.load import load_settings
    from qec_ros.config.node_shares import node_parameters
    from qec_ros.config.resolve import resolve, with_keys
    from qec_ros.nodes.bringup import start_checks

    stated_site = load_settings(given).site
    site = stated_site if stated_site in END_SITES else Site.ROBOT
    settings = load_settings(
        {**given, "role": str(Site.CONTROLLER if node == CONTROLLER else site)}
    )
    is_on_link = node in (SENSOR, CONTROLLER, ACTUATOR)
    if is_on_link and settings.cipher == "sealed" and settings.sealed_law is None:
        raise missing_folder(settings, settings.site)
    if node == KEY_SOURCE:
        settings = with_keys(settings)
    elif node != RECORDER and not (node == PLANT and settings.state_bounds):
        loop = resolve(settings)
        if node == CONTROLLER or settings.sealed_law:  # A sealed law's controller has no gain.
            require_stable(loop)
        if node in (ACTUATOR, GUARD):
            start_checks.require_known_driver(loop)
        if is_on_link and (stated_site is not Site.ALL or settings.link_domain is not None):
            start_checks.require_private_link(loop)
        settings = loop.settings
    start_checks.require_secret_keys(settings)
    return node_parameters(settings, node)


def main() -> int:
    """Read a node's name from the command line and its settings from standard input."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        print(json.dumps(_resolve(sys.argv[1], json.load(sys.stdin))))
    except InputError as refusal:
        print(refusal, file=sys.stderr)
        return refusal.exit_status
    return 0
