"""The web server: Panel's, with one page for each visitor."""

from __future__ import annotations

import asyncio
import contextlib
import socket
from collections.abc import Callable, Sequence

from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT
from bokeh.server.server import BaseServer
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from .hosting.pages import Pages
from .hosting.settings import Settings
from .hosting.site import Site
from .library import Library

_MAX_BODY_BYTES = 65_536  # the password form is all that is ever posted


class Server:
    """It serves on `sockets`, which are listening already, and closes them when it stops."""

    def __init__(self, library: Library, settings: Settings, sockets: Sequence[socket.socket]):
        silence(EMPTY_LAYOUT)  # the unit circle's place is empty until it is needed
        self.url, self.pages = settings.url(sockets[0].getsockname()[1]), Pages(library)
        self._settings, self._sockets = settings, sockets
        self._stopping = asyncio.Event()
        self._loop = asyncio.SelectorEventLoop()

    def run(self, on_ready: Callable[[], None]) -> None:
        """Serve on this thread until `stop` is called."""
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(on_ready))

    def stop(self) -> None:
        """Any thread or signal handler may call this, any number of times."""
        with contextlib.suppress(RuntimeError):  # the loop has closed already
            self._loop.call_soon_threadsafe(self._stopping.set)

    async def _serve(self, on_ready: Callable[[], None]) -> None:
        site = Site(self.pages, self._settings)
        http = HTTPServer(site, xheaders=True, max_body_size=_MAX_BODY_BYTES)
        http.add_sockets(self._sockets)
        server = BaseServer(IOLoop.current(), site, http)
        server.start()
        try:
            on_ready()
            await self._stopping.wait()
        finally:
            http.stop()
            await site.close_pages()
            await http.close_all_connections()
            server.stop()
