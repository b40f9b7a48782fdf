"""All that the live page knows of one loop, and what it says of that."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.config import values
from qec_ros.config.table import ACTUATOR, SENSOR
from qec_ros.errors import InputError
from qec_ros.faults import FRAME_FAULTS
from qec_ros.loop.account import Account, Result, State
from qec_ros.recording.bags.diagnostics import NodeStatus
from qec_ros.recording.statuses import StatusBoard
from qec_ros.recording.traffic import printable
from qec_ros.recording.watch.link_view import LinkView
from qec_ros.recording.watch.robot_view import RobotView

_LEAKS = "The words spread out when the robot is off its reference: the motion leaks."
_WHAT_SHOWS = {
    "plain": "Nothing is encrypted: the words are the signals themselves.",
    "ideal": _LEAKS,
    "quantized": _LEAKS,
    "pad": "The words are uniform noise, whatever the robot does. The two hops show the gain.",
    "sealed": "The words are uniform noise, whatever the robot does and whatever the gain is.",
}


class LoopView:
    """One run of one namespace's loop.

    Attributes:
        board: its nodes' statuses.
        link: its frames.
        robot: its plaintext; None on the controller's side.
    """

    def __init__(self, began_ns: int, sees_plaintext: bool) -> None:
        self.board = StatusBoard()
        self.link = LinkView(began_ns)
        self.robot = RobotView() if sees_plaintext else None

    def on_status(self, status: NodeStatus, time: float) -> None:
        """Take a status from the loop's namespace, at this time in seconds."""
        self.board.add(status, time)
        if status.node == SENSOR:
            self.link.on_settings(status.values)

    def figures_of(self, node: str) -> Mapping[str, object]:
        """Return those of a node's latest status."""
        return self.board.statuses[node].figures if node in self.board.statuses else {}

    def figures(self, account: Account) -> list[str]:
        """Give the steps, and while the loop runs also its round trip and its stock of key."""
        figures, is_running = [], account.state is State.RUNNING
        round_trip = account.link.round_trip if account.link else self.link.round_trip
        if is_running and round_trip is not None:
            figures.append(f"Round trip: {1e3 * round_trip:.1f} ms")
        if account.steps and sum(account.steps):
            rejected = sum(round(self._number(ACTUATOR, fault.value)) for fault in FRAME_FAULTS)
            figures += [str(account.steps), f"Rejected answers: {rejected}"]
        elif is_running and self.link.loss is not None:
            figures.append(f"Unanswered: {self.link.loss:.1%} of the last steps")
        takes_key = self.figures_of(SENSOR).get("cipher") != "plain"
        if (
            account.state is not State.ENDED
            and takes_key
            and (rate := self._number(SENSOR, "rate"))
        ):
            figures.append(f"Key in stock: {self._number(SENSOR, 'key_steps_left') / rate:.1f} s")
        return figures

    @property
    def what_shows(self) -> str:
        """What this cipher shows to a listener."""
        if (layout := self.link.layout) is None:
            return ""
        unscaled = " The estimate has no unit without the sensor's diagnostics."
        return _WHAT_SHOWS[layout.cipher] + ("" if self.link.is_scaled else unscaled)

    @property
    def recovery_title(self) -> str:
        """That of the plot of the listener's estimate. A pad leaves only the truth in it."""
        is_pad = self.link.layout is not None and self.link.layout.cipher in PAD_CIPHERS
        return "What they recover, with no key" + (": nothing" if is_pad else "")

    def _number(self, node: str, name: str) -> float:
        with suppress(KeyError, InputError):
            return values.number(self.figures_of(node)[name])
        return 0.0


def headline(account: Account) -> str:
    """Return the few words that are read across a room."""
    if account.state is not State.ENDED or account.result is Result.UNKNOWN:
        return account.state.capitalize()
    return f"Ended: {account.result}"


def cause(account: Account) -> str:
    """Return the cause as a sentence."""
    text = printable(account.cause, 500)
    return text and f"{text[:1].upper() if '_' not in text.split()[0] else text[0]}{text[1:]}."
