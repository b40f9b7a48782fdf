"""Reading and auditing a bag from Python."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from qec_ros.analysis.audit.attacks import Audit, Findings
from qec_ros.analysis.trace_file import TraceFile
from qec_ros.analysis.traffic import Traffic
from qec_ros.bags.recording import open_traffic


def read_bag(
    bag: str | PathLike[str], *, namespace: str | None = None, session: int | None = None
) -> Traffic:
    """Return a loop's recorded frames, which `Traffic.batches` gives as NumPy arrays.

    `namespace` picks a loop where there are several, and `session` a start of its sensor, from 1.
    """
    return open_traffic(Path(bag), namespace, session)


def audit_bag(
    bag: str | PathLike[str],
    *,
    trace: str | PathLike[str] | None = None,
    namespace: str | None = None,
    session: int | None = None,
    **settings: object,
) -> Findings:
    """Return what a listener with no key learns from a bag, as `qec audit` does.

    `trace` is used only to score the estimates. `settings` are what the listener knows beside the
    bag, such as `config`.
    """
    traffic = open_traffic(Path(bag), namespace, session, single=True)
    layout = traffic.layout
    truth = None if trace is None else TraceFile(Path(trace), layout.states, layout.inputs)
    return Audit(traffic, settings, truth).run()
