"""What each message from the browser does. A control's action names a method here, and carries its first arguments."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...models.errors import require_known
from ..links import Link
from ..panes.registry import ALL_PANES, pane_in
from ..reading import Reading
from ..state import PageState
from .census import LiveCensus
from .controls import OWN_MODEL
from .downloads import Downloads, file_message
from .editor import Editor
from .live_pane import LivePicture
from .player import Player
from .shell import Shell


@dataclass(frozen=True, kw_only=True)
class PageParts:
    """The parts of a page that actions work on."""

    state: PageState
    shell: Shell
    pictures: Mapping[str, LivePicture]
    census: LiveCensus
    editor: Editor
    downloads: Downloads
    player: Player
    greeting: Reading[tuple[Link | None, dict[str, Any]]]  # the address's link, and the bookmark


class Actions:
    """Every public method can be called from a browser, with whatever it sends, so each checks its arguments."""

    def __init__(self, parts: PageParts):
        self._page = parts
        self._state = parts.state

    def _picture(self, pane: str) -> LivePicture:
        return self._page.pictures[require_known(pane, self._page.pictures, "a pane")]

    def hello(self, greeting: dict[str, Any]) -> None:
        self._state.dark = bool(greeting.get("dark"))
        self.screen(greeting)
        address = str(greeting.get("address", ""))
        bookmark = dict(greeting.get("bookmark") or {})
        self._page.greeting.start(lambda: (self._state.read_address(address), bookmark))

    def screen(self, screen: dict[str, Any]) -> None:
        self._state.compact = bool(screen.get("compact"))
        self._state.touch = bool(screen.get("touch"))

    def ping(self) -> None:
        self._page.shell.tell(pong=True)

    def resize(self, sizes: dict[str, Any]) -> None:
        for name in sizes.keys() & self._page.pictures.keys():
            self._page.pictures[name].resize(*sizes[name])

    def set(self, control: str, value: Any) -> None:
        if control == f"parameters.{self._page.player.parameter}":
            self._page.player.stop()
        self._state.set(control, value)

    def type(self, control: str, text: str) -> None:
        self._state.type_in(control, str(text))

    def member(self, control: str, name: str, included: bool) -> None:
        others = [other for other in self._state.value_of(control) if other != name]
        self._state.set(control, [*others, name] if included else others)

    def range(self, pane: str, axis: str, end: int, text: str) -> None:
        if scales := self._picture(pane).plot.scales:
            shown = scales["xy".index(axis)].window
            self._state.type_range_end(pane, axis, int(end), str(text), shown)

    def visit(self, value: float) -> None:
        self._state.change("diagram", {"parameters": {self._state.view.diagram.x: value}})

    def point(self, pane: str, across: float, up: float) -> None:
        self._picture(pane).click_at_share(float(across), float(up))

    def magnify(self, pane: str, across: float, up: float, factor: float) -> None:
        self._picture(pane).zoom_at_share(float(across), float(up), float(factor))

    def window(self, pane: str, left: float, right: float, bottom: float, top: float) -> None:
        if window := self._picture(pane).plot.moved_to((left, right, bottom, top)):
            self._state.zoom(pane, *window)

    def unzoom(self, pane: str) -> None:
        self._state.reset_zoom(pane)

    def model(self, name: str) -> None:
        if name == OWN_MODEL:
            self._state.choose_own_model()
        else:
            self._state.choose_model(name)

    def preset(self, name: str) -> None:
        self._page.player.stop()
        self._state.choose_preset(name)

    def open(self, model: str, preset: str) -> None:
        self._state.choose_model(model)
        self.preset(preset)
        self.dialog("")

    def tab(self, name: str) -> None:
        self._state.choose_tab(name)

    def solo(self, pane: str) -> None:
        self._state.solo = "" if self._state.solo == pane else require_known(pane, ALL_PANES, "a pane")

    def present(self) -> None:
        self._state.presenting = not self._state.presenting
        self._state.solo = ""

    def feature(self, place: int, pane: str) -> None:
        panes = [*self._state.view.panes, ""][:2]
        panes[place] = pane
        self._state.set("panes", list(filter(None, panes)))

    def theme(self) -> None:
        self._state.dark = not self._state.dark
        self._page.shell.tell(theme="dark" if self._state.dark else "light")

    def dialog(self, name: str) -> None:
        self._state.dialog = require_known(name, ("", "gallery", "share"), "a dialog")

    def escape(self) -> None:
        """Leave the innermost of a dialog, an enlarged pane and a presentation."""
        if self._state.dialog:
            self._state.dialog = ""
        elif self._state.solo:
            self._state.solo = ""
        else:
            self._state.presenting = False

    def dismiss(self) -> None:
        self._state.notices = []
        self._state.problems = {}

    def lesson(self, index: int) -> None:
        self._state.go_to_step(int(index))

    def end_lesson(self) -> None:
        self._state.lesson_step = None

    def play(self, parameter: str) -> None:
        self._page.player.toggle(parameter)

    def halve(self) -> None:
        self._page.census.check_half_step()

    def download(self, pane: str, form: str) -> None:
        definition = pane_in(self._state.view, require_known(pane, ALL_PANES, "a pane"))
        self._page.downloads.begin(definition, self._page.pictures.get(pane), form)

    def editor(self) -> None:
        self._page.editor.toggle()

    def apply(self, text: str) -> None:
        self._page.editor.apply(str(text))

    def start_from(self, name: str) -> None:
        self._page.editor.start_from(name)

    def upload(self, content: str) -> None:
        self._page.editor.upload(base64.b64decode(content))

    def save_model(self, text: str) -> None:
        self._page.shell.tell(file=file_message(f"{self._state.base.name}.toml", str(text).encode(errors="replace")))
