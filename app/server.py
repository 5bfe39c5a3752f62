"""The web server: Panel's, with one page for each visitor."""

from __future__ import annotations

import asyncio
import contextlib
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT
from bokeh.server.server import BaseServer
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from .hosting.bokeh_hooks import validate_by_thread
from .hosting.pages import Pages
from .hosting.settings import Settings
from .hosting.site import Site
from .library import Library

_MAX_BODY_BYTES = 65_536  # the password form is all that is ever posted
_IDLE_SECONDS = 10  # for a request to begin; a browser opens some connections in advance, and never uses them
_BODY_SECONDS = 60


class Server:
    """It serves on `sockets`, which are listening already, and closes them when it stops."""

    def __init__(self, library: Library, settings: Settings, sockets: Sequence[socket.socket]):
        silence(EMPTY_LAYOUT)  # the places of HoloViews' charts are empty until they are needed
        validate_by_thread()
        self.url = settings.url(sockets[0].getsockname()[1])
        self.pages = Pages(library)
        self._settings = settings
        self._sockets = sockets
        self._stopping = asyncio.Event()
        self._loop = asyncio.SelectorEventLoop()
        # Bokeh 3.10 builds and runs pages on the loop's executor. With one thread there they still run one at a time,
        # which the library, Panel and HoloViews need. The GIL would allow no more.
        self._loop.set_default_executor(ThreadPoolExecutor(1, thread_name_prefix="epiphase-pages"))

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
        http = HTTPServer(
            site,
            xheaders=True,
            max_body_size=_MAX_BODY_BYTES,
            idle_connection_timeout=_IDLE_SECONDS,
            body_timeout=_BODY_SECONDS,
        )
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
