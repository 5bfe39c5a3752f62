"""The pages that are open on a server, from the first request to the closed tab."""

from __future__ import annotations

import asyncio
import gc
import logging
from typing import Any

import panel as pn

from ...compute.jobs.service import JOBS
from ..library import Library
from ..page.page import Page
from .notices import PAGE

_LOG = logging.getLogger("epiphase.server")
# A closed page is 3 MB of reference cycles. Panel collects them only after a lull, which a busy server may never have.
_MOST_UNCOLLECTED = 10
_DISCARD_SECONDS = 1.5  # until Bokeh has let go of a closed page


class Pages:
    """By the id of Bokeh's session. Only the server's event loop may use it."""

    def __init__(self, library: Library):
        self._library = library
        self._open: dict[str, tuple[int, Page]] = {}
        self._count = self._uncollected = 0

    def __len__(self) -> int:
        return len(self._open)

    def __contains__(self, session_id: str) -> bool:
        return session_id in self._open

    def open(self) -> Any:
        """Build a page in the current document, and return what Panel is to show."""
        document = pn.state.curdoc
        pn.extension("mathjax", notifications=False)  # within a document, this leaves a notebook's own Panel alone
        page, context = Page(self._library, document), document.session_context
        self._count += 1
        self._open[context.id] = self._count, page
        document.template = PAGE
        document.on_session_destroyed(lambda context: self.close(context.id))
        _LOG.info("Page %d opened from %s; %d open.", self._count, context.request.remote_ip, len(self))
        return page.shell

    def close(self, session_id: str) -> None:
        if session_id in self._open:
            number, page = self._open.pop(session_id)
            page.close()
            _LOG.info("Page %d closed; %d open, %d jobs.", number, len(self), len(JOBS))
            self._uncollected += 1
            if self._uncollected == _MOST_UNCOLLECTED:
                asyncio.get_running_loop().call_later(_DISCARD_SECONDS, self._collect)

    def _collect(self) -> None:
        self._uncollected = 0
        gc.collect()

    def close_all(self) -> None:
        for session_id in list(self._open):
            self.close(session_id)
