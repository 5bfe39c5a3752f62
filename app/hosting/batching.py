"""Sending what one refresh changed as one message, and that in one write.

Bokeh makes a message for each change and a write for each of its frames. Every write lets go of the interpreter, which
the event loop must then win back from the jobs.
"""

from __future__ import annotations

import struct
from collections.abc import Awaitable
from typing import Any

from bokeh.core.serialization import Serializer
from bokeh.model import Model
from bokeh.protocol.messages.patch_doc import patch_doc

_FINAL, _COMPRESSED, _TEXT, _BINARY = 0x80, 0x40, 1, 2
_WORTH_COMPRESSING = 2000  # bytes


def frame(payload: bytes | str, binary: bool, compressor: Any = None) -> bytes:
    """A server's whole websocket message, as RFC 6455 lays it out. RFC 7692 lets small ones go uncompressed."""
    data, first = payload.encode() if isinstance(payload, str) else payload, _FINAL | (_BINARY if binary else _TEXT)
    if compressor and len(data) >= _WORTH_COMPRESSING:
        data, first = compressor.compress(data), first | _COMPRESSED
    if len(data) < 126:
        return struct.pack("!BB", first, len(data)) + data
    layout, marker = ("!BBH", 126) if len(data) < 2**16 else ("!BBQ", 127)
    return struct.pack(layout, first, marker, len(data)) + data


class _ByReference(Serializer):
    """For a browser that has every model already. Bokeh would list them all anew for each message."""

    def get_ref(self, obj: Any) -> Any:
        return obj.ref if isinstance(obj, Model) else None


def _patch(protocol: Any, changes: list[Any]) -> Any:
    if changes[0].document.models._new_models:
        return protocol.create("PATCH-DOC", changes)
    serializer = _ByReference()
    message = patch_doc(patch_doc.create_header(), {}, {"events": serializer.encode(changes)})
    for buffer in serializer.buffers:
        message.add_buffer(buffer)
    return message


def send_in_batches(connection: Any) -> None:
    """Bokeh 3.9 awaits the sends in order once a callback is over, so the first can take the others along.

    Later versions do not call `send_patch_document`, and keep their own way.
    """
    changes: list[Any] = []

    async def send_all() -> None:
        batch, changes[:] = changes[:], []
        if batch:
            await connection._socket.send_message(_patch(connection.protocol, batch))

    def add(change: Any) -> Awaitable[None]:
        changes.append(change)
        return send_all()

    connection.send_patch_document = add
