"""Whether a state would be answered with a command, which the sensor tells a simulated plant."""

from __future__ import annotations

from collections.abc import Callable

from qec_ros.loop.messages import KeyReceipt, LinkPeers, LoopReady, RecorderReady, SiteReceipt
from qec_ros.loop.role import Role

_RECORDER_PATIENCE_NS = 15_000_000_000
_CHECK_PERIOD = 0.25


class Readiness:
    """Joins what the key exchange knows with who listens to the sensor's frames.

    Attributes:
        ever: whether the loop has been ready at any time.
    """

    def __init__(self, role: Role, key_problem: Callable[[], str], awaits_recorder: bool) -> None:
        self.ever = False
        self._role = role
        self._key_problem = key_problem
        self._is_ready: bool | None = None
        self._listeners = 0
        self._is_recorded = False
        self._recorder_deadline_ns = role.now.steady_ns
        if awaits_recorder:
            self._recorder_deadline_ns += _RECORDER_PATIENCE_NS
            role.on(RecorderReady, self._on_recorder_ready)
        role.on(LinkPeers, self._on_peers)
        for kind in filter(role.takes, (KeyReceipt, SiteReceipt)):
            role.on(kind, lambda _: self.update())
        role.wake_after(0, self.update)

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing."""
        if problem := self._key_problem():
            return problem
        if not self._listeners:
            return "waiting for the controller"
        if not self.ever and self._role.now.steady_ns < self._recorder_deadline_ns:
            return "" if self._is_recorded and self._listeners > 1 else "waiting for the recorder"
        return ""

    def update(self) -> None:
        """Send `LoopReady`, if the answer has changed."""
        self._role.wake_after(_CHECK_PERIOD, self.update)
        is_ready = not self.problem
        self.ever |= is_ready
        if is_ready != self._is_ready:
            self._is_ready = is_ready
            self._role.send(LoopReady(is_ready))

    def _on_peers(self, peers: LinkPeers) -> None:
        self._listeners = peers.connected

    def _on_recorder_ready(self, recorder: RecorderReady) -> None:
        self._is_recorded = recorder.is_ready
