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

    It makes four estimates:

    - The state's size, from `alpha` and `state_bounds`. A word of the paper's ciphers gives
      y = x / β, for one of few values of β. The state moves smoothly and β does not, so a Kalman
      smoother predicts x from the neighbouring steps, and that picks the likely β. The two are
      repeated in turn.
    - The trajectory, in the same way, with the closed loop as the model. A beam search finds the
      signs. Key errors, missed steps and new set points are learnt as sparse disturbances.
    - The gain, as the key cancels between a word and its answer. With `sealed` a mask stays. With
      short words the audit can't tell whether it does.
    - The paper's N4SID model of the first 400 words, run from the trace's first state.

    With `pad` and `sealed` the state can be read only if a pad is used twice. A sample of
    neighbouring frames is searched for that, and otherwise the estimate is zero.

    An error is ‖estimate − truth‖ / ‖truth‖ over the whole recording, and for N4SID the mean of
    that ratio over the steps. The trajectory gets the better sign for each group of states that
    moves independently, chosen again after a rest or a gap, and every 512 steps. Beside each error
    stands the best guess that uses no ciphertext: zero, half of a state's bound, ¾ of
    `gain_bounds` with the true signs, or the initial state.

    With no gain stated, one is fitted to the trace. It is taken as the truth only if it explains
    the inputs, and is within 2% and five standard deviations of the listener's. None fits an
    arm's efforts, which include its weight, so give `config` for an arm.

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
