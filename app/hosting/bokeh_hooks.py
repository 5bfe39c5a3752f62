"""All that the server reaches into in Bokeh, Panel and Tornado.

Each hook first looks for the internals that it needs. Where they differ it leaves the library's own way, which is
slower but does the same. `tests/hosting/test_bokeh_hooks.py` fails when a hook no longer applies.
"""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Awaitable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import bokeh
import panel
from bokeh.core.property.bases import Property
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.core.property.validation import validate
from bokeh.core.serialization import Serializer
from bokeh.model import Model

_IMMUTABLE = (type(None), bool, int, float, str)
_KNOWN_BOKEH = ("3.9.", "3.10.")
_KNOWN_PANEL = ("1.9.", "1.10.", "1.11.")
_CLEANUP_ROUNDS = 20
_CLEANUP_SECONDS = 0.05


def _is_known_bokeh() -> bool:
    return bokeh.__version__.startswith(_KNOWN_BOKEH)


def _is_known_panel() -> bool:
    return panel.__version__.startswith(_KNOWN_PANEL)


class _Validating(threading.local):
    """Whether this thread validates the values of properties."""

    is_on = True

    def __bool__(self) -> bool:
        return self.is_on


@cache
def validate_by_thread() -> bool:
    """Give each thread its own switch for Bokeh's validation, and say whether it now has one.

    Bokeh 3.9 has one for the process, which importing its plotting module flips many times. Two threads that each put
    back what they found can leave it off for good. Validation also converts values, so every later page would then
    have no lines or marks. Bokeh 3.10 keeps the threads apart itself.
    """
    if not _is_known_bokeh():
        return False
    if hasattr(Property, "_should_validate"):
        switch = _Validating()

        def flip(self: Any, value: bool) -> None:
            self.old = switch.is_on
            switch.is_on = value

        def flip_back(self: Any, *_: Any) -> None:
            switch.is_on = self.old

        Property._should_validate = switch
        validate.__init__ = flip
        validate.__exit__ = flip_back
    return True


def without_validation() -> AbstractContextManager[None]:
    """Skip Bokeh's validation on this thread, if that leaves the others alone."""
    return validate(False) if validate_by_thread() else nullcontext()


@cache
def remember_defaults() -> bool:
    """Remember the defaults of Bokeh's properties for the whole process, and say whether that could be done.

    Bokeh works a default out and validates it each time an unset property is read, and it reads every property
    several times while a page opens. Remembering halves the time for which a new page halts all others. Only
    immutable defaults are shared, and a model with a theme is left alone.
    """
    work_out = getattr(PropertyDescriptor, "_get_default", None)
    check = getattr(PropertyDescriptor, "has_unstable_default", None)
    if not (_is_known_bokeh() and work_out and check):
        return False
    shared: dict[tuple[type, str], Any] = {}
    unstable: dict[tuple[type, str], bool] = {}

    def has_unstable_default(self: Any, model: Any) -> bool:
        key = (type(model), self.name)
        if key not in unstable:
            unstable[key] = check(self, model)
        return unstable[key]

    def get_default(self: Any, model: Any) -> Any:
        if vars(model).get("__themed_values__"):
            return work_out(self, model)
        if self.name in model._unstable_default_values:
            return model._unstable_default_values[self.name]
        key = (type(model), self.name)
        if key in shared:
            return shared[key]
        value = work_out(self, model)
        if isinstance(value, _IMMUTABLE) and not has_unstable_default(self, model):
            shared[key] = value
        return value

    PropertyDescriptor._get_default = get_default
    PropertyDescriptor.has_unstable_default = has_unstable_default
    return True


class _ByReference(Serializer):
    """For a browser that has every model already. Bokeh would list them all anew for each message."""

    def get_ref(self, obj: Any) -> Any:
        return obj.ref if isinstance(obj, Model) else None


def _patch_message(protocol: Any, changes: list[Any]) -> Any:
    if getattr(changes[0].document.models, "_new_models", True):
        return protocol.create("PATCH-DOC", changes)
    from bokeh.protocol.messages.patch_doc import patch_doc

    serializer = _ByReference()
    message = patch_doc(patch_doc.create_header(), {}, {"events": serializer.encode(changes)})
    for buffer in serializer.buffers:
        message.add_buffer(buffer)
    return message


def send_in_batches(connection: Any, socket: Any) -> bool:
    """Send all that one callback changed as one message, and say whether that could be arranged.

    Bokeh makes a message for each change, and a refresh of a page has dozens.
    """
    if not _is_known_bokeh():
        return False
    if hasattr(connection, "send_patch_document"):
        _batch_sends(connection, socket)
    elif hasattr(connection.session, "_send_pending_patches"):
        _batch_pending_patches(connection, socket)
    else:
        return False
    return True


def _batch_sends(connection: Any, socket: Any) -> None:
    """Bokeh 3.9 awaits the sends in order once a callback is over, so the first can take the others along."""
    changes: list[Any] = []

    async def send_all() -> None:
        batch = changes.copy()
        changes.clear()
        if batch:
            await socket.send_message(_patch_message(connection.protocol, batch))

    def add(change: Any) -> Awaitable[None]:
        changes.append(change)
        return send_all()

    connection.send_patch_document = add


def _batch_pending_patches(connection: Any, socket: Any) -> None:
    """Bokeh 3.10 collects a callback's changes itself. A page has only the one connection."""

    async def send_all(pending: list[Any]) -> None:
        await socket.send_message(_patch_message(connection.protocol, [patch.event for patch in pending]))

    connection.session._send_pending_patches = send_all


def skip_busy_indicator(component: Any) -> bool:
    """Hand a component its messages directly, and say whether that could be arranged.

    Panel keeps a busy indicator for each. The page shows none, and its upkeep costs more than most actions.
    """
    if not (_is_known_panel() and hasattr(component, "_process_bokeh_event") and hasattr(component, "_process_event")):
        return False
    component._process_bokeh_event = lambda document, event: component._process_event(event)
    return True


def send_in_turn(component: Any, text: str) -> bool:
    """Send a component's script a message among the document's changes, and say whether that could be done.

    The document's lock must be held. Panel's own way jumps the queue of the plots' data, and logs a traceback if the
    tab closes in the middle of it.
    """
    if not (_is_known_panel() and hasattr(component, "_models")):
        component._send_msg(text)  # documented for subclasses, despite its name
        return False
    from panel.models.esm import ESMEvent

    for model, _ in component._models.values():
        model.document.callbacks.send_event(ESMEvent(model=model, data=text))
    return True


def bytes_on_wire(socket: Any) -> int | None:
    """What a websocket has sent after compression, if Tornado counts it."""
    return getattr(socket.ws_connection, "_wire_bytes_out", None)


async def discard_sessions(site: Any) -> bool:
    """Free the closed pages of a server that is stopping. Otherwise Panel holds them until the process ends."""
    clean_up = getattr(site.applications["/"], "_cleanup_sessions", None)
    if clean_up is None:
        return False
    for _ in range(_CLEANUP_ROUNDS):
        await clean_up(0)
        if not site.get_sessions("/"):
            break
        await asyncio.sleep(_CLEANUP_SECONDS)
    return True
