"""The actuator's part that makes safe inputs of the controller's answers."""

from __future__ import annotations

import math
from collections import OrderedDict
from itertools import islice
from typing import NamedTuple

from qec_ros.arm.joint_sample import UnusableSample
from qec_ros.arm.shaper import CommandShaper
from qec_ros.ciphers import CipherError, FailedCheck, SealedLaw, make_decryptor
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.errors import InputError
from qec_ros.faults import Fault, FaultCounts
from qec_ros.keys.buffer import ActuatorKeys
from qec_ros.keys.supply import BlockPlan
from qec_ros.loop.frames import FrameCodec, FrameError, FrameHeader

OVERTAKEN = "a frame came twice, or after a newer one"
_KEEPS_FAILING = 3
_MOST_SKIPPED_KEYS = 256


class Answer(NamedTuple):
    """An authentic frame of the live session. `feedback` is its K x, once it is decrypted."""

    header: FrameHeader
    payload: bytes
    feedback: list[float] | None = None


class Command(NamedTuple):
    """Finite inputs within `input_limit`, and the times in the frame that they answer."""

    inputs: list[float]
    sample_time_ns: int
    sent_time_ns: int


class AnswerDecryptor:
    """Decrypts the fresh, authentic frames of one session, each once, with slots of `keys`.

    Attributes:
        session_since_ns: the plant's time at which it began to accept the present `session`.
        steps, unusable: the answers that became commands; those that were in time, and did not.
    """

    def __init__(
        self,
        settings: ActuatorSettings,
        shaper: CommandShaper,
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
            plan = BlockPlan.for_loop(bits, settings.rate, link_delay=settings.link_delay)
            self.keys = ActuatorKeys(bits, 2 * plan.ahead)
        self.faults = faults or FaultCounts()
        self.session: int | None = None
        self.session_since_ns = self.steps = self.unusable = 0
        self._shaper = shaper
        self._codec = FrameCodec.for_commands(parameters, link_key, law)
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
        self._last_header: FrameHeader | None = None
        self._feedback: list[float] = []
        self._skipped_keys: OrderedDict[tuple[bytes, int], bytes] = OrderedDict()

    def follow(self, session: int, plant_ns: int = 0) -> None:
        """Accept this session from now on and no other, giving up the keys of the last."""
        self.session, self.session_since_ns = session, plant_ns
        self._last_step = -1
        self._oldest_ns = self._last_sent_ns + 1
        if self.keys is not None:
            self.keys.clear()
            self._skipped_keys.clear()

    def open(self, frame: bytes) -> Answer | None:
        """Authenticate a frame of the session, or count why it is not one."""
        try:
            header, payload = self._codec.decode(frame)
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            return None
        if header.session != self.session:
            self.faults.count(Fault.OTHER_SESSION, "a frame is not of the sensor's present session")
            return None
        return Answer(header, payload)

    def check(self, answer: Answer) -> Answer | None:
        """Decrypt a `sealed` answer, which proves its header too, or count why that fails.

        No key is spent. The other ciphers have no check, and their answers pass as they are.
        """
        if not self._is_sealed:
            return answer
        header = answer.header
        try:
            key = self._skipped_keys.get((header.key_id, header.key_slot)) or self._key_of(header)
            return Answer(header, answer.payload, self._decrypt(answer, key))
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            return None

    def apply(self, answer: Answer, now_ns: int) -> Command | None:
        """Spend an answer's key and return its command, or count why there is none.

        `now_ns` is the system clock when the frame arrived.
        """
        header = answer.header
        try:
            self._check_fresh(header, now_ns)
            key = self._key_of(header)
            feedback = answer.feedback or self._decrypt(answer, key)
            skipped = max(header.step - self._last_step - 1, 0)
            if self.keys is not None:
                if skipped and self._is_sealed:
                    self._set_aside(self.keys, header)
                self.keys.spend(header.key_id, header.key_slot)
            self._last_header, self._last_step = header, header.step
            self._last_sent_ns = header.sent_time_ns
            self._oldest_ns = 0  # The step count takes over, so the clock may be set back.
        except FrameError as error:
            self.faults.count(error.reason, str(error))
            self.unusable += error.reason not in (Fault.REPEATED, Fault.STALE)
            return None
        self._feedback = feedback
        self._shaper.on_answer(header.sample_time_ns, header.sent_time_ns)
        command = self.command()
        self.steps += command is not None
        self.unusable += command is None
        return command

    def command(self) -> Command | None:
        """Return the command for the latest answer and the arm as it is now, or count why not."""
        if (header := self._last_header) is None:
            return None
        try:
            inputs = self._shaper.inputs(self._feedback)
        except UnusableSample as error:
            self.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
            return None
        if not all(map(math.isfinite, inputs)):
            self.faults.count(Fault.NOT_FINITE, "a decrypted input is not a finite number")
            return None
        limited = self._shaper.limited(inputs)
        if limited != inputs and not self._shaper.hold_reason:
            self.faults.count(Fault.CLAMPED, "an input is clamped to its limit")
        return Command(limited, header.sample_time_ns, header.sent_time_ns)

    def is_overtaken(self, header: FrameHeader) -> bool:
        """Tell whether this frame, or a newer one, has been applied."""
        # Either of the two makes a frame newer, so that neither a clock that is set back nor a
        # step that a controller has made up shuts out all later frames.
        return header.step <= self._last_step and header.sent_time_ns <= self._last_sent_ns

    def safe_inputs(self) -> list[float]:
        """Return the safe command, finite and within `input_limit`."""
        return self._shaper.limited(self._shaper.safe_inputs())

    @property
    def hold_reason(self) -> str:
        """Why every command is the safe one for now; empty if it is not."""
        return self._shaper.hold_reason

    @property
    def problem(self) -> str:
        """What it means if `sealed` answers keep failing their check; else empty."""
        if not self._is_sealed or self._failures_in_a_row < _KEEPS_FAILING:
            return ""
        return (
            "answers keep failing the check: the controller is not running the sealed law, or the "
            "two ends' keys differ"
        )

    def _check_fresh(self, header: FrameHeader, now_ns: int) -> None:
        if self.is_overtaken(header) or header.session != self.session:
            raise FrameError(Fault.REPEATED, OVERTAKEN)
        sent_ns = header.sent_time_ns
        if now_ns < self._oldest_ns - 1:  # The clock has been set back.
            self._oldest_ns = 0
        age_ns = now_ns - sent_ns
        if sent_ns < self._oldest_ns or not -self._timeout_ns <= age_ns <= self._max_age_ns:
            raise FrameError(
                Fault.STALE,
                "a frame is older than link_delay and max_missed_steps allow; if this lasts, the "
                "link is too slow or the sensor's and the actuator's clocks differ",
            )

    def _key_of(self, header: FrameHeader) -> bytes:
        key = b"" if self.keys is None else self.keys.peek(header.key_id, header.key_slot)
        if key is not None:
            return key
        if self.is_overtaken(header):
            raise FrameError(Fault.REPEATED, OVERTAKEN)
        raise FrameError(Fault.UNKNOWN_KEY, "a frame names a key that is spent or was never held")

    def _set_aside(self, keys: ActuatorKeys, header: FrameHeader) -> None:
        """Keep the keys of the steps that were skipped before this one.

        An overtaken `sealed` answer is never applied, but it must pass its check before it counts
        in the link's figures.
        """
        newest = list(islice(keys.before(header.key_id, header.key_slot), _MOST_SKIPPED_KEYS))
        for slot in reversed(newest):
            self._skipped_keys[slot] = keys.peek(*slot) or b""
            if len(self._skipped_keys) > _MOST_SKIPPED_KEYS:
                self._skipped_keys.popitem(last=False)

    def _decrypt(self, answer: Answer, key: bytes) -> list[float]:
        checked = self._codec.checked_header(answer.header)
        try:
            feedback = self._decryptor.decrypt(answer.payload, key, *checked)
        except CipherError as error:
            self._failures_in_a_row += 1
            if isinstance(error, FailedCheck):
                raise FrameError(Fault.FAILED_CHECK, self.problem or str(error)) from None
            raise FrameError(Fault.BAD_WORDS, str(error)) from None
        # One wrong pad key in 2^16 decrypts to a sum in range. While keys keep failing, a lone
        # success is more likely that than a recovery.
        suspect = self._failures_in_a_row >= _KEEPS_FAILING and not self._is_sealed
        self._failures_in_a_row = 0
        if suspect:
            raise FrameError(Fault.BAD_WORDS, "a frame decrypts after several that did not")
        return feedback
