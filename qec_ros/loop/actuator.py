"""The actuator's step: a command frame in, an input that is safe to apply out."""

from __future__ import annotations

import math
from typing import NamedTuple

from qec_ros.aliases import keeps_released_names
from qec_ros.ciphers import CipherError, FailedCheck, SealedLaw, make_decryptor
from qec_ros.errors import InputError
from qec_ros.keys.buffer import ActuatorKeys
from qec_ros.keys.supply import BlockPlan
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.frames import FrameError, Hop, Place
from qec_ros.loop.joint_sample import UnusableSample
from qec_ros.settings.table import Settings

_KEEPS_FAILING = 3


class Command(NamedTuple):
    """Finite inputs within `input_limit`, and the times in the frame that they answer."""

    inputs: list[float]
    sample_time_ns: int
    sent_time_ns: int


@keeps_released_names
class Actuator:
    """Decrypts the fresh, authentic frames of one session, each once, with slots of `keys`."""

    def __init__(
        self,
        settings: Settings,
        compensation: Compensation,
        link_key: bytes | None = None,
        faults: FaultCounts | None = None,
        started_ns: int = 0,
        law: SealedLaw | None = None,
    ) -> None:
        """`started_ns` is the system clock now: a frame sent before it is a replay."""
        if settings.input_limit is None or len(settings.input_limit) != settings.inputs:
            raise InputError("input_limit: the actuator needs one for each input")
        parameters = settings.cipher_parameters
        self.keys = None
        if bits := parameters.key_bits_per_step:
            self.keys = ActuatorKeys(bits, 2 * BlockPlan.for_loop(bits, settings.rate).ahead)
        self.faults = faults or FaultCounts()
        self.session: int | None = None
        self.steps = 0
        self._compensation = compensation
        self._hop = Hop.for_commands(parameters, link_key, law)
        self._decryptor = make_decryptor(parameters, law)
        self._is_sealed = law is not None
        self._timeout_ns = settings.timeout * 1e9
        self._max_age_ns = settings.longest_age * 1e9
        if settings.lockstep or settings.use_sim_time:  # The system clock is not the plant's.
            self._max_age_ns = math.inf
        self._oldest_ns = started_ns
        self._last_step = -1
        self._last_sent_ns = started_ns
        self._failures_in_a_row = 0

    def follow(self, session: int) -> None:
        """Accept this session from now on and no other, giving up the keys of the last."""
        self.session = session
        self._last_step = -1
        self._oldest_ns = self._last_sent_ns + 1
        if self.keys is not None:
            self.keys.clear()

    def place_of(self, frame: bytes) -> Place | None:
        """Return the header of an authentic frame of the session, or count why it is not one."""
        try:
            return self._open(frame)[0]
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            return None

    def passes_check(self, frame: bytes) -> bool:
        """Check a `sealed` answer ahead of `step`, which alone spends its key, or count why not."""
        try:
            if self._is_sealed:
                self._decrypt(*self._open(frame))
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            return False
        return True

    def step(self, frame: bytes, now_ns: int) -> Command | None:
        """Return the command to apply, or count why there is none. `now_ns` is the system clock."""
        try:
            place, payload = self._open(frame)
            slot, _, step, sample_ns, sent_ns, key_id = place
            self._check_fresh(step, sent_ns, now_ns)
            feedback = self._decrypt(place, payload)
            if self.keys is not None:
                self.keys.spend(key_id, slot)
            self._compensation.skip(max(step - self._last_step - 1, 0))
            self._last_step, self._last_sent_ns = step, sent_ns
            self._oldest_ns = 0  # The step count takes over, so the clock may be set back.
            inputs = self._compensation.inputs(feedback)
            if not all(map(math.isfinite, inputs)):
                raise FrameError("not_finite", "a decrypted input is not a finite number")
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            return None
        except UnusableSample as error:
            self.faults.count("unusable_joint_state", str(error))
            return None
        self.steps += 1
        limited = self._compensation.limited(inputs)
        if limited != inputs:
            self.faults.count("clamped", "an input is clamped to input_limit")
        return Command(limited, sample_ns, sent_ns)

    def safe_inputs(self) -> list[float]:
        """Return the safe command, finite and within `input_limit`."""
        return self._compensation.limited(self._compensation.safe_inputs())

    @property
    def braking(self) -> str:
        """Why every command is the safe one for now; empty if it is not."""
        return self._compensation.braking

    @property
    def problem(self) -> str:
        """What it means if `sealed` answers keep failing their check; else empty."""
        if not self._is_sealed or self._failures_in_a_row < _KEEPS_FAILING:
            return ""
        return (
            "answers keep failing the check: the controller is not running the sealed law, or the "
            "two ends' keys differ"
        )

    def _open(self, frame: bytes) -> tuple[Place, bytes]:
        place, payload = self._hop.open(frame)
        if place[1] != self.session:
            raise FrameError("other_session", "a frame is not of the sensor's present session")
        return place, payload

    def _check_fresh(self, step: int, sent_ns: int, now_ns: int) -> None:
        # Either of the two makes a frame newer, so that neither a clock that is set back nor a
        # step that a controller has made up shuts out all later frames.
        if step <= self._last_step and sent_ns <= self._last_sent_ns:
            raise FrameError("repeated", "a frame came twice, or after a newer one")
        if now_ns < self._oldest_ns - 1:  # The clock has been set back.
            self._oldest_ns = 0
        age_ns = now_ns - sent_ns
        if sent_ns < self._oldest_ns or not -self._timeout_ns <= age_ns <= self._max_age_ns:
            raise FrameError(
                "stale",
                "a frame is older than link_delay and max_missed_steps allow; if this lasts, the "
                "link is too slow or the sensor's and the actuator's clocks differ",
            )

    def _decrypt(self, place: Place, payload: bytes) -> list[float]:
        key = b"" if self.keys is None else self.keys.peek(key_id=place[5], slot=place[0])
        if key is None:
            raise FrameError("unknown_key", "a frame names a key that is spent or was never held")
        try:
            feedback = self._decryptor.decrypt(payload, key, *self._hop.checked_header(place))
        except CipherError as error:
            self._failures_in_a_row += 1
            if isinstance(error, FailedCheck):
                raise FrameError("failed_check", self.problem or str(error)) from None
            raise FrameError("bad_words", str(error)) from None
        # One wrong pad key in 2^16 decrypts to a sum in range. While keys keep failing, a lone
        # success is more likely that than a recovery.
        suspect = self._failures_in_a_row >= _KEEPS_FAILING and not self._is_sealed
        self._failures_in_a_row = 0
        if suspect:
            raise FrameError("bad_words", "a frame decrypts after several that did not")
        return feedback
