"""`StateCiphertext` and `CommandCiphertext` as the bytes that DDS and rosbag2 carry (CDR).

The nodes publish and take these bytes as they are, and a bag is read with the same code.
"""

from __future__ import annotations

import hashlib
import heapq
import hmac
import struct
import zlib
from typing import NamedTuple

from qec_ros.ciphers import CIPHERS, CipherParameters, SealedLaw
from qec_ros.ciphers.packing import packed_size
from qec_ros.ciphers.parameters import PAD_BITS
from qec_ros.errors import QecError
from qec_ros.faults import Fault

FORMAT_VERSION = 1
SHORT_WORDS_VERSION = 2
"""That of `sealed` frames whose words are narrower than their check word."""
TAG_BYTES = 16
NO_KEY_ID = bytes(16)

_CDR_LITTLE_ENDIAN = b"\x00\x01"
_ENCAPSULATION = _CDR_LITTLE_ENDIAN + b"\x00\x00"
_FORMAT = struct.Struct("<4BHHI")
_HEADER = struct.Struct("<IQQqq16s")
_LENGTH = struct.Struct("<I")
_HEADER_AT = len(_ENCAPSULATION) + _FORMAT.size
_LENGTH_AT = _HEADER_AT + _HEADER.size
_PAYLOAD_AT = _LENGTH_AT + _LENGTH.size
_NO_TAG = bytes(TAG_BYTES)
_REMEMBERED_STEPS = 1024


class FrameHeader(NamedTuple):
    """The part of a frame's header that says which step it is, in its order on the wire."""

    key_slot: int
    session: int
    step: int
    sample_time_ns: int
    sent_time_ns: int
    key_id: bytes


class FrameError(QecError, ValueError):
    """A frame that must be dropped. `reason` is the counter that it is dropped under."""

    def __init__(self, reason: Fault, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Frame(NamedTuple):
    """The fields of either ciphertext message, in their order on the wire."""

    version: int
    cipher: int
    word_bits: int
    key_bits: int
    states: int
    inputs: int
    settings_digest: int
    key_slot: int
    session: int
    step: int
    sample_time_ns: int
    sent_time_ns: int
    key_id: bytes
    payload: bytes
    tag: bytes


def parse_frame(data: bytes) -> Frame:
    """Read a serialized frame of any loop, without checking its tag or its payload's words."""
    if len(data) < _PAYLOAD_AT + TAG_BYTES or data[:2] != _CDR_LITTLE_ENDIAN:
        raise FrameError(Fault.MALFORMED, "not a ciphertext message in little-endian CDR")
    version, cipher, word_bits, *_ = _FORMAT.unpack_from(data, len(_ENCAPSULATION))
    if version != (expected := _version(cipher, word_bits)):
        raise FrameError(Fault.WRONG_VERSION, f"format version {version}, not {expected}")
    tag_at = _PAYLOAD_AT + _LENGTH.unpack_from(data, _LENGTH_AT)[0]
    if not 0 <= len(data) - tag_at - TAG_BYTES < 4:  # DDS may fill up to a multiple of four.
        raise FrameError(Fault.MALFORMED, "the payload's length does not match the message's")
    return Frame._make(
        (
            *_FORMAT.unpack_from(data, len(_ENCAPSULATION)),
            *_HEADER.unpack_from(data, _HEADER_AT),
            data[_PAYLOAD_AT:tag_at],
            data[tag_at : tag_at + TAG_BYTES],
        )
    )


def _version(cipher: int, word_bits: int) -> int:
    is_short = cipher == CIPHERS.index("sealed") and word_bits < PAD_BITS
    return SHORT_WORDS_VERSION if is_short else FORMAT_VERSION


def frame_size(payload_bits: int) -> int:
    """Return the bytes of a whole serialized message, before DDS adds its own headers."""
    return _PAYLOAD_AT + packed_size(1, payload_bits) + TAG_BYTES


def settings_digest(*values: float) -> int:
    """Return a checksum of settings, which shows when two nodes were configured differently."""
    return zlib.crc32(" ".join(f"{value:.9g}" for value in values).encode())


class SeenSteps:
    """Tells a session's new steps from repeated ones, in any order and in bounded memory."""

    def __init__(self, first: int = 0) -> None:
        self._steps: set[int] = set()
        self._lowest_first: list[int] = []
        self._forgotten = first - 1

    def __contains__(self, step: int) -> bool:
        """A step from before all that are remembered counts as seen."""
        return step in self._steps or step <= self._forgotten

    def add(self, step: int) -> None:
        """Remember a step that was not seen before."""
        self._steps.add(step)
        heapq.heappush(self._lowest_first, step)
        if len(self._steps) > _REMEMBERED_STEPS:
            self._forgotten = heapq.heappop(self._lowest_first)
            self._steps.remove(self._forgotten)


class FrameCodec:
    """Writes and checks the frames of one hop of one loop."""

    def __init__(
        self,
        parameters: CipherParameters,
        payload_bits: int,
        link_key: bytes | None,
        law: SealedLaw | None = None,
    ) -> None:
        """Without a link key, tags are zero."""
        p = parameters
        scales = (*p.gain_bounds, *(p.state_bounds if p.cipher == "pad" else ()))
        self._fields = (
            _version(CIPHERS.index(p.cipher), p.word_bits),
            CIPHERS.index(p.cipher),
            p.word_bits,
            p.key_bits_per_state,
            p.states,
            p.inputs,
            law.identifier if law else settings_digest(*scales),
        )
        self._is_sealed = law is not None
        self._format = _FORMAT.pack(*self._fields)
        self._length = _LENGTH.pack(packed_size(1, payload_bits))
        self._size = frame_size(payload_bits)
        self._mac = hashlib.blake2s(key=link_key, digest_size=TAG_BYTES) if link_key else None

    @classmethod
    def for_states(
        cls,
        parameters: CipherParameters,
        link_key: bytes | None = None,
        law: SealedLaw | None = None,
    ) -> FrameCodec:
        """Return the codec for frames from the sensor to the controller."""
        return cls(parameters, parameters.state_bits, link_key, law)

    @classmethod
    def for_commands(
        cls,
        parameters: CipherParameters,
        link_key: bytes | None = None,
        law: SealedLaw | None = None,
    ) -> FrameCodec:
        """Return the codec for frames from the controller to the actuator."""
        return cls(parameters, parameters.command_bits, link_key, law)

    def checked_header(self, header: FrameHeader) -> tuple[bytes, ...]:
        """Return the last arguments of `encrypt` and `decrypt`: only `sealed` has one."""
        return (_HEADER.pack(*header),) if self._is_sealed else ()

    def encode(self, header: FrameHeader, payload: bytes) -> bytes:
        """Return the serialized frame."""
        body = b"".join((self._format, _HEADER.pack(*header), self._length, payload))
        return b"".join((_ENCAPSULATION, body, self._tag(body)))

    def decode(self, data: bytes) -> tuple[FrameHeader, bytes]:
        """Return the header and payload of an authentic frame, or raise `FrameError`."""
        tag_at = self._size - TAG_BYTES
        if not (
            0 <= len(data) - self._size < 4
            and data.startswith(_CDR_LITTLE_ENDIAN)
            and data.startswith(self._format, len(_ENCAPSULATION))
            and data.startswith(self._length, _LENGTH_AT)
        ):
            raise self._misfit(parse_frame(data))
        if self._mac is not None and not hmac.compare_digest(
            self._tag(data[len(_ENCAPSULATION) : tag_at]), data[tag_at : self._size]
        ):
            raise FrameError(Fault.BAD_TAG, "forged or altered, or the two sides' link keys differ")
        return FrameHeader._make(_HEADER.unpack_from(data, _HEADER_AT)), data[_PAYLOAD_AT:tag_at]

    def _tag(self, body: bytes) -> bytes:
        if self._mac is None:
            return _NO_TAG
        mac = self._mac.copy()
        mac.update(body)
        return mac.digest()

    def _misfit(self, frame: Frame) -> FrameError:
        # The version follows from the other fields, which say more.
        for name, theirs, ours in list(zip(Frame._fields, frame, self._fields, strict=False))[1:]:
            if theirs != ours and name == "settings_digest":
                detail = "its gain_bounds or state_bounds differ"
                if self._is_sealed:
                    detail = f"it is of the sealed law {theirs:08x}, not {ours:08x}"
                return FrameError(Fault.WRONG_SETTINGS, detail)
            if theirs != ours:
                return FrameError(Fault.WRONG_SETTINGS, f"its {name} is {theirs!r}, not {ours}")
        return FrameError(
            Fault.MALFORMED, f"a payload of {len(frame.payload)} bytes is the wrong size"
        )
