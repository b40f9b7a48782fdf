"""Each key source under the real loop, in real processes."""

import contextlib
import threading
import time

import numpy as np
import pytest
import yaml
from harness import node_command, read_trace, until
from key_managers import (
    ONE_SMALL_KEY,
    ManagerWithHabits,
    asks_for_the_first_key,
    client_of,
    keeps_only_the_latest_request,
    refuses,
    stream,
)

from qec_ros.keys.etsi.endpoint import simulated_endpoint
from qec_ros.keys.etsi.messages import KeysUnavailable
from qec_ros.keys.etsi.service import SimulatedKeyService

PAD_BITS_PER_STEP = 183


class Tap:
    """A key stream that can be turned off."""

    def __init__(self):
        self._stream = stream(seed=None)
        self.figures = self._stream.figures
        self.open = threading.Event()
        self.open.set()

    def take(self, count):
        self.open.wait()
        return self._stream.take(count)


def loop_file(folder, keys=None, endpoint=None):
    """Write a loop file that takes the service in `keys`, or `endpoint`, for real equipment."""
    names = ("url", "sae_id", "certificate", "private_key", "ca")
    managers = {
        end: {name: str(getattr(endpoint or simulated_endpoint(keys, end), name)) for name in names}
        for end in ("sensor", "actuator")
    }
    path = folder / "loop.yaml"
    path.write_text(
        yaml.safe_dump({"cipher": "pad", "key_source": "etsi014", "key_managers": managers})
    )
    return path


def assert_settled_under_the_gain(trace, reference):
    _, states, inputs = read_trace(trace)
    assert np.linalg.norm(states[-1]) < 0.01
    assert np.abs(inputs - states @ np.transpose(reference["default_arm"]["K"])).max() < 0.001


def test_pad_settles_on_bbm92_keys_from_six_percent_errors(run_loop, tmp_path, reference):
    run = run_loop(cipher="pad", key_error_rate=0.06, duration=5, lockstep=True, trace="run.csv")
    assert run.finish() == 0, run.output
    assert_settled_under_the_gain(tmp_path / "run.csv", reference)


def test_diagnostics_give_the_error_rate_the_key_rate_and_the_pool(run_node, probe):
    source = run_node("key_source", key_source="bbm92", key_error_rate=0.03)
    until(lambda: probe.figure("key_source", "pool_bits"), lambda: f"key:\n{source.output}")
    assert 0.026 < probe.figure("key_source", "error_rate") < 0.034
    assert probe.figure("key_source", "secret_key_rate") > 0
    assert source.interrupt() == 0


def test_an_eavesdropper_ends_the_run_before_the_arm_is_driven(run_loop, probe, tmp_path):
    from std_msgs.msg import Float64MultiArray

    efforts = probe.collect(Float64MultiArray, "/effort_commands")
    run = run_loop(cipher="pad", eavesdropper=1, trace="run.csv")
    assert run.finish() == 1
    assert "an eavesdropper is listening" in run.output
    assert "never driven" in run.output
    assert not any(any(effort.data) for effort in efforts)
    trace = tmp_path / "run.csv"  # The run may end before the plant has opened it.
    assert not trace.exists() or len(trace.read_text().splitlines()) <= 1
    assert not list((tmp_path / "tmp").rglob("*.key"))


def test_a_loop_out_of_key_goes_safe_and_resumes_with_new_keys(run_loop, probe, tmp_path):
    from std_msgs.msg import Float64MultiArray

    from qec_ros.arm.commands import SAFE_LABEL, label_of
    from qec_ros.msg import StateCiphertext

    def last_is_safe():
        return label_of(efforts[-1]) == SAFE_LABEL

    # Left alone this plant comes to rest, so it may wait for key as long as the test takes.
    plant = "{type: linear, continuous: true, A: [[-1]], B: [[1]], initial_state: [1]}"
    frames = probe.collect(StateCiphertext, "/state_ciphertext", reliable=False)
    efforts = probe.collect(Float64MultiArray, "/effort_commands")
    tap, keys = Tap(), tmp_path / "keys"
    with SimulatedKeyService(tap, keys, **ONE_SMALL_KEY) as service:
        config = loop_file(tmp_path, keys)
        with config.open("a") as file:
            file.write(f"plant: {plant}\ncontroller: {{K: [[-1]]}}\nstate_bounds: [2]\nrate: 50\n")
        run = run_loop(config=config)
        until(lambda: frames and efforts and not last_is_safe(), lambda: f"a start:\n{run.output}")

        tap.open.clear()
        with client_of(keys, "sensor") as other_user, pytest.raises(KeysUnavailable):
            other_user.new_block(2**20)  # empties the pool
        probe.wait_for_status("sensor_encryptor", "the key pool is empty")
        probe.wait_for_status("actuator_decryptor", "no key is left")
        until(last_is_safe, "the safe command")
        assert list(efforts[-1].data) == [0]
        starved = len(frames)
        probe.wait_for_status("sensor_encryptor", "the key pool is empty")
        assert len(frames) == starved

        tap.open.set()
        until(lambda: len(frames) > starved and not last_is_safe(), "the loop to resume")
        assert run.interrupt() == 0
        assert service.figures()["keys_collected"] > 0
    assert {frame.cipher for frame in frames} == {StateCiphertext.CIPHER_PAD}
    assert len({(bytes(frame.key_id), frame.key_slot) for frame in frames}) == len(frames)


def test_a_stretched_key_runs_the_loop_on_little_key_and_says_so(run_loop, tmp_path, reference):
    with SimulatedKeyService(stream(seed=None), tmp_path / "keys", **ONE_SMALL_KEY) as service:
        config = loop_file(tmp_path, tmp_path / "keys")
        run = run_loop(config=config, key_stretch=100, duration=5, lockstep=True, trace="run.csv")
        assert run.finish() == 0, run.output
        delivered_bits = 256 * service.figures()["keys_delivered"]
    assert "secrecy is computational" in run.output
    assert 0 < delivered_bits < 500 * PAD_BITS_PER_STEP / 30
    assert_settled_under_the_gain(tmp_path / "run.csv", reference)


def test_the_loop_settles_despite_a_bad_block_an_outage_and_keys_that_do_not_keep(
    run_loop, tmp_path, reference
):
    def expires(manager, *_):
        for key_id, made_at in list(manager.made_at.items()):
            if time.monotonic() - made_at > 1.5:
                manager.waiting.pop(key_id, None)

    outage = []

    def is_down(manager, action, _):
        if not outage and len(manager.granted) == 4:
            outage.append(time.monotonic() + 5)
        return action == "dec_keys" and outage and time.monotonic() < outage[0]

    habits = (refuses(500, asks_for_the_first_key), refuses(503, is_down), expires)
    manager = ManagerWithHabits(tmp_path, keeps_only_the_latest_request, *habits)
    with contextlib.closing(manager):
        config = loop_file(tmp_path, endpoint=manager.endpoint)
        run = run_loop(config=config, duration=5, lockstep=True, trace="run.csv")
        assert run.finish() == 0, run.output
    assert outage
    assert "answered 500" in run.output
    assert_settled_under_the_gain(tmp_path / "run.csv", reference)


def test_keys_are_exchanged_after_the_system_clock_is_set_back(start, probe, settable_clock):
    from qec_ros.msg import KeyAnnouncement, KeyReceipt

    offset, clock = settable_clock
    announcements = probe.collect(KeyAnnouncement, "/key_announcements")
    receipts = probe.collect(KeyReceipt, "/key_receipts")
    names = ("sensor_encryptor", "actuator_decryptor")
    ends = [start(node_command(name, cipher="pad"), **clock) for name in names]
    until(lambda: announcements and receipts, "the two ends to meet")
    offset.write_text("-120")
    until(lambda: time.time_ns() - announcements[-1].sent_time_ns > 119e9, "the clock to go back")
    start(node_command("key_source", cipher="pad"), **clock)
    until(lambda: len(receipts[-1].held) == 3, lambda: f"a full stock:\n{ends[0].output}")
