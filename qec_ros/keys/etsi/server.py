"""A small JSON server on loopback that knows each caller by its TLS certificate."""

from __future__ import annotations

import contextlib
import json
import re
import socket
import ssl
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any

from qec_ros.keys.etsi.messages import Refusal

Answer = Callable[[str, str, str, bytes], dict[str, Any]]
"""Takes (caller, method, target, body), and returns the reply or raises `Refusal`."""

MAX_REQUEST_BYTES = 1 << 18
MAX_CONNECTIONS = 32
_HANDSHAKE_SECONDS = 5.0
_IDLE_SECONDS = 300.0


class TlsServer:
    """Serves on a free port of 127.0.0.1 from the moment it is made, one thread a connection."""

    def __init__(self, context: ssl.SSLContext, answer: Answer) -> None:
        self.answer = answer
        self._context = context
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._connections: set[ssl.SSLSocket] = set()
        self._closing = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, name="key manager", daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        """Stop listening, and end every connection."""
        self._closing.set()
        with contextlib.suppress(OSError):  # wakes the thread that waits in accept
            socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
        self._acceptor.join(timeout=2)
        self._listener.close()
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def _accept(self) -> None:
        while not self._closing.is_set():
            try:
                plain, _ = self._listener.accept()
                with plain:
                    if len(self._connections) >= MAX_CONNECTIONS or self._closing.is_set():
                        continue
                    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    connection = self._context.wrap_socket(
                        plain, server_side=True, do_handshake_on_connect=False
                    )
            except OSError:
                self._closing.wait(0.01)
                continue
            self._connections.add(connection)
            threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: ssl.SSLSocket) -> None:
        with connection:
            with contextlib.suppress(OSError):
                connection.settimeout(_HANDSHAKE_SECONDS)
                connection.do_handshake()
                _Handler(connection, ("127.0.0.1", 0), self)  # type: ignore[arg-type]
            with contextlib.suppress(OSError):
                _linger(connection)
            self._connections.discard(connection)


def _linger(connection: socket.socket) -> None:
    """Read what is still coming: closing on unread bytes would wipe out our last answer."""
    connection.shutdown(socket.SHUT_WR)
    connection.settimeout(0.5)
    for _ in range(16):
        if not connection.recv(1 << 16):
            return


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    default_request_version = "HTTP/1.0"
    timeout = _IDLE_SECONDS
    wbufsize = 1 << 16  # headers and body leave together
    server: Any

    def do_GET(self) -> None:
        length = self.headers.get("Content-Length", "0")
        if "Transfer-Encoding" in self.headers or not re.fullmatch(r"[0-9]{1,9}", length):
            self.send_error(400, "a request body needs a Content-Length")
        elif int(length) > MAX_REQUEST_BYTES:
            self.send_error(400, f"a request body may have at most {MAX_REQUEST_BYTES} bytes")
        elif len(body := self.rfile.read(int(length))) < int(length):
            self.send_error(400, "the request body was cut short")
        else:
            subject = self.connection.getpeercert()["subject"]
            caller = dict(part[0] for part in subject).get("commonName", "")
            try:
                self._reply(200, self.server.answer(caller, self.command, self.path, body))
            except Refusal as refusal:
                self._reply(refusal.status, {"message": str(refusal)})

    def do_POST(self) -> None:
        self.do_GET()

    def handle_expect_100(self) -> bool:
        super().handle_expect_100()
        self.wfile.flush()
        return True

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        self.close_connection = True
        self._reply(code, {"message": message or "bad request"})

    def log_message(self, *_: Any, **__: Any) -> None:
        pass

    def _reply(self, status: int, content: dict[str, Any]) -> None:
        body = json.dumps(content).encode()
        self.send_response_only(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)
