"""Bags of real frames from the offline loop, for tests that need no ROS."""

import itertools
import struct

import numpy as np
from hand_stepped import HandStepped

from qec_ros.config.kinds import show
from qec_ros.config.node_parameters import SEALED_AWAY
from qec_ros.config.resolve import load_loop
from qec_ros.loop.trace import TraceWriter
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.mcap_writer import Message
from qec_ros.recording.bags.message_types import Topic
from qec_ros.recording.bags.writer import BagWriter

STATES, COMMANDS, DIAGNOSTICS = range(3)
START_NS = 1_700_000_000 * 10**9
TURNAROUND_NS = 300_000
PUBLIC = ("cipher", "key_bits", "bandwidth_bits", "alpha", "state_bounds", "gain_bounds", "rate")
PAD = {"cipher": "pad", "key_source": "bell", "key_error_rate": 0}


def topics(namespace=""):
    return [
        Topic(f"{namespace}/state_ciphertext", message_types.STATE),
        Topic(f"{namespace}/command_ciphertext", message_types.COMMAND),
        Topic(f"{namespace}/diagnostics", message_types.DIAGNOSTICS),
    ]


def status_bytes(values, name="sensor_encryptor", message="running", level=0, hardware_id="/"):
    """Return a `DiagnosticArray` of one status, in CDR."""
    data = bytearray(b"\x00\x01\x00\x00" + bytes(8))

    def number(value):
        data.extend(bytes(-len(data) % 4) + struct.pack("<I", value))

    def texts(*values):
        for value in values:
            number(len(value.encode()) + 1)
            data.extend(value.encode() + b"\0")

    texts("")
    number(1)
    data.append(level)
    texts(name, message, hardware_id)
    number(len(values))
    texts(*itertools.chain(*values.items()))
    return bytes(data)


def loop_messages(steps, trace=None, start_ns=START_NS, before_step=None, said=(), **settings):
    """Yield a run's messages. `before_step(step, state, offline_loop)` may return a new state.

    The cipher is the paper's unless another is given, as that leaves the audit something to find.

    `said` is what the sensor's diagnostics hold beside the first release's public settings.
    """
    loop = load_loop(**{"cipher": "quantized", "seed": 1} | settings)
    offline, rate = HandStepped(loop.settings), loop.settings.rate
    writer = trace and TraceWriter(trace, loop.plant.states, loop.plant.inputs)
    public = {name: show(getattr(loop.settings, name)) for name in PUBLIC} | dict(said)
    if loop.settings.cipher == "sealed":
        public = {name: value for name, value in public.items() if name not in SEALED_AWAY}
    status = status_bytes(public, hardware_id=settings.get("namespace", "/"))
    state = np.array(loop.plant.initial_state)
    for step in range(steps):
        now = start_ns + round(step * 1e9 / rate)
        if step % round(rate) == 0:
            yield Message(DIAGNOSTICS, now, now - 1000, status)
        if before_step and (changed := before_step(step, state, offline)) is not None:
            state = changed
        inputs = offline.step(state.tolist())
        yield Message(STATES, now, now - 1000, offline.state_frame)
        yield Message(COMMANDS, now + TURNAROUND_NS, now + 199_000, offline.command_frame)
        if writer:
            writer.add(step, step / rate, state, inputs)
        state = loop.plant.model.step(state, inputs)
    if writer:
        writer.close()


def write_bag(folder, messages, recorded=None):
    writer, messages = BagWriter(folder, recorded or topics()), iter(messages)
    while batch := list(itertools.islice(messages, 100)):
        writer.write(batch)
    writer.close()
    return folder


def make_run(folder, steps=400, keep=lambda message: True, **settings):
    """Return the bag and the trace of a run."""
    trace = folder.with_suffix(".csv")
    return write_bag(folder, filter(keep, loop_messages(steps, trace, **settings))), trace


def step_of(message):
    """Return a frame's step; -1 for diagnostics."""
    return -1 if message.topic == DIAGNOSTICS else struct.unpack_from("<Q", message.data, 28)[0]
