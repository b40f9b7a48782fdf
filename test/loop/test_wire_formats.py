"""Our own readers and writers of CDR, held against ROS's."""

import contextlib
import math

import pytest
from hand_stepped import HandStepped
from hypothesis import given
from hypothesis import strategies as st

from qec_ros.arm.commands import EffortWriter, label_of
from qec_ros.arm.joint_sample import JointStateParser, UnusableSample, stamp_ns
from qec_ros.ciphers import CIPHERS
from qec_ros.config.resolve import load_loop
from qec_ros.environment import share_path
from qec_ros.loop.frames import FORMAT_VERSION, frame_size, parse_frame

serialization = pytest.importorskip("rclpy.serialization")
messages = pytest.importorskip("qec_ros.msg")
JointState = pytest.importorskip("sensor_msgs.msg").JointState
Float64MultiArray = pytest.importorskip("std_msgs.msg").Float64MultiArray

FLOATS = st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=5)
NAMES = st.text("abcé_/", max_size=9)


@pytest.mark.parametrize("cipher", CIPHERS)
@pytest.mark.parametrize("width", [12, 13, 33])
def test_frames_are_the_ros_messages_and_really_packed(cipher, width):
    settings = load_loop(
        config=share_path("config/linear.yaml"),
        cipher=cipher,
        bandwidth_bits=width,
        key_source="bell",
        key_error_rate=0,
    ).settings
    roles = HandStepped(settings, b"s" * 32, b"c" * 32)
    roles.step([0.1, 0.2, 0.3, 0.4])
    word = {"quantized": width, "pad": 61, "sealed": width}.get(cipher, 64)
    check = 61 * (cipher == "sealed")
    for data, kind, bits in (
        (roles.state_frame, messages.StateCiphertext, 4 * word + check),
        (roles.command_frame, messages.CommandCiphertext, 8 * word + check),
    ):
        message, frame = serialization.deserialize_message(data, kind), parse_frame(data)
        assert tuple(kind.get_fields_and_field_types()) == frame._fields
        for name, value in frame._asdict().items():
            assert type(value)(getattr(message, name)) == value
        assert parse_frame(serialization.serialize_message(message)) == frame
        assert (len(message.payload), len(data)) == (
            math.ceil(bits / 8),
            frame_size(bits),
        )
        definition = share_path(f"msg/{kind.__name__}.msg").read_text()
        assert f"uint8 CIPHER_{cipher.upper()}={message.cipher}\n" in definition
        assert (kind.FORMAT_VERSION, kind.SHORT_WORDS_VERSION) == (FORMAT_VERSION, 2)
        assert message.version == (2 if check else 1)


@given(st.text("0123456789", max_size=20), FLOATS.filter(len))
def test_efforts_are_the_ros_message(label, efforts):
    data = EffortWriter(len(efforts)).write(label, efforts)
    message = serialization.deserialize_message(data, Float64MultiArray)
    assert (label_of(message), list(message.data)) == (label, efforts)


def test_joint_states_are_not_misread_as_their_names_change():
    parser = JointStateParser()

    @given(
        st.integers(0, 2**31 * 10**9 - 1),
        NAMES,
        st.lists(NAMES, max_size=4),
        FLOATS,
        FLOATS,
        FLOATS,
    )
    def check(stamp, frame_id, names, position, velocity, effort):
        message = JointState(name=names, position=position, velocity=velocity, effort=effort)
        message.header.frame_id = frame_id
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        data = serialization.serialize_message(message)
        assert stamp_ns(data) == stamp
        expected = (frame_id, *map(tuple, (names, position, velocity, effort)))
        assert parser.parse(data) == parser.parse(data) == expected

    check()


@given(st.binary(max_size=40), st.integers(0, 70))
def test_arbitrary_bytes_never_crash_the_joint_state_parser(junk, at):
    good = serialization.serialize_message(JointState(name=["a"], position=[1.0], velocity=[2.0]))
    parser = JointStateParser()
    for data in (junk, good[:at], good[:at] + junk + good[at + len(junk) :]):
        stamp_ns(data)
        with contextlib.suppress(UnusableSample):
            parser.parse(data)
    assert parser.parse(good).position == (1.0,)
