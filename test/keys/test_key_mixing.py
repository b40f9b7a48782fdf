"""No pad is used twice, even if the key manager hands out the same keys again."""

from dataclasses import replace

import pytest
from offline_rig import EQUAL_KEYS, listen

from qec_ros import load_loop
from qec_ros.ciphers.fixed_point import ONE_SCALE
from qec_ros.ciphers.packing import unpack
from qec_ros.ciphers.pad import P
from qec_ros.config.table import ACTUATOR, SENSOR
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.frames import parse_frame
from qec_ros.loop.messages import StateFrame
from qec_ros.recording.audit.words import _numerator
from qec_ros.sim.runner import Runner


def shared_pads(cipher):
    """Run one law twice on the same keys, and count the steps that Euclid's algorithm opens."""
    runs = []
    for session, angle in enumerate((0.01, 0.02)):
        runner = Runner(load_loop(cipher=cipher, initial_state=[angle, 0, 0], **EQUAL_KEYS))
        for _ in range(session):  # With one seed, only a restart gives another session.
            runner.start(SENSOR)
        frames = listen(runner, StateFrame)
        runner.run(0.5)
        runs.append([parse_frame(frame.data) for frame in frames][:30])
    assert [(f.key_id, f.key_slot) for f in runs[0]] == [(f.key_id, f.key_slot) for f in runs[1]]
    words = ([unpack(f.payload, len(f.payload) * 8 // 61, 61)[0] for f in run] for run in runs)
    limit = ONE_SCALE[cipher].state_limit // 50
    return sum(
        bool(_numerator(a * pow(b, -1, P) % P, P, limit)) for a, b in zip(*words, strict=True)
    )


@pytest.mark.parametrize("cipher", ["pad", "sealed"])
def test_two_runs_on_the_same_keys_share_no_pad(cipher, monkeypatch):
    assert shared_pads(cipher) == 0
    monkeypatch.setattr(EndSecrets, "mixed", lambda _, block, session: block)
    assert shared_pads(cipher) == 30


def test_each_secret_loop_session_and_block_has_a_stream_of_its_own():
    secrets, zeros = EndSecrets("/left", run_secret=b"a" * 32), KeyBlock(("id",), bytes(64))
    streams = [
        secrets.mixed(zeros, 1),
        secrets.mixed(zeros, 2),
        secrets.mixed(replace(zeros, number=1), 1),
        replace(secrets, loop_name="/right").mixed(zeros, 1),
        replace(secrets, site_key=b"b" * 32).mixed(zeros, 1),
    ]
    assert len({block.data for block in streams}) == len(streams)
    assert secrets.mixed(streams[0], 1).data == zeros.data


@pytest.mark.parametrize("cipher", ["pad", "sealed"])
def test_a_restarted_actuator_learns_each_blocks_number(cipher):
    runner = Runner(load_loop(cipher=cipher, **EQUAL_KEYS))
    runner.run(2.5)
    runner.start(ACTUATOR)
    runner.run(2)
    assert runner.actuator.decryptor.steps > 100
    assert not runner.events().keys() & {"failed_check", "bad_words"}


@pytest.mark.parametrize(("namespace", "is_moved"), [("left", True), ("right", False)])
def test_a_relay_cannot_pass_one_loops_messages_to_another(namespace, is_moved):
    """With one seed, two runners have one sealing and the same link keys."""
    left, other = (
        Runner(load_loop(namespace=name, **EQUAL_KEYS), sites=True) for name in ("left", namespace)
    )
    other.start(ACTUATOR)
    left.network.add(ACTUATOR, other.actuator)
    left.run(2)
    assert bool(other.actuator.decryptor.steps) == is_moved
    assert bool(other.actuator.faults.counts["bad_tag"]) != is_moved
