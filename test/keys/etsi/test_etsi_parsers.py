"""Arbitrary bytes, and well-formed messages with one part spoilt, into every parser."""

import contextlib
import json
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from key_managers import ScriptedManager, client_of, container, hang_up, key, keys, link, new_block

from qec_ros.errors import InputError
from qec_ros.keys.etsi import messages
from qec_ros.keys.etsi.client import KeyClient, plan_request
from qec_ros.keys.etsi.connection import tls_context
from qec_ros.keys.etsi.endpoint import simulated_endpoint, split_url
from qec_ros.keys.etsi.messages import KeysLost, KeysUnavailable

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning"),
]

seeded = settings(derandomize=True, max_examples=100, deadline=None)
KEY = ("550e8400-e29b-41d4-a716-446655440000", bytes(range(32)))
STATUS = dict.fromkeys(messages.Limits.__annotations__, 256)
REQUEST = {"number": 1, "size": 256, "key_IDs": [{"key_ID": KEY[0]}], "extension_mandatory": []}

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["key", "key_ID"]), inner | st.just(KEY[0]))
    ),
    max_leaves=4,
)


def spoilt(message):
    """Any bytes, or `message` with a stretch of it replaced."""
    edits = st.tuples(st.integers(0, len(message)), st.integers(0, 4), st.binary(max_size=4))
    return st.binary() | edits.map(lambda e: message[: e[0]] + e[2] + message[e[0] + e[1] :])


def bodies(fields):
    changes = st.dictionaries(st.sampled_from(list(fields)), values, max_size=2)
    return spoilt(json.dumps(fields).encode()) | changes.map(
        lambda change: json.dumps(fields | change).encode()
    )


@seeded
@given(bodies(STATUS), st.booleans())
def test_any_status_is_refused_or_can_be_obeyed(body, default_size_only):
    with contextlib.suppress(messages.Malformed):
        limits = messages.parse_status(body)
        number, size = plan_request(1000, limits, default_size_only)
        assert 1 <= number <= (limits.max_key_per_request or number)
        assert default_size_only or limits.min_key_size <= size <= (limits.max_key_size or size)


@seeded
@given(bodies(container(KEY)))
def test_any_key_container_is_refused_or_holds_keys(body):
    with contextlib.suppress(messages.Malformed):
        parsed = messages.parse_keys(body)
        assert parsed
        assert all(len(key.key_id) == 36 and key.data for key in parsed)


@seeded
@given(bodies({"message": "no \x1b[31m key \ud800" * 40}))
def test_any_error_fits_one_log_line(body):
    message = messages.parse_error(body)
    assert message.isprintable()
    assert len(message) <= 300


@seeded
@given(
    st.sampled_from(["GET", "POST"]),
    spoilt(b"/api/v1/keys/a/enc_keys?number=1&size=8")
    | st.sampled_from([b"/api/v1/keys/a/enc_keys", b"/api/v1/keys/a/dec_keys"]),
    bodies(REQUEST),
)
def test_any_request_is_refused_or_sound(method, target, body):
    with contextlib.suppress(messages.Refusal):
        request = messages.parse_request(method, target.decode("latin-1"), body)
        assert request.number >= 1
        assert request.size is None or (request.size > 0 and request.size % 8 == 0)
        assert bool(request.key_ids) == (request.action == "dec_keys")


@seeded
@given(spoilt(b"https://kme.example:8443/qkd"))
def test_any_url_is_refused_or_usable(url):
    with contextlib.suppress(InputError):
        host, port, path = split_url(url.decode("latin-1"))
        assert host.encode("idna")
        assert 0 < port < 65536
        assert path.startswith("/")


def test_any_bytes_on_the_wire_leave_the_server_serving(tmp_path, capfd):
    with link(tmp_path):
        endpoint = simulated_endpoint(tmp_path, "sensor")
        context, (host, port, _) = tls_context(endpoint), split_url(endpoint.url)
        good = b"POST /api/v1/keys/actuator/enc_keys HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}"

        @seeded
        @given(spoilt(good))
        def send(request):
            with context.wrap_socket(
                socket.create_connection((host, port), 30), server_hostname=host
            ) as connection:
                connection.sendall(request)
                socket.socket.shutdown(connection, socket.SHUT_WR)  # TLS stays, for reading
                with contextlib.suppress(OSError):
                    while connection.recv(4096):
                        pass

        send()
        with client_of(tmp_path, "sensor") as sensor:
            assert len(new_block(sensor, 256).data) == 32
    assert capfd.readouterr().err == ""


def test_any_bytes_on_the_wire_give_the_client_a_key_or_a_plain_error(tmp_path):
    @seeded
    @given(spoilt(keys(KEY)))
    def fetch(reply):
        manager.script = [lambda connection: (connection.sendall(reply), hang_up(connection))] * 2
        with (
            contextlib.closing(KeyClient(lambda: manager.endpoint, 30)) as client,
            contextlib.suppress(KeysLost, KeysUnavailable),
        ):
            assert client.fetch_block([KEY[0]]).key_ids == (KEY[0],)

    with contextlib.closing(ScriptedManager(tmp_path)) as manager:
        fetch()


def test_a_key_does_not_show_its_bits():
    key_id, data = key()
    assert repr(messages.Key(key_id, data)) == f"Key(key_id={key_id!r})"
