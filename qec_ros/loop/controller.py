"""The controller's step: a state frame in, a command frame out. It has no key to decrypt with."""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.ciphers import CipherError, SealedLaw, make_evaluator
from qec_ros.errors import InputError
from qec_ros.loop.faults import Fault, FaultCounts
from qec_ros.loop.frames import FrameError, Hop, SeenSteps
from qec_ros.randomness import random_source
from qec_ros.settings.of_roles import ControllerSettings
from qec_ros.settings.values import gain_rows

_REMEMBERED_SESSIONS = 16
_LIVE_NS = 250_000_000


class Controller:
    """Answers each authentic state frame once, in whatever order they come."""

    def __init__(
        self,
        settings: ControllerSettings,
        state_key: bytes | None = None,
        command_key: bytes | None = None,
        faults: FaultCounts | None = None,
        started_ns: int = 0,
        law: SealedLaw | None = None,
    ) -> None:
        """`started_ns` is the system clock now: a frame sent before it is a replay."""
        parameters = law.public_parameters if law else settings.public_parameters
        if parameters is None or (settings.gain is None and law is None):
            raise InputError("gain: the controller needs one, or a sealed law")
        self.faults = faults or FaultCounts()
        self.steps = 0
        self._parameters = parameters
        self._random = random_source(settings.seed, "controller")
        self._states = Hop.for_states(self._parameters, state_key, law)
        self._commands = Hop.for_commands(self._parameters, command_key, law)
        self._answered: dict[int, SeenSteps] = {}
        self._newest_ns = started_ns
        if law:
            self._evaluator = make_evaluator(self._parameters, law)
        else:
            self.set_gain(settings.gain or ())

    def set_gain(self, gain: Sequence[Sequence[float]]) -> None:
        """Use another gain from the next step on, or refuse one outside `gain_bounds`."""
        if self._parameters.cipher == "sealed":
            raise InputError("gain: a sealed law has none to set. A new law is sealed anew")
        rows = gain_rows(gain, self._parameters.states)
        self._evaluator = make_evaluator(self._parameters, rows, self._random)

    def step(self, frame: bytes, *clocks_ns: int) -> bytes | None:
        """Return the serialized `CommandCiphertext`, or count why there is none.

        `clocks_ns` are system clocks now: this machine's, and that of the frame's publisher. A new
        session that agrees with one is live, even if the clock has been set back.
        """
        try:
            place, payload = self._states.open(frame)
            session, step, sent_ns = place.session, place.step, place.sent_time_ns
            answered = self._answered.get(session)
            if answered is None:
                self._check_live(sent_ns, clocks_ns)
                answered = SeenSteps(first=step)
            if step in answered:
                raise FrameError(Fault.REPEATED, "a frame came twice")
            answer = self._evaluator.evaluate(payload)
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            return None
        except CipherError as error:
            self.faults.count(Fault.BAD_WORDS, str(error))
            return None
        answered.add(step)
        self._answered.pop(session, None)
        self._answered[session] = answered
        if len(self._answered) > _REMEMBERED_SESSIONS:
            del self._answered[next(iter(self._answered))]
        self._newest_ns = sent_ns
        self.steps += 1
        return self._commands.seal(place, answer)

    def _check_live(self, sent_ns: int, clocks_ns: Sequence[int]) -> None:
        if sent_ns < self._newest_ns and all(abs(ns - sent_ns) > _LIVE_NS for ns in clocks_ns):
            why = "a frame from before this controller started, or from an ended session"
            raise FrameError(Fault.REPLAYED, why)
