"""The files that only the robot's nodes have: an end's secrets, the trace and the score."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from qec_ros.config.table import END_SITES
from qec_ros.control.description import SignalNames
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.keys.link_keys import (
    SITE_HOP,
    read_link_key,
    shared_secret,
    write_site_keys,
)
from qec_ros.loop.scorecard import Outcome
from qec_ros.loop.trace import TraceWriter
from qec_ros.nodes.plumbing.node_process import NodeProcess


def end_secrets(host: NodeProcess, hop: str) -> EndSecrets:
    """Return the secrets of the sensor or the actuator, whose link key is that of `hop`."""
    site_key, run_secret = _site_key(host), None
    if host.settings.cipher == "pad" and not site_key:
        run_secret = shared_secret((host.run_folder or host.shared_folder).path / "mixing")
    name, law = host.node.get_namespace(), host.sealed_law("robot")
    return EndSecrets(name, host.link_key(hop), law, site_key, run_secret)


def _site_key(host: NodeProcess) -> bytes | None:
    """Return the key of the exchange between two sites; None if both ends are here."""
    settings = host.settings
    if settings.site not in END_SITES:
        return None
    if settings.link_keys is not None:
        return read_link_key(Path(settings.link_keys), SITE_HOP)
    write_site_keys(folder := host.shared_folder.path / "sites")
    return read_link_key(folder / settings.site, SITE_HOP)


def open_trace_file(
    host: NodeProcess, states: int, inputs: int, words: int = 0, names: SignalNames | None = None
) -> TraceWriter | None:
    """Start the `trace` file, if one is wanted. A respawned node starts NAME-2, and so on."""
    if host.settings.trace is None:
        return None
    path = first = Path(host.settings.trace)
    number = 1
    while host.run_folder is not None and path.exists():
        number += 1
        path = first.with_stem(f"{first.stem}-{number}")
    return host.cleanup.enter_context(closing(TraceWriter(path, states, inputs, words, names)))


def leave_outcome(host: NodeProcess, outcome: Callable[[], Outcome]) -> None:
    """At the end, leave the score for whatever started this node."""

    def save(file: Path) -> None:
        with suppress(OSError):  # The disk may be full, which is then what has ended the run.
            outcome().save(file)

    if host.run_folder is not None:
        host.cleanup.callback(save, host.run_folder.outcome_file)
