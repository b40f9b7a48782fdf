import contextlib
import time
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from key_managers import ScriptedManager, container, hang_up, http, key, keys, status, stay_silent

from qec_ros.errors import InputError
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.etsi.certificates import Authority
from qec_ros.keys.etsi.client import KeyClient, KeyHistory, plan_request
from qec_ros.keys.etsi.endpoint import split_url
from qec_ros.keys.etsi.messages import Key, KeysLost, KeysUnavailable, Limits

A, B, C = key(), key(), key()


def block_of(*pairs):
    return KeyBlock(tuple(i for i, _ in pairs), b"".join(data for _, data in pairs))


@pytest.fixture
def manager(tmp_path):
    with contextlib.closing(ScriptedManager(tmp_path)) as scripted:
        yield scripted


@pytest.fixture
def client(manager):
    with contextlib.closing(KeyClient(lambda: manager.endpoint, timeout=30)) as connected:
        yield connected


def test_requests_obey_the_status_and_share_one_connection(manager, client):
    manager.script = [status(max_key_per_request=2), keys(A, B), keys(C)]
    assert client.new_block(700) == block_of(A, B, C)
    assert manager.requests == [
        ("/api/v1/keys/far%20end/status", None),
        ("/api/v1/keys/far%20end/enc_keys", {"number": 2, "size": 256}),
        ("/api/v1/keys/far%20end/enc_keys", {"number": 1, "size": 256}),
    ]
    assert manager.connections == 1


@settings(derandomize=True, max_examples=300, deadline=None)
@given(*(st.integers(1, top) for top in (3000, 64, 200, 20, 50)))
def test_requests_stay_within_limits_and_waste_no_key(need, smallest, span, per_request, count):
    largest = smallest + span - 1
    limits = Limits(8 * largest, 8 * smallest, 8 * largest, per_request, count)
    got = 0
    while got < need:
        number, size = plan_request(8 * (need - got), limits, default_size_only=False)
        assert 1 <= number <= per_request
        assert size % 8 == 0
        assert 8 * smallest <= size <= 8 * largest
        assert number * size <= count * limits.key_size
        got += number * size // 8
    assert got == min(max(need, n * smallest) for n in range(1, need + 1) if n * largest >= need)


def test_a_block_takes_one_request_where_equal_keys_can_make_it():
    assert plan_request(18_304, Limits(256, 32, 1024, 128, 1000), False) == (22, 832)


@pytest.mark.parametrize("code", [400, 413, 422])
def test_a_refused_size_falls_back_to_the_default_for_that_block_alone(manager, client, code):
    limits, large = status(max_key_size=1024, max_key_per_request=1), key(64)
    manager.script = [limits, http(code, {"message": "bad size"}), keys(A), keys(B), keys(large)]
    assert client.new_block(512) == block_of(A, B)
    assert client.new_block(512) == block_of(large)
    assert [body["size"] for _, body in manager.requests[1:]] == [512, 256, 256, 512]


@pytest.mark.parametrize("code", [400, 503])
def test_one_refused_status_does_not_shrink_the_next_fetch(manager, client, code):
    last = key()
    manager.script = [
        http(code, {}),
        keys(A),
        keys(B),
        status(max_key_per_request=2),
        keys(C, last),
    ]
    assert client.fetch_block([A[0], B[0]]) == block_of(A, B)
    assert client.fetch_block([C[0], last[0]]) == block_of(C, last)


def test_a_block_ends_with_the_request_that_makes_it_enough(manager, client):
    manager.script = [status(max_key_per_request=2), keys(A, B)]
    assert client.new_block(10_000, enough=300) == block_of(A, B)


@pytest.mark.parametrize("code", [302, 400, 401, 403, 404, 429, 500, 503])
def test_a_refusal_names_its_cause_and_costs_no_key(manager, client, code):
    refusal = http(code, {"message": "because\nI say so", "details": [{}]})
    asked_again = [status()] if code == 400 else []
    manager.script = [status(), keys(A), refusal, *asked_again, keys(B)]
    with pytest.raises(KeysUnavailable, match=rf"answered {code} \(because I say so\)"):
        client.new_block(512)
    assert client.new_block(512) == block_of(A, B)


@pytest.mark.parametrize("code", [400, 403, 404])
def test_a_spent_or_expired_key_is_given_up(manager, client, code):
    manager.script = [http(code, b"<html>no</html>")]
    with pytest.raises(KeysLost, match=f"answered {code}: the key is spent"):
        client.fetch_block([A[0]])


@pytest.mark.parametrize("code", [401, 500, 503])
def test_a_fetch_goes_on_where_it_was_refused(manager, client, code):
    refusals = [http(code, {})] * (2 if code == 401 else 1)  # then the status is refused too
    manager.script = [status(), keys(A), *refusals, keys(B)]
    with pytest.raises(KeysUnavailable, match=str(code)):
        client.fetch_block([A[0], B[0]])
    assert client.fetch_block([A[0], B[0]]) == block_of(A, B)


def test_a_401_for_one_unknown_key_does_not_block_all_later_keys(manager, client):
    manager.script = [http(401, {}), status()]
    with pytest.raises(KeysLost, match="401"):
        client.fetch_block([A[0]])


def test_a_manager_that_ignores_the_size_still_fills_a_block(manager, client):
    manager.script = [status(max_key_size=1024, max_key_per_request=4), keys(A), keys(B, C)]
    assert client.new_block(768) == block_of(A, B, C)
    assert manager.requests[-1][1] == {"number": 2, "size": 256}


def test_keys_are_joined_in_the_order_asked_however_they_are_listed(manager, client):
    manager.script = [status(max_key_per_request=2), keys(B, (A[0].upper(), A[1]))]
    assert client.fetch_block([A[0], B[0]]) == block_of(A, B)


def test_a_manager_that_hides_its_status_from_the_slave_is_asked_key_by_key(manager, client):
    manager.script = [http(401, {}), keys(A), keys(B)]
    assert client.fetch_block([A[0], B[0]]) == block_of(A, B)


def test_a_lost_reply_with_new_keys_is_replaced(manager, client):
    manager.script = [status(), hang_up, keys(A)]
    assert client.new_block(256) == block_of(A)


def test_a_lost_reply_that_spent_the_key_loses_the_block(manager, client):
    manager.script = [hang_up, http(400, {"message": "not found"})]
    with pytest.raises(KeysLost, match="lost reply"):
        client.fetch_block([A[0]])


def test_a_request_that_never_arrived_loses_nothing(manager, client):
    manager.script = [hang_up, keys(A)]
    assert client.fetch_block([A[0]]) == block_of(A)


def test_a_manager_that_always_hangs_up_is_not_hammered(manager, client):
    def half_a_reply(connection):
        connection.sendall(status()[:-5])
        hang_up(connection)

    manager.script = [hang_up, half_a_reply, status()]
    with pytest.raises(KeysUnavailable, match="reply was lost"):
        client.new_block(256)
    assert len(manager.requests) == 2


def test_chunked_replies_and_closed_connections_are_understood(manager, client):
    def until_closed(connection):
        connection.sendall(b"HTTP/1.0 200 OK\r\n\r\n" + keys(B).partition(b"\r\n\r\n")[2])
        hang_up(connection)

    body = keys(A).partition(b"\r\n\r\n")[2]
    chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n"
    closing = http(200, container(C), "Connection: close\r\n")
    manager.script = [status(), chunked % (len(body), body), until_closed, closing]
    assert client.new_block(768) == block_of(A, B, C)


def drip(connection):
    connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 100000\r\n\r\n")
    for _ in range(100_000):
        connection.sendall(b" ")
        time.sleep(0.01)


@pytest.mark.parametrize("answer", [stay_silent, drip])
def test_a_reply_that_never_ends_times_out(manager, answer):
    manager.script = [answer]
    with pytest.raises(KeysUnavailable, match=r"timed out after 0\.3 s"):
        KeyClient(lambda: manager.endpoint, timeout=0.3).fetch_block([A[0]])


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (http(200, b" " * 2**21), "reply of over"),
        (b"HTTP/1.1 200 OK\r\n" + b"A: %s\r\n" % (b"a" * 60_000) * 200, "not HTTP"),
        (b"SSH-2.0-OpenSSH\r\n", "not HTTP"),
        (http(200, b"<html>"), "not JSON"),
        (status(max_key_per_request=-1), "max_key_per_request"),
        (status(key_size="256"), "key_size"),
        (status(min_key_size=512), "min_key_size"),
    ],
    ids=range(7),
)
def test_a_senseless_status_is_refused(manager, client, reply, message):
    manager.script = [reply]
    with pytest.raises(KeysUnavailable, match=message):
        client.new_block(256)


BAD_CONTAINERS = {
    "no keys": {"keys": []},
    "too many": container(A, B),
    "empty key": container((A[0], b"")),
    "no UUID": container(("1", A[1])),
    "no base64": {"keys": [{"key_ID": A[0], "key": "top secret!"}]},
    "no key": {"keys": [{"key_ID": A[0]}]},
}


@pytest.mark.parametrize("content", BAD_CONTAINERS.values(), ids=BAD_CONTAINERS)
def test_a_bad_key_container_is_neither_used_nor_quoted(manager, client, content):
    manager.script = [status(), http(200, content), http(200, content)]
    with pytest.raises(KeysUnavailable, match="bad reply") as first:
        client.new_block(256)
    with pytest.raises(KeysLost, match="bad reply") as second:
        client.fetch_block([A[0]])
    assert "secret" not in f"{first.value}{second.value}"


def test_a_key_of_another_size_or_id_is_not_used(manager, client):
    manager.script = [status(), keys(key(31)), keys(B)]
    with pytest.raises(KeysUnavailable, match="256 bits"):
        client.new_block(256)
    with pytest.raises(KeysLost, match="not those that we asked for"):
        client.fetch_block([A[0]])


@pytest.mark.parametrize("repeat", [A, (A[0].upper(), C[1]), (C[0], A[1])], ids=range(3))
def test_a_repeated_key_or_id_is_never_used_again(manager, client, repeat):
    manager.script = [status(), keys(A), hang_up, keys(repeat), keys(B)]
    client.new_block(256)
    with pytest.raises(KeysUnavailable, match="repeated"):
        client.new_block(256)
    assert client.new_block(256) == block_of(B)


@pytest.mark.parametrize("repeat", [A, (C[0], A[1])], ids=range(2))
def test_a_repeated_key_is_never_fetched_again(manager, client, repeat):
    manager.script = [keys(A), keys(repeat)]
    client.fetch_block([A[0]])
    with pytest.raises(KeysLost, match="repeated"):
        client.fetch_block([repeat[0]])


def test_the_history_forgets_only_its_oldest_keys(monkeypatch):
    monkeypatch.setattr("qec_ros.keys.etsi.client._BUCKETS", 1)
    record, seen = KeyHistory(), [Key(*key()) for _ in range(200)]
    assert all(map(record.admit, seen))
    assert not any(map(record.admit, seen[-128:]))
    assert record.admit(seen[0])


@pytest.mark.parametrize("key_ids", [[], ["../status"], [A[0], A[0].upper()]], ids=range(3))
def test_bad_key_ids_never_reach_the_manager(manager, client, key_ids):
    with pytest.raises(KeysLost, match="UUID"):
        client.fetch_block(key_ids)
    assert manager.connections == 0


def test_keys_of_a_manager_that_is_gone_do_not_spoil_the_next_block(manager, tmp_path_factory):
    current = [manager]
    with (
        contextlib.closing(ScriptedManager(tmp_path_factory.mktemp("next"))) as successor,
        contextlib.closing(KeyClient(lambda: current[0].endpoint, 30)) as client,
    ):
        manager.script = [status(), keys(A), hang_up, hang_up]
        with pytest.raises(KeysUnavailable):
            client.new_block(512)
        current[0], successor.script = successor, [keys(B), status(), keys(C)]
        assert client.new_block(512) == block_of(B, C)


def test_a_manager_from_another_authority_is_not_trusted(manager, client):
    manager.endpoint.ca.write_bytes(Authority().certificate)
    with pytest.raises(KeysUnavailable, match="is not trusted"):
        client.new_block(256)
    assert manager.requests == []


def test_a_certificate_for_another_host_is_not_trusted(manager, client):
    manager.endpoint = replace(manager.endpoint, url=f"https://localhost:{manager.port}")
    with pytest.raises(KeysUnavailable, match="not valid for 'localhost'"):
        client.new_block(256)


def test_a_manager_that_rejects_our_certificate_is_named_as_the_cause(tmp_path):
    with (
        contextlib.closing(ScriptedManager(tmp_path, trusts_client=False)) as manager,
        pytest.raises(KeysUnavailable, match="accepts our certificate"),
    ):
        KeyClient(lambda: manager.endpoint, 30).new_block(256)


@pytest.mark.parametrize("field", ["ca", "certificate", "private_key"])
@pytest.mark.parametrize("exists", [False, True])
def test_a_missing_or_damaged_file_is_named(manager, client, field, exists):
    path = getattr(manager.endpoint, field)
    path.write_text("rubbish") if exists else path.unlink()
    with pytest.raises(KeysUnavailable, match=f"can't load .*{path.name}"):
        client.new_block(256)


@pytest.mark.parametrize(
    "url",
    ["http://kme", "kme:443", "https://", "https://kme:x", "https://kme?a", "https://a b", ""],
)
def test_a_url_that_is_not_plain_https_is_refused(url):
    with pytest.raises(InputError, match="https://host:port"):
        split_url(url)


def test_a_password_in_a_url_is_not_echoed():
    with pytest.raises(InputError) as refusal:
        split_url("https://user:secret@kme")
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("path", ["/qkd", "/qkd/", "/qkd/api/v1/keys/"])
def test_a_url_is_taken_with_or_without_the_api_path(path):
    assert split_url(f"https://[::1]{path}") == ("::1", 443, "/qkd/api/v1/keys")
