"""The Panel component that holds the whole page: it shows trees of elements, with plots and equations set into them."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any, ClassVar

from panel.custom import Children, JSComponent

from ... import static
from ..dom import Node
from ..hosting.bokeh_hooks import send_in_turn, skip_busy_indicator

_FILES = resources.files(static)
_SCRIPTS = ("tree.js", "bokeh_hooks.js", "plots.js", "connection.js", "shell.js")  # joined into one module
_STYLES = ("style.css", "screens.css")


class Shell(JSComponent):
    """One component with native controls, where a widget for each would cost a model, a shadow root and a
    layout pass.
    """

    parts = Children()
    _esm = "\n".join((_FILES / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    _stylesheets: ClassVar[list[str]] = [(_FILES / name).read_text(encoding="utf-8") for name in _STYLES]

    def __init__(self, on_message: Callable[[Any], None], **params: Any):
        super().__init__(**params)
        skip_busy_indicator(self)
        self._on_message = on_message
        self.greeted = False
        self._sent: dict[str, Any] = {}
        self._outbox: list[dict[str, Any]] = []

    def _handle_msg(self, data: Any) -> None:
        self._on_message(data)

    def greet(self) -> None:
        """The browser has loaded the page and is listening, so everything is sent anew."""
        self.greeted = True
        self._sent = {}

    def _is_new(self, key: str, value: Any) -> bool:
        known = self._sent.get(key)
        self._sent[key] = value
        return known is not value and known != value

    def tell(self, **message: Any) -> None:
        """Send something that happens once, such as a file to save, along with the next `show`."""
        self._outbox.append(message)

    def show(self, regions: Mapping[str, list[Node]], **whole: Any) -> None:
        """Send the regions, and the `whole` page's layout, address or title, that changed since last time.

        The document's lock must be held.
        """
        message = {key: value for key, value in whole.items() if self._is_new(key, value)}
        if changed := {name: nodes for name, nodes in regions.items() if self._is_new(f"region {name}", nodes)}:
            message["regions"] = changed
        messages = filter(None, [message, *self._outbox])
        self._outbox = []
        for text in (json.dumps(each, separators=(",", ":")) for each in messages):
            send_in_turn(self, text)
