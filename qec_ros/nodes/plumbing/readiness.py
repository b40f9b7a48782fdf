"""The `loop_ready` topic: true while a state would be answered with a command."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import Bool

from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.host import Host

_RECORDER_PATIENCE = 15.0


class Readiness:
    """Joins what the key exchange knows with who listens to the sensor's frames."""

    def __init__(self, host: Host, frames: Any, key_problem: Callable[[], str]) -> None:
        self.ever = False
        """Whether the loop has been ready at any time."""
        self._frames = frames
        self._key_problem = key_problem
        self._ready: bool | None = None
        self._recording = False
        self._recorder_deadline = 0.0
        self._publisher = host.node.create_publisher(Bool, topics.LOOP_READY, topics.LATCHED)
        if host.settings.wait_for_recorder and host.run_folder is not None:
            self._recorder_deadline = time.monotonic() + _RECORDER_PATIENCE
            host.spinner.subscribe(Bool, topics.RECORDER_READY, self._hear_recorder, topics.LATCHED)

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing."""
        listeners = self._frames.get_subscription_count()
        if problem := self._key_problem():
            return problem
        if not listeners:
            return "waiting for the controller"
        if not self.ever and time.monotonic() < self._recorder_deadline:
            return "" if self._recording and listeners > 1 else "waiting for the recorder"
        return ""

    def update(self) -> None:
        """Publish, if the answer has changed."""
        ready = not self.problem
        self.ever |= ready
        if ready != self._ready:
            self._ready = ready
            self._publisher.publish(Bool(data=ready))

    def _hear_recorder(self, message: Any, _: object) -> None:
        self._recording = message.data
