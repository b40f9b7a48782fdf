"""The sentences and figures on the live page. They are shown as text, never as markup."""

from __future__ import annotations

from qec_ros.analysis.traffic import printable
from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.settings.table import ACTUATOR
from qec_ros.watch.link_view import LinkView
from qec_ros.watch.robot_view import RobotView

_SILENCE_NS = 2_000_000_000
_LEAKS = "The words spread out when the robot is off its reference: the motion leaks."
_LISTENERS_LOT = {
    "plain": "Nothing is encrypted: the words are the signals themselves.",
    "ideal": _LEAKS,
    "quantized": _LEAKS,
    "pad": "The words are uniform noise, whatever the robot does. The two hops show the gain.",
    "sealed": "The words are uniform noise, whatever the robot does and whatever the gain is.",
}


def headline(link: LinkView, now_ns: int) -> str:
    """Say which loop this is, or that there is none."""
    if link.layout is None:
        return "Waiting for a loop in this ROS domain and namespace"
    has_stopped = now_ns - link.last_frame_ns > _SILENCE_NS
    return f"The {link.layout.cipher} loop" + (" has stopped" if has_stopped else " is running")


def listeners_lot(link: LinkView) -> str:
    """Say what this cipher shows."""
    if link.layout is None:
        return ""
    scale = "" if link.is_scaled else " The estimate has no unit without the sensor's diagnostics."
    return _LISTENERS_LOT[link.layout.cipher] + scale


def recovery_title(link: LinkView) -> str:
    """Title the plot of the listener's estimate, which a pad leaves with only the truth in it."""
    is_pad = link.layout is not None and link.layout.cipher in PAD_CIPHERS
    return "What they recover, with no key" + (": nothing" if is_pad else "")


def mode(robot: RobotView) -> str:
    """Give the supervisor's mode, with its cause."""
    if (status := robot.statuses.get(ACTUATOR)) is None:
        return "The actuator has not reported."
    cause = status.values.get("cause")
    return printable(f"Mode: {status.values.get('mode')}" + (f" ({cause})" if cause else ""))


def link_figures(link: LinkView, robot: RobotView | None) -> list[str]:
    """Give the round trip and the loss; on the robot's side also the rejections and the key."""
    # The actuator's own timing is the better one, as the watcher runs at the lowest priority.
    round_trip = (robot and robot.figure(ACTUATOR, "round_trip")) or link.round_trip
    loss = link.loss
    figures = [
        "Round trip: " + ("unknown" if round_trip is None else f"{1e3 * round_trip:.1f} ms"),
        "Loss: " + ("unknown" if loss is None else f"{loss:.1%}"),
    ]
    if robot and robot.statuses:
        figures.append(f"Rejected answers: {robot.rejected_answers}")
        if robot.key_seconds is not None and not (link.layout and link.layout.cipher == "plain"):
            figures.append(f"Key in stock: {robot.key_seconds:.1f} s")
    return figures
