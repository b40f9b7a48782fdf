"""The controller: multiplies ciphertext by the matrix, and has no key to decrypt it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from qec_ros.ciphers import CipherError, SealedLaw, make_evaluator
from qec_ros.clock import Now
from qec_ros.config.role_settings import ControllerSettings
from qec_ros.config.values import gain_rows
from qec_ros.errors import InputError
from qec_ros.faults import Fault, FaultCounts
from qec_ros.loop.emulation import EmulatedLink
from qec_ros.loop.frames import FrameCodec, FrameError, FrameHeader, SeenSteps
from qec_ros.loop.messages import CommandFrame, StateFrame
from qec_ros.loop.role import OK, WARN, Progress, Role, Status
from qec_ros.randomness import random_source

_REMEMBERED_SESSIONS = 16
_LIVE_NS = 250_000_000
_OWN_TIME = 0.001
"""About what the two hops take on one machine. An emulated round trip includes it."""


class Controller(Role):
    """Answers each authentic `StateFrame` once with a `CommandFrame`, in whatever order they come.

    A frame that was sent before `now` is a replay.
    """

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
        parameters = law.public_parameters if law else settings.public_parameters
        if parameters is None or (settings.gain is None and law is None):
            raise InputError("gain: the controller needs one, or a sealed law")
        self.steps = 0
        self._parameters = parameters
        self._random = random_source(settings.seed, "controller")
        self._states = FrameCodec.for_states(parameters, state_key, law)
        self._commands = FrameCodec.for_commands(parameters, command_key, law)
        self._answered: dict[int, SeenSteps] = {}
        self._newest_ns = now.system_ns
        if law:
            self._evaluator = make_evaluator(parameters, law)
        else:
            self.set_gain(settings.gain or ())
        # In lockstep the actuator emulates the link, as the plant would wait for a lost frame.
        emulates = settings.emulate_link and not settings.lockstep
        self._link = EmulatedLink(settings) if emulates else None
        self._progress = Progress(period=1.0)  # It is not told the rate.
        self.on(StateFrame, self._on_frame)

    def set_gain(self, gain: Sequence[Sequence[float]]) -> None:
        """Use another gain from the next step on, or refuse one outside `gain_bounds`."""
        if self._parameters.cipher == "sealed":
            raise InputError("gain: a sealed law has none to set. A new law is sealed anew")
        rows = gain_rows(gain, self._parameters.states)
        self._evaluator = make_evaluator(self._parameters, rows, self._random)

    def _status(self) -> Status:
        """Say whether frames are coming in."""
        if self._progress.has_stopped(self.steps, self.now.steady_ns):
            return Status(WARN, "waiting for frames from the sensor", {"frames": self.steps})
        return Status(OK, "running", {"frames": self.steps})

    def _on_frame(self, frame: StateFrame) -> None:
        try:
            header, payload = self._states.decode(frame.data)
            answered = self._answered.get(header.session)
            if answered is None:
                self._check_live(header.sent_time_ns, frame.published_ns)
                answered = SeenSteps(first=header.step)
            if header.step in answered:
                raise FrameError(Fault.REPEATED, "a frame came twice")
            answer = CommandFrame(self._commands.encode(header, self._evaluator.evaluate(payload)))
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            return
        except CipherError as error:
            self.faults.count(Fault.BAD_WORDS, str(error))
            return
        if self._link is None:
            self.send(answer)
        elif (seconds := self._link.round_trip()) is not None:
            self.wake_after(max(seconds - _OWN_TIME, 0), partial(self.send, answer))
        self._remember(header, answered)

    def _remember(self, header: FrameHeader, answered: SeenSteps) -> None:
        answered.add(header.step)
        self._answered.pop(header.session, None)  # So that the oldest session is the first.
        self._answered[header.session] = answered
        if len(self._answered) > _REMEMBERED_SESSIONS:
            del self._answered[next(iter(self._answered))]
        self._newest_ns = header.sent_time_ns
        self.steps += 1

    def _check_live(self, sent_ns: int, published_ns: int) -> None:
        """A new session that agrees with our clock or its publisher's is live, however old."""
        clocks_ns = self.now.system_ns, published_ns
        if sent_ns < self._newest_ns and all(abs(ns - sent_ns) > _LIVE_NS for ns in clocks_ns):
            why = "a frame from before this controller started, or from an ended session"
            raise FrameError(Fault.REPLAYED, why)
