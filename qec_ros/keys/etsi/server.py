"""A small JSON server on loopback that knows each caller by its TLS certificate."""

from __future__ import annotations

import contextlib
import json
import re
import socket
import ssl
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from qec_ros.keys.etsi.messages import Refusal

Answer = Callable[[str, str, str, bytes], dict[str, Any]]
"""Takes (caller, method, target, body), and returns the reply or raises `Refusal`."""

MAX_REQUEST_BYTES = 1 << 18
MAX_CONNECTIONS = 32
_HANDSHAKE_SECONDS = 5.0
_IDLE_SECONDS = 300.0
_POLL_SECONDS = 0.05


class TlsServer(ThreadingHTTPServer):
    """Serves on a free port of 127.0.0.1 from the moment it is made, one thread a connection."""

    request_queue_size = 128

    def __init__(self, context: ssl.SSLContext, answer: Answer) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        # Each connection's own thread does the handshake, so that a slow one holds up no other.
        self.socket = context.wrap_socket(
            self.socket, server_side=True, do_handshake_on_connect=False
        )
        self.answer = answer
        self.port: int = self.server_address[1]
        self._connections: set[socket.socket] = set()
        threading.Thread(target=self.serve_forever, args=[_POLL_SECONDS], daemon=True).start()

    def close(self) -> None:
        """Stop listening, and end every connection."""
        self.shutdown()
        self.server_close()
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Take no more than `MAX_CONNECTIONS`."""
        if has_room := len(self._connections) < MAX_CONNECTIONS:
            self._connections.add(request)
        return has_room

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Serve one connection until it ends."""
        with contextlib.suppress(OSError):
            request.settimeout(_HANDSHAKE_SECONDS)
            request.do_handshake()
            super().finish_request(request, client_address)
        with contextlib.suppress(OSError):
            _linger(request)
        self._connections.discard(request)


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
    disable_nagle_algorithm = True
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
