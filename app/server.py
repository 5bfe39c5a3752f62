"""The web server: Panel's, with one page for each visitor."""

from __future__ import annotations

from typing import Any

import panel as pn
from panel.io.server import get_server

from .library import Library
from .page.page import Page


def open_page(library: Library) -> Any:
    document = pn.state.curdoc
    page = Page(library, document)
    document.on_session_destroyed(lambda _: page.close())
    return page.shell


def make_server(library: Library, port: int, address: str = "127.0.0.1") -> Any:
    pn.extension("mathjax", notifications=False)
    return get_server(
        {"/": lambda: open_page(library)},
        port=port,
        address=address,
        websocket_origin=[f"localhost:{port}", f"127.0.0.1:{port}"],
        title="Epiphase",
        location=False,
        websocket_compression_level=1,
    )
