"""The latest status of each of a loop's nodes, as a listener to the diagnostics has them."""

from __future__ import annotations

from qec_ros.loop.account import SILENCE, Account, State, account_of
from qec_ros.loop.role import Status
from qec_ros.recording.bags.diagnostics import NodeStatus

_MOST_NODES = 32


class StatusBoard:
    """Holds one run's. Times are in seconds, on any one clock.

    Attributes:
        statuses: by the node's name.
        last_time: when the latest came.
    """

    def __init__(self) -> None:
        self.statuses: dict[str, Status] = {}
        self.last_time = 0.0
        self._times: dict[str, float] = {}

    def add(self, status: NodeStatus, time: float) -> None:
        """Take a status."""
        if status.node in self.statuses or len(self.statuses) < _MOST_NODES:
            self.statuses[status.node] = Status(
                bytes([status.level]), status.message, status.values
            )
            self._times[status.node] = self.last_time = time

    def account(self, time: float) -> Account:
        """Return the run's, as it stands at this time."""
        return account_of(self.statuses, {node: time - then for node, then in self._times.items()})

    def is_of_a_later_run(self, status: NodeStatus, time: float) -> bool:
        """Tell a new run's first status from a word of this one's that comes after its end."""
        if "ended" in status.values or self.account(time).state is not State.ENDED:
            return False
        before = self.statuses.get(status.node)
        return time - self.last_time > SILENCE or (before is not None and "ended" in before.figures)
