"""Sending all the changes of one refresh in one message. Bokeh makes one for each, and lists every model for each."""

from __future__ import annotations

from collections.abc import Awaitable
from typing import Any


def send_in_batches(connection: Any) -> None:
    """Bokeh 3.9 awaits the sends in order once a callback is over, so the first can take the others along.

    Later versions do not call `send_patch_document`, and keep their own way.
    """
    changes: list[Any] = []

    async def send_all() -> None:
        batch, changes[:] = changes[:], []
        if batch:
            await connection._socket.send_message(connection.protocol.create("PATCH-DOC", batch))

    def add(change: Any) -> Awaitable[None]:
        changes.append(change)
        return send_all()

    connection.send_patch_document = add
