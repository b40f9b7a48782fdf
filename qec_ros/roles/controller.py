"""The controller's role: applies the gain to ciphertext, with no key to decrypt it."""

from __future__ import annotations

from functools import partial

from qec_ros.ciphers import SealedLaw
from qec_ros.loop.clock import Now
from qec_ros.loop.controller import Controller
from qec_ros.loop.emulation import EmulatedLink
from qec_ros.loop.faults import FaultCounts
from qec_ros.roles.messages import CommandFrame, StateFrame
from qec_ros.roles.role import Role
from qec_ros.roles.status import OK, WARN, Progress, Status
from qec_ros.settings.of_roles import ControllerSettings

_OWN_TIME = 0.001
"""About what the two hops take on one machine. An emulated round trip includes it."""


class ControllerRole(Role):
    """Answers each `StateFrame` with a `CommandFrame`."""

    def __init__(
        self,
        settings: ControllerSettings,
        now: Now,
        state_key: bytes | None = None,
        command_key: bytes | None = None,
        law: SealedLaw | None = None,
        faults: FaultCounts | None = None,
    ) -> None:
        super().__init__(now, faults)
        self.controller = Controller(
            settings, state_key, command_key, self.faults, now.system_ns, law
        )
        # In lockstep the actuator acts the link out, as the plant would wait for a lost frame.
        emulates = settings.emulate_link and not settings.lockstep
        self._link = EmulatedLink(settings) if emulates else None
        self._progress = Progress(period=1.0)  # It is not told the rate.
        self.on(StateFrame, self._answer)

    def _status(self) -> Status:
        """Say whether frames are coming in."""
        steps = self.controller.steps
        if self._progress.has_stopped(steps, self.now.steady_ns):
            return Status(WARN, "waiting for frames from the sensor", {"frames": steps})
        return Status(OK, "running", {"frames": steps})

    def _answer(self, frame: StateFrame) -> None:
        answer = self.controller.step(frame.data, self.now.system_ns, frame.published_ns)
        if answer is None:
            return
        if self._link is None:
            self.send(CommandFrame(answer))
        elif (seconds := self._link.round_trip()) is not None:
            self.wake_after(max(seconds - _OWN_TIME, 0), partial(self.send, CommandFrame(answer)))
