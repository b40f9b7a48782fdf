"""A simulated QKD link: a key stream behind two ETSI GS QKD 014 key managers on loopback."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import ssl
from pathlib import Path

from qec_ros.errors import InputError, KeyAbort, RunError
from qec_ros.keys.etsi.certificates import DRAFT_SUFFIX, Authority, write_private
from qec_ros.keys.etsi.endpoint import CA_FILE, PEER, PORTS_FILE, End
from qec_ros.keys.etsi.messages import Limits
from qec_ros.keys.etsi.pool import CAPACITY_BYTES, KeyManager, KeyPool
from qec_ros.keys.etsi.server import TlsServer
from qec_ros.keys.qkd.stream import KeyStream

_LOCK_FILE = "key_source.lock"
_MANAGER_FILE = "manager.pem"
_FILES = (PORTS_FILE, CA_FILE, _MANAGER_FILE, *(e + s for e in PEER for s in (".crt", ".key")))


class SimulatedKeyService:
    """Serves `stream` inside a `with` block, and tells the two ends through `folder` how to ask.

    Sizes are in bits. A key that the other end has not collected after `key_lifetime` seconds
    expires.
    """

    def __init__(
        self,
        stream: KeyStream,
        folder: Path,
        *,
        max_key_per_request: int = 128,
        min_key_size: int = 8,
        max_key_size: int = 1 << 21,
        key_lifetime: float = 600.0,
    ) -> None:
        sizes_fit = 8 <= min_key_size <= max_key_size <= 8 * CAPACITY_BYTES
        if not sizes_fit or min_key_size % 8 or max_key_size % 8:
            raise InputError(
                "min_key_size and max_key_size must be multiples of 8, in that order, "
                f"from 8 to {8 * CAPACITY_BYTES}"
            )
        if max_key_per_request < 1:
            raise InputError("max_key_per_request must be at least 1")
        key_size = min(max(256, min_key_size), max_key_size)
        count = 8 * CAPACITY_BYTES // key_size
        self._limits = Limits(key_size, min_key_size, max_key_size, max_key_per_request, count)
        self._stream = stream
        self._folder = folder
        self._pool = KeyPool(stream, key_lifetime)
        self._cleanup = contextlib.ExitStack()

    @property
    def failure(self) -> KeyAbort | None:
        """Why the stream has stopped making key, if it has."""
        return self._pool.failure

    def figures(self) -> dict[str, float]:
        """Return the stream's figures and the pool's, for diagnostics."""
        return {**self._stream.figures(), **self._pool.figures()}

    def __enter__(self) -> SimulatedKeyService:
        with contextlib.ExitStack() as cleanup:
            try:
                self._start(cleanup)
            except OSError as error:
                raise RunError(f"can't start the key source in {self._folder}: {error}") from None
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        self._pool.start()
        cleanup.callback(self._pool.close)  # the slowest, so it runs after the files are gone
        self._claim_folder(cleanup)
        self._remove_files()
        cleanup.callback(self._remove_files)
        authority = Authority()
        write_private(self._folder / CA_FILE, authority.certificate)
        ports = {}
        for end in PEER:
            certificate, private_key = authority.issue(end, server=False)
            write_private(self._folder / f"{end}.crt", certificate)
            write_private(self._folder / f"{end}.key", private_key)
            manager = KeyManager(end, self._pool, self._limits)
            server = TlsServer(self._tls_context(authority, end), manager.answer)
            cleanup.callback(server.close)
            ports[end] = server.port
        write_private(self._folder / PORTS_FILE, json.dumps(ports).encode())

    def _claim_folder(self, cleanup: contextlib.ExitStack) -> None:
        folder = self._folder
        with contextlib.suppress(FileExistsError):
            folder.mkdir(mode=0o700, parents=True)
            cleanup.callback(_remove_if_empty, folder)
        status = folder.stat()
        if status.st_uid != os.geteuid() or status.st_mode & 0o002:
            raise InputError(f"other users can write to the key folder {folder}; use a private one")
        lock = os.open(folder / _LOCK_FILE, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        cleanup.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(f"another key source is already running in {folder}") from None
        cleanup.callback((folder / _LOCK_FILE).unlink, missing_ok=True)

    def _tls_context(self, authority: Authority, end: End) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(cadata=authority.certificate.decode())
        path = self._folder / _MANAGER_FILE  # the ssl module loads a key only from a file
        write_private(path, b"".join(authority.issue(f"{end}_manager", server=True)))
        context.load_cert_chain(path)
        path.unlink()
        return context

    def _remove_files(self) -> None:
        for name in _FILES:
            (self._folder / name).unlink(missing_ok=True)
            (self._folder / (name + DRAFT_SUFFIX)).unlink(missing_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
