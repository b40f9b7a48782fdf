"""Key managers for tests: the real simulated service, and one that answers from a script."""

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
from qec_ros.keys.etsi.client import Endpoint, KeyClient, KeysUnavailable
from qec_ros.keys.etsi.service import SimulatedKeyService, simulated_endpoint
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


class ScriptedManager:
    """Answers each request with the next item of `script`: raw bytes, or a socket's function."""

    def __init__(self, folder, *, trusts_client=True):
        authority = Authority()
        certificate, private_key = authority.issue("robot", server=False)
        files = {"client.crt": certificate, "client.key": private_key}
        files["ca.crt"] = authority.certificate
        files["server.pem"] = b"".join(authority.issue("manager", server=True))
        for name, content in files.items():
            (folder / name).write_bytes(content)
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._context.load_cert_chain(folder / "server.pem")
        self._context.verify_mode = ssl.CERT_REQUIRED
        trusted = authority if trusts_client else Authority()
        self._context.load_verify_locations(cadata=trusted.certificate.decode())
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.endpoint = Endpoint(
            f"https://127.0.0.1:{self.port}",
            "robot",
            "far end",
            *(folder / name for name in ("client.crt", "client.key", "ca.crt")),
        )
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
