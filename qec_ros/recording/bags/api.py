"""Reading and auditing a bag from Python."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from qec_ros.recording.audit.attacks import Audit, Findings
from qec_ros.recording.bags.recording import open_traffic
from qec_ros.recording.trace_file import TraceFile
from qec_ros.recording.traffic import Traffic


def read_bag(
    bag: str | PathLike[str], *, namespace: str | None = None, session: int | None = None
) -> Traffic:
    """Open the encrypted traffic in a recording. It needs no ROS.

    Args:
        bag: a rosbag2 folder, or a file in one.
        namespace: which loop, if the bag has several.
        session: which start of the sensor, counted from 1. None takes the longest, and all others
            with the same settings.

    Returns:
        The traffic, whose `batches()` gives the frames as NumPy arrays.

    Raises:
        InputError: the bag can't be read, holds no ciphertext, or lacks that loop or session.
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
    """Measure what a listener with no key learns from a recording, as `qec audit` does.

    Args:
        bag: a rosbag2 folder, or a file in one.
        trace: the run's trace. It is used only to score the estimates.
        namespace: which loop, if the bag has several.
        session: which start of the sensor, counted from 1. None takes the longest.
        **settings: what the listener knows beside the bag, such as `config`. See `load_loop`.

    Returns:
        The estimates of the state's size, the trajectory and the gain, with their errors.

    Raises:
        InputError: the bag or the trace can't be read, or they or the settings are of another run.
    """
    traffic = open_traffic(Path(bag), namespace, session, single=True)
    layout = traffic.layout
    truth = None if trace is None else TraceFile(Path(trace), layout.states, traffic.plant_inputs)
    return Audit(traffic, settings, truth).run()
