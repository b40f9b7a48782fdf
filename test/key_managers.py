"""Key managers for tests: the real simulated service, a scripted one, and one with habits."""

import base64
import contextlib
import json
import os
import socket
import ssl
import threading
import time
import uuid

from qec_ros.keys.etsi.certificates import Authority
from qec_ros.keys.etsi.client import KeyClient
from qec_ros.keys.etsi.endpoint import Endpoint, simulated_endpoint
from qec_ros.keys.etsi.messages import KeysUnavailable, Refusal
from qec_ros.keys.etsi.server import TlsServer
from qec_ros.keys.etsi.service import SimulatedKeyService
from qec_ros.keys.qkd.stream import make_stream

ONE_SMALL_KEY = {"max_key_per_request": 1, "min_key_size": 256, "max_key_size": 256}


def stream(source="bell", rate=0.0, *, amplitudes=None, eavesdropper=0.0, seed=1):
    return make_stream(
        source, key_error_rate=rate, amplitudes=amplitudes, eavesdropper=eavesdropper, seed=seed
    )


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


def new_block(client, bits):
    """Get a block, however long a loaded machine takes to fill the pool."""

    def attempt():
        with contextlib.suppress(KeysUnavailable):
            return client.new_block(bits)

    return wait_until(attempt)


@contextlib.contextmanager
def client_of(folder, end):
    with contextlib.closing(KeyClient(lambda: simulated_endpoint(folder, end), 30)) as client:
        yield client


@contextlib.contextmanager
def link(folder, source=None, **limits):
    """Yield a running service, the sensor's client and the actuator's."""
    with (
        SimulatedKeyService(source or stream(), folder, **limits) as service,
        client_of(folder, "sensor") as sensor,
        client_of(folder, "actuator") as actuator,
    ):
        wait_until(lambda: service.failure or service.figures()["pool_bits"])
        yield service, sensor, actuator


def http(status, content, headers=""):
    body = content if isinstance(content, bytes) else json.dumps(content).encode()
    return f"HTTP/1.1 {status} X\r\nContent-Length: {len(body)}\r\n{headers}\r\n".encode() + body


def status(**changes):
    fields = {"key_size": 256, "max_key_count": 1000, "stored_key_count": 1000, **ONE_SMALL_KEY}
    return http(200, fields | changes)


def key(size=32):
    return str(uuid.uuid4()), os.urandom(size)


def container(*keys):
    return {"keys": [{"key_ID": i, "key": base64.b64encode(data).decode()} for i, data in keys]}


def keys(*pairs):
    return http(200, container(*pairs))


def hang_up(connection):
    connection.shutdown(socket.SHUT_RDWR)


def stay_silent(connection):
    connection.recv(1)


def server_context(folder, trusts_client=True):
    """Write a client's files to `folder`, and return the TLS context of its manager."""
    authority = Authority()
    certificate, private_key = authority.issue("robot", server=False)
    files = {"client.crt": certificate, "client.key": private_key}
    files["ca.crt"] = authority.certificate
    files["server.pem"] = b"".join(authority.issue("manager", server=True))
    for name, content in files.items():
        (folder / name).write_bytes(content)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    trusted = authority if trusts_client else Authority()
    context.load_verify_locations(cadata=trusted.certificate.decode())
    return context


def endpoint_at(port, folder):
    files = (folder / name for name in ("client.crt", "client.key", "ca.crt"))
    return Endpoint(f"https://127.0.0.1:{port}", "robot", "far end", *files)


class ManagerWithHabits:
    """Serves both ends from one store. Each habit is called with (manager, action, request) first.

    A habit may raise `Refusal`, or change the request or `waiting`: the keys not yet collected.
    """

    def __init__(self, folder, *habits, context=None, **limits):
        self.habits = list(habits)
        self.limits = {
            "key_size": 256,
            "min_key_size": 32,
            "max_key_size": 1024,
            "max_key_per_request": 128,
            "max_key_count": 100_000,
        } | limits
        self.waiting, self.made_at, self.granted = {}, {}, []
        self.random = os.urandom
        self._server = TlsServer(context or server_context(folder), self._answer)
        self.endpoint = endpoint_at(self._server.port, folder)
        self.close = self._server.close

    def _answer(self, _caller, _method, target, body):
        action, request = target.rpartition("/")[2], json.loads(body or "{}")
        for habit in list(self.habits):
            habit(self, action, request)
        if action == "status":
            return self.limits
        if action == "enc_keys":
            size = request.get("size", 256) // 8
            made = {str(uuid.uuid4()): self.random(size) for _ in range(request["number"])}
            self.made_at |= dict.fromkeys(made, time.monotonic())
            self.waiting |= made
            self.granted.append(8 * size * len(made))
            return container(*made.items())
        ids = [entry["key_ID"] for entry in request["key_IDs"]]
        found = [(key_id, self.waiting.get(key_id)) for key_id in ids]
        if not all(data for _, data in found):
            raise Refusal(400, "no such key")
        for key_id in ids:
            self.waiting.pop(key_id, None)
        return container(*found)


def keeps_only_the_latest_request(manager, action, _request):
    if action == "enc_keys":
        manager.waiting.clear()


def refuses(code, when):
    """Return the habit of answering `code` to the requests that `when` picks."""

    def habit(manager, action, request):
        if when(manager, action, request):
            raise Refusal(code, "not now")

    return habit


def asks_for_the_first_key(manager, action, request):
    return action == "dec_keys" and request["key_IDs"][0]["key_ID"] == next(iter(manager.made_at))


class ScriptedManager:
    """Answers each request with the next item of `script`: raw bytes, or a socket's function."""

    def __init__(self, folder, *, trusts_client=True):
        self._context = server_context(folder, trusts_client)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.endpoint = endpoint_at(self.port, folder)
        self.script, self.requests, self.connections = [], [], 0
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                plain, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._serve, args=(plain,), daemon=True).start()

    def _serve(self, plain):
        with (
            contextlib.suppress(OSError, ValueError),
            self._context.wrap_socket(plain, True, do_handshake_on_connect=False) as connection,
            connection.makefile("rb") as lines,
        ):
            try:
                connection.do_handshake()
            except ssl.SSLError:
                connection.shutdown(socket.SHUT_WR)
                while connection.recv(4096):  # lets the client read the alert
                    pass
                return
            while request := lines.readline():
                length = 0
                while header := lines.readline().strip():
                    if header.lower().startswith(b"content-length"):
                        length = int(header.split(b":")[1])
                body = json.loads(lines.read(length) or "null")
                self.requests.append((request.split()[1].decode(), body))
                answer = self.script.pop(0)
                answer(connection) if callable(answer) else connection.sendall(answer)
