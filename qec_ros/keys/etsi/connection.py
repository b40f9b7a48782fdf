"""One kept-alive HTTPS connection to a key manager, with every failure put in plain words."""

from __future__ import annotations

import codecs
import http.client
import json
import socket
import ssl
import threading
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from urllib3.connection import HTTPSConnection
from urllib3.exceptions import HTTPError

from qec_ros.keys.etsi.endpoint import Endpoint, split_url
from qec_ros.keys.etsi.messages import KeysUnavailable

MAX_REPLY_BYTES = 1 << 20
_MAX_PASSWORD_BYTES = 1024  # OpenSSL's limit
_FAILURES = (OSError, ValueError, http.client.HTTPException, HTTPError)


class Dropped(KeysUnavailable):
    """The connection ended before the reply did. The manager may have served the request."""


def tls_context(endpoint: Endpoint) -> ssl.SSLContext:
    """Load the endpoint's files into a context that verifies the certificate and its name."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # `ca` may be an intermediate.
    try:
        context.load_verify_locations(endpoint.ca)
    except (OSError, ValueError) as error:
        raise KeysUnavailable(f"can't load the CA file {endpoint.ca}: {_cause(error)}") from None
    try:
        # Given no function, OpenSSL would stop and ask the terminal for a password.
        context.load_cert_chain(
            endpoint.certificate, endpoint.private_key, password=lambda: _password(endpoint)
        )
    except (OSError, ValueError) as error:
        advice = (
            ", and password_file must hold the key's password" if endpoint.password_file else ""
        )
        raise KeysUnavailable(
            f"can't load the certificate {endpoint.certificate} with the private key "
            f"{endpoint.private_key}: {_cause(error)}; both must be PEM{advice}"
        ) from None
    return context


def _password(endpoint: Endpoint) -> bytes:
    path = endpoint.password_file
    if path is None:
        raise KeysUnavailable(
            f"the private key {endpoint.private_key} is encrypted, and no password_file is given"
        )
    try:
        with path.open("rb") as file:
            line = file.readline(_MAX_PASSWORD_BYTES)
    except OSError as error:
        raise KeysUnavailable(f"can't read the password_file {path}: {_cause(error)}") from None
    return line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")


class Connection:
    """Connects when it is made. After any `KeysUnavailable` it is closed for good."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        host, port, root = split_url(endpoint.url)
        self.name = f"the key manager at {endpoint.url}"
        self._path = f"{root}/{quote(endpoint.peer_sae_id, safe='')}/"
        self._timeout = timeout
        self._is_overdue = False
        self._https = HTTPSConnection(
            host,
            port,
            timeout=timeout,
            ssl_context=tls_context(endpoint),
            server_hostname=endpoint.server_name,
        )
        try:
            self._https.connect()
        except _FAILURES as error:
            raise self._explain(error, sent=False) from None

    @property
    def is_open(self) -> bool:
        """Whether the connection can take another request, as far as we know."""
        return not self._https.is_closed

    def request(self, action: str, fields: dict[str, Any] | None = None) -> tuple[int, bytes]:
        """GET `action`, or POST `fields` to it, and return the reply's status and body."""
        method, body, headers = "GET", None, {"Accept": "application/json"}
        if fields is not None:
            method, body = "POST", json.dumps(fields).encode()
            headers["Content-Type"] = "application/json"
        # A socket's timeout is for each read, so a reply that is dripped needs a deadline too.
        deadline = threading.Timer(self._timeout, self._cut_off, [self._https.sock])
        deadline.daemon = True
        deadline.start()
        try:
            self._https.request(method, self._path + action, body, headers, preload_content=False)
            reply = self._https.getresponse()
            content = reply.read(MAX_REPLY_BYTES + 1, decode_content=False)
            if len(content) > MAX_REPLY_BYTES:
                raise _TooLong
            reply.read(1, decode_content=False)  # This finds a reply that was cut short.
            if self._is_overdue:
                raise TimeoutError
        except _FAILURES as error:
            self.close()
            raise self._explain(error, sent=True) from None
        finally:
            deadline.cancel()
        return reply.status, content

    def close(self) -> None:
        """Close the socket."""
        self._https.close()

    def _cut_off(self, connection: socket.socket) -> None:
        self._is_overdue = True
        with suppress(OSError):
            socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def _explain(self, error: BaseException, sent: bool) -> KeysUnavailable:
        while isinstance(error, HTTPError) and error.__cause__:  # urllib3 wraps the socket's own.
            error = error.__cause__
        if self._is_overdue or isinstance(error, TimeoutError):
            return KeysUnavailable(f"{self.name} timed out after {self._timeout:g} s")
        if isinstance(error, ssl.SSLCertVerificationError):
            return KeysUnavailable(
                f"the certificate of {self.name} is not trusted: {error.verify_message}; "
                "check ca, and set server_name if the certificate does not name the url's host"
            )
        if isinstance(error, ssl.SSLError) and "ALERT" in (getattr(error, "reason", "") or ""):
            return KeysUnavailable(
                f"{self.name} refused the TLS connection: {_cause(error)}; "
                "check that it accepts our certificate"
            )
        if not sent:
            return KeysUnavailable(f"can't connect to {self.name}: {_cause(error)}")
        if isinstance(error, _TooLong):
            return KeysUnavailable(f"{self.name} sent a reply of over {MAX_REPLY_BYTES} bytes")
        if isinstance(error, (OSError, http.client.IncompleteRead)):
            return Dropped(f"{self.name} closed the connection, and its reply was lost")
        return KeysUnavailable(f"{self.name} sent a reply that is not HTTP")


class _TooLong(http.client.HTTPException):
    """A reply went past the size limit."""


def _cause(error: BaseException) -> str:
    if isinstance(error, ssl.SSLError):
        return (getattr(error, "reason", None) or "not readable").lower().replace("_", " ")
    return str(getattr(error, "strerror", None) or error).lower()
