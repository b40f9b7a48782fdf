import contextlib
import http.client
import json
import socket
import ssl
import stat
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from key_managers import ONE_SMALL_KEY, client_of, link, new_block, stream, wait_until

from qec_ros.errors import InputError, KeyAbort, RunError
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.etsi import pool
from qec_ros.keys.etsi.certificates import Authority
from qec_ros.keys.etsi.client import KeyClient
from qec_ros.keys.etsi.connection import tls_context
from qec_ros.keys.etsi.endpoint import simulated_endpoint, split_url
from qec_ros.keys.etsi.messages import KeysLost, KeysUnavailable
from qec_ros.keys.etsi.service import SimulatedKeyService
from qec_ros.keys.supply import stretch

UNKNOWN_ID = "550e8400-e29b-41d4-a716-446655440000"


def ask(endpoint, route, body=None, context=None):
    host, port, root = split_url(endpoint.url)
    https = http.client.HTTPSConnection(host, port, context=context or tls_context(endpoint))
    with contextlib.closing(https):
        if isinstance(body, int):  # Only a length: the server would hang up during such a body.
            https.request("POST", f"{root}/{route}", headers={"Content-Length": str(body)})
        else:
            https.request("GET" if body is None else "POST", f"{root}/{route}", body)
        reply = https.getresponse()
        return reply.status, json.loads(reply.read())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The folder of a service that several tests share."""
    path = tmp_path_factory.mktemp("keys")
    with link(path):
        yield path


def test_each_end_gets_its_own_bits_of_the_stream_with_none_skipped(tmp_path):
    offline = stream(rate=0.1)
    with link(tmp_path, stream(rate=0.1)) as (service, sensor, actuator):
        for bits in (8, 1200, 2**20, 264, 2**21 + 8):
            block = new_block(sensor, bits)
            assert (block.data, actuator.fetch_block(block.key_ids).data) == offline.take(bits // 8)
            assert {uuid.UUID(key_id).version for key_id in block.key_ids} == {4}
        figures = service.figures()
    assert figures["keys_delivered"] == figures["keys_collected"] == 6
    assert figures["error_rate"] == pytest.approx(0.1, abs=0.002)


def test_a_manager_of_single_small_keys_still_fills_a_block(tmp_path):
    with link(tmp_path, **ONE_SMALL_KEY) as (_, sensor, actuator):
        block = new_block(sensor, 1000)
        assert len(block.key_ids) == 4
        assert block.data == stream().take(128)[0]
        assert actuator.fetch_block(block.key_ids) == block


def test_a_key_is_never_delivered_twice(folder):
    with client_of(folder, "sensor") as sensor, client_of(folder, "actuator") as actuator:
        key_ids = new_block(sensor, 256).key_ids
        actuator.fetch_block(key_ids)
    with client_of(folder, "actuator") as restarted, pytest.raises(KeysLost, match="400"):
        restarted.fetch_block(key_ids)


def test_callers_at_the_same_time_never_share_a_bit(tmp_path):
    def draw(_):
        with client_of(tmp_path, "sensor") as client:
            return [new_block(client, 256).data for _ in range(25)]

    offline = stream()
    with link(tmp_path), ThreadPoolExecutor(4) as threads:
        drawn = [data for some in threads.map(draw, range(4)) for data in some]
    assert sorted(drawn) == sorted(offline.take(32)[0] for _ in range(100))


def test_neither_end_can_get_the_other_ends_copy(folder):
    sensor, actuator = (simulated_endpoint(folder, end) for end in ("sensor", "actuator"))
    key_id = ask(sensor, "actuator/enc_keys")[1]["keys"][0]["key_ID"]
    assert ask(sensor, f"actuator/dec_keys?key_ID={key_id}")[0] == 401
    assert ask(replace(sensor, url=actuator.url), f"sensor/dec_keys?key_ID={key_id}")[0] == 401
    assert ask(replace(actuator, url=sensor.url), "actuator/enc_keys")[0] == 401
    assert ask(actuator, f"sensor/dec_keys?key_ID={key_id.upper()}")[0] == 200


def test_a_refused_request_spends_none_of_its_keys(folder):
    sensor, actuator = (simulated_endpoint(folder, end) for end in ("sensor", "actuator"))
    key_id = ask(sensor, "actuator/enc_keys")[1]["keys"][0]["key_ID"]
    for ids, expected in (([key_id, UNKNOWN_ID], 400), ([key_id, key_id], 400), ([key_id], 200)):
        body = json.dumps({"key_IDs": [{"key_ID": i} for i in ids]})
        assert ask(actuator, "sensor/dec_keys", body)[0] == expected


@pytest.mark.parametrize("own_certificate", [False, True])
def test_a_caller_without_our_certificate_gets_nothing(folder, tmp_path, own_certificate):
    endpoint = simulated_endpoint(folder, "sensor")
    context = ssl.create_default_context(cafile=endpoint.ca)
    if own_certificate:
        (tmp_path / "own.pem").write_bytes(b"".join(Authority().issue("sensor", server=False)))
        context.load_cert_chain(tmp_path / "own.pem")
    with pytest.raises(ssl.SSLError, match="ALERT"):
        ask(endpoint, "actuator/enc_keys", context=context)


@pytest.mark.parametrize(
    ("route", "body", "expected", "message"),
    [
        ("actuator/enc_keys?size=12", None, 400, "multiple of 8"),
        ("actuator/enc_keys?size=0", None, 400, "size"),
        ("actuator/enc_keys?size=4194304", None, 400, "size must be from"),
        ("actuator/enc_keys?size=2097152&number=100", None, 400, "at most"),
        ("actuator/enc_keys?number=129", None, 400, "max_key_per_request"),
        ("actuator/enc_keys?number=-1", None, 400, "number"),
        ("actuator/enc_keys?number=1&number=2", None, 400, "twice"),
        ("actuator/enc_keys?size=8", "{}", 400, "in the body"),
        ("actuator/enc_keys", '{"number": true}', 400, "number"),
        ("actuator/enc_keys", '{"extension_mandatory": [{"a": 1}]}', 400, "extension_mandatory"),
        ("actuator/enc_keys", '{"additional_slave_SAE_IDs": ["c"]}', 400, "not supported"),
        ("actuator/enc_keys", "[" * 100_000, 400, "not JSON"),
        ("actuator/enc_keys", 300_000, 400, "at most"),
        ("actuator/dec_keys", None, 400, "key_ID"),
        ("stranger/status", None, 400, "other end"),
        ("actuator/keys", None, 404, "routes"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_refused_with_its_cause(folder, route, body, expected, message):
    code, reply = ask(simulated_endpoint(folder, "sensor"), route, body)
    assert code == expected
    assert message in reply["message"]


def test_a_caller_that_stalls_holds_up_no_other(folder):
    address = split_url(simulated_endpoint(folder, "sensor").url)[:2]
    with socket.create_connection(address), client_of(folder, "sensor") as sensor:
        assert len(sensor.new_block(256).data) == 32


def test_keys_that_are_never_collected_expire(tmp_path):
    with link(tmp_path, key_lifetime=0.01) as (service, sensor, actuator):
        block = new_block(sensor, 256)
        wait_until(lambda: service.figures()["keys_expired"])
        with pytest.raises(KeysLost, match="expired"):
            actuator.fetch_block(block.key_ids)


@pytest.mark.parametrize(("limit", "value"), [("MAX_WAITING_KEYS", 2), ("MAX_WAITING_BYTES", 64)])
def test_uncollected_keys_cannot_fill_the_memory(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(pool, limit, value)
    with link(tmp_path) as (_, sensor, actuator):
        oldest, *kept = (new_block(sensor, 256) for _ in range(3))
        with pytest.raises(KeysLost):
            actuator.fetch_block(oldest.key_ids)
        assert [actuator.fetch_block(block.key_ids) for block in kept] == kept


def test_a_slow_source_answers_503_and_then_skips_nothing(tmp_path):
    source, ready = stream(), threading.Event()
    take = source.take
    source.take = lambda count: ready.wait() and take(count)
    with SimulatedKeyService(source, tmp_path), client_of(tmp_path, "sensor") as sensor:
        with pytest.raises(KeysUnavailable, match=r"503 \(the key pool is empty"):
            sensor.new_block(256)
        ready.set()
        assert new_block(sensor, 256).data == stream().take(32)[0]


def test_a_detected_listener_is_reported_and_no_key_is_served(tmp_path):
    with link(tmp_path, stream("bbm92", eavesdropper=1)) as (service, sensor, _):
        assert isinstance(service.failure, KeyAbort)
        with pytest.raises(KeysUnavailable, match=r"503.*eavesdropper"):
            sensor.new_block(8)
        assert service.figures()["keys_delivered"] == 0


def test_a_source_that_crashes_is_reported_and_not_waited_for(tmp_path):
    source = stream()
    source.take = lambda _: 1 / 0
    with link(tmp_path, source) as (service, _, _):
        assert "ZeroDivisionError" in str(service.failure)


def test_secrets_are_private_and_leave_with_the_service(tmp_path):
    folder = tmp_path / "keys"
    with link(folder) as (_, sensor, _):
        new_block(sensor, 256)
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()} == {0o600}
        endpoint = simulated_endpoint(folder, "sensor")
        context = tls_context(endpoint)
    assert not folder.exists()
    with pytest.raises(ConnectionRefusedError):
        ask(endpoint, "actuator/status", context=context)
    with pytest.raises(KeysUnavailable, match="no key source is running"):
        simulated_endpoint(folder, "sensor")


def test_a_killed_predecessor_is_replaced_and_its_clients_carry_on(tmp_path):
    (tmp_path / "notes.txt").write_text("not ours")
    code = (
        "import pathlib, sys; from qec_ros.keys.etsi import service\n"
        "from qec_ros.keys.qkd import stream\n"
        "source = stream.make_stream("
        "'bell', key_error_rate=0, amplitudes=None, eavesdropper=0, seed=None)\n"
        "with service.SimulatedKeyService(source, pathlib.Path(sys.argv[1])): input()"
    )
    with client_of(tmp_path, "sensor") as sensor, client_of(tmp_path, "actuator") as actuator:
        with subprocess.Popen([sys.executable, "-c", code, tmp_path], stdin=subprocess.PIPE) as old:
            stale = new_block(sensor, 256)
            old.kill()
        with pytest.raises(KeysUnavailable, match="connection refused"):
            sensor.new_block(256)
        with link(tmp_path):
            block = new_block(sensor, 256)
            assert actuator.fetch_block(block.key_ids) == block
            with pytest.raises(KeysLost):
                actuator.fetch_block(stale.key_ids)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_second_service_does_not_take_over_a_live_folder(folder):
    with pytest.raises(RunError, match="already running"), link(folder):
        pass
    assert ask(simulated_endpoint(folder, "sensor"), "actuator/status")[0] == 200


def test_a_folder_that_anyone_can_write_to_is_refused(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.raises(InputError, match="private"), link(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "limits", [{"min_key_size": 12}, {"max_key_size": 2**40}, {"max_key_per_request": 0}], ids=str
)
def test_impossible_limits_are_refused(tmp_path, limits):
    with pytest.raises(InputError, match=next(iter(limits))):
        SimulatedKeyService(stream(), tmp_path, **limits)


def test_the_client_loads_neither_numpy_nor_the_certificate_maker():
    code = (
        "import sys, qec_ros.keys.etsi.client, qec_ros.keys.supply\n"
        "sys.exit(any(name in sys.modules for name in ('numpy', 'cryptography.x509')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_block_does_not_show_its_key():
    assert "secret" not in repr(KeyBlock((UNKNOWN_ID,), b"secret"))


def test_stretching_depends_on_every_bit_of_the_block():
    block = KeyBlock((UNKNOWN_ID,), bytes(64))
    long = stretch(block, 8001)
    assert (long.key_ids, len(long.data)) == (block.key_ids, 1001)
    assert len(set(long.data)) > 240
    assert stretch(block, 800).data == long.data[:100]
    assert stretch(replace(block, data=bytes(63) + b"\1"), 64).data != long.data[:8]


def test_a_block_too_short_to_key_a_cipher_is_not_stretched():
    with pytest.raises(InputError, match="256 bits"):
        stretch(KeyBlock((UNKNOWN_ID,), bytes(31)), 1000)


def test_an_empty_block_is_refused():
    with pytest.raises(InputError, match="at least 1 bit"):
        KeyClient(pytest.fail).new_block(0)
