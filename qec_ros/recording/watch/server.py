"""Serves the live page on 127.0.0.1, with Bokeh's scripts from this machine's own copy."""

from __future__ import annotations

import asyncio
import importlib.util
import logging
import secrets
import signal
from collections.abc import Callable, Mapping

from qec_ros.errors import InputError, RunError
from qec_ros.recording.watch.loop_view import LoopView

_ADDRESS = "127.0.0.1"
_POLL_SECONDS = 0.1


def require_bokeh() -> None:
    """Fail with advice unless the page could be made."""
    if importlib.util.find_spec("bokeh") is None:
        raise RunError(
            "the live page needs Bokeh: run `make dev` in a checkout, or pip install bokeh"
        )


async def serve(
    loops: Mapping[str, LoopView],
    domain: int,
    poll: Callable[[], None],
    port: int,
    announce: Callable[[str], object],
) -> None:
    """Serve until a signal comes, and call `poll` for news. `announce` is given the address."""
    from bokeh.application import Application
    from bokeh.application.handlers.function import FunctionHandler
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from bokeh.settings import settings
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop
    from tornado.netutil import bind_sockets

    from qec_ros.recording.watch.page import Page

    try:
        sockets = bind_sockets(port, _ADDRESS)
    except OSError as error:
        raise InputError(f"--port: {port} can't be used: {error.strerror}") from None
    port = sockets[0].getsockname()[1]
    # Only this page may open the stream, so a page of another site can't read the plaintext.
    origins = [f"{host}:{port}" for host in (_ADDRESS, "localhost")]
    settings.allowed_ws_origin.set_value(origins)
    settings.resources.set_value("server")
    logging.getLogger("bokeh").setLevel(logging.ERROR)
    logging.getLogger("tornado.access").setLevel(logging.ERROR)
    application = Application(FunctionHandler(lambda document: Page(document, loops, domain)))
    # Any user of this machine can reach the port, so the page and its stream are at a secret path.
    path = f"/{secrets.token_urlsafe(16)}"
    pages = BokehTornado({path: application}, extra_websocket_origins=origins, use_index=False)
    http = HTTPServer(pages)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), pages, http)
    server.start()
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    announce(f"http://{_ADDRESS}:{port}{path}")
    while not stopped.is_set():
        poll()
        await asyncio.sleep(_POLL_SECONDS)
    http.stop()
