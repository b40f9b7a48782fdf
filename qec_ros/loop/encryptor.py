"""The sensor's part that makes a frame of a vector."""

from __future__ import annotations

import math
import secrets
from collections.abc import Sequence
from functools import partial

from qec_ros.ciphers import CipherError, SealedLaw, make_encryptor
from qec_ros.ciphers.usable_keys import usable_slots
from qec_ros.config.robot_settings import SensorSettings
from qec_ros.faults import Fault, FaultCounts
from qec_ros.keys.buffer import SensorKeys
from qec_ros.loop.frames import NO_KEY_ID, FrameCodec, FrameHeader
from qec_ros.randomness import random_source


class StateEncryptor:
    """Encrypts each state under the next slot of `keys`, which the caller keeps filled."""

    def __init__(
        self,
        settings: SensorSettings,
        link_key: bytes | None = None,
        faults: FaultCounts | None = None,
        law: SealedLaw | None = None,
        session: int | None = None,
    ) -> None:
        """`session` is drawn at random unless it is given, as it is for a repeatable run."""
        parameters = settings.cipher_parameters
        bits = parameters.key_bits_per_step
        self.keys = SensorKeys(bits, partial(usable_slots, parameters)) if bits else None
        self.faults = faults or FaultCounts()
        self.session = session or secrets.randbits(63) + 1
        self.steps = 0
        self._bounds = parameters.state_bounds
        self._codec = FrameCodec.for_states(parameters, link_key, law)
        self._encryptor = make_encryptor(parameters, random_source(settings.seed, "sensor"), law)

    def step(self, state: Sequence[float], sample_time_ns: int, now_ns: int) -> bytes | None:
        """Return the serialized `StateCiphertext`, or count why there is none.

        A state past its bound saturates. `now_ns` is the system clock.
        """
        for value, bound in zip(state, self._bounds, strict=True):
            if not abs(value) <= bound:
                if not all(map(math.isfinite, state)):
                    self.faults.count(Fault.NOT_FINITE, "a state is not a finite number")
                    return None
                state = self._saturated(state)
                break
        slot = (NO_KEY_ID, 0, b"") if self.keys is None else self.keys.take()
        if slot is None:
            self.faults.count(Fault.NO_KEY, "no key is left, so nothing is sent")
            return None
        key_id, key_slot, key = slot
        header = FrameHeader(key_slot, self.session, self.steps, sample_time_ns, now_ns, key_id)
        try:
            payload = self._encryptor.encrypt(state, key, *self._codec.checked_header(header))
        except CipherError as error:
            self.faults.count(Fault.NOT_ENCRYPTED, str(error))
            return None
        self.steps += 1
        return self._codec.encode(header, payload)

    def _saturated(self, state: Sequence[float]) -> list[float]:
        pairs = list(zip(state, self._bounds, strict=True))
        first = next(i for i, (value, bound) in enumerate(pairs) if abs(value) > bound)
        self.faults.count(Fault.SATURATED, f"state x{first} is outside state_bounds, and saturates")
        return [min(max(value, -bound), bound) for value, bound in pairs]
