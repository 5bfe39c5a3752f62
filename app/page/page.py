"""One open page: it passes the user's actions to the state, asks for the pictures, and shows what arrives."""

from __future__ import annotations

import logging
import threading
import time
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from ...compute.jobs.scheduler import Owner, make_way
from ...compute.jobs.service import JOBS
from ...models import Model, ModelError
from ...models.presentation.display import equation_lines
from ..dom import Memo, Node, h
from ..export.script import python_script
from ..hosting.bokeh_hooks import without_validation
from ..library import Library
from ..panes.registry import PICTURE_PANES, TABLE, TEXT_PANES
from ..reading import Reading
from ..state import PageState
from . import controls
from .actions import Actions, PageParts
from .census import LiveCensus
from .chrome import picture_regions, text_regions
from .dialogs import Gallery, share_dialog
from .downloads import Downloads
from .editor import Editor
from .epidemic import LiveEpidemic
from .feed import GRACE_SECONDS
from .layout import page_layout
from .live_pane import REST_SECONDS, LivePicture, LiveText
from .player import Player
from .shell import Shell
from .strip import Strip
from .table import table_region
from .unit_circle import UnitCircle

_LOG = logging.getLogger("epiphase.page")
_EQUATION_STYLE = """
mjx-container { display: block; margin: 5px 0; font-size: 0.85em; color: var(--ink) }
svg { max-width: 100%; height: auto }
"""
_EQUATION_LETTERS = 26  # that fit across the sidebar
_FRAME_SECONDS = 0.05  # of an animation
_FILE_SECONDS = 0.5  # between looks at a served file
_GATHERING_SECONDS = 0.15
_REFRESH_SECONDS = 0.003  # for which jobs stand still, about what a refresh takes
_LATE_MILLISECONDS = 2  # so that a timer never fires just before its time


class Page:
    """It runs on the server's event loop, except `wake`, which jobs call from their threads."""

    def __init__(self, library: Library, document: Any):
        self._document = document
        self.state = PageState(library)
        owner = Owner()
        shared = (self.state, owner, self.wake)
        # The portrait is quickest to show something, so it asks first.
        ordered = sorted(PICTURE_PANES.values(), key=lambda pane: pane.place != "left")
        self.pictures = {pane.name: LivePicture(pane, *shared) for pane in ordered}
        self.texts = {name: LiveText(pane, *shared) for name, pane in TEXT_PANES.items()}
        self.census = LiveCensus(*shared)
        self.epidemic = LiveEpidemic(*shared)
        self.editor = Editor(*shared)
        self.downloads = Downloads(*shared)
        self.player = Player(self.state)
        self._gallery = Gallery(library, owner, self.wake)
        self._circle = UnitCircle()
        self._equations = pn.pane.LaTeX("", renderer="mathjax", margin=0, stylesheets=[_EQUATION_STYLE])
        plots = [plot.holder for pane in self.pictures.values() for plot in (pane.plot, *pane.strips)]
        self._parts = [self._equations, self._circle.holder, *plots]
        self.shell = Shell(self._receive, parts=self._parts, margin=0)
        self._greeting: Reading[Any] = Reading(self.wake)
        self._file_reading: Reading[tuple[Model, str] | None] = Reading()
        parts = PageParts(
            state=self.state,
            shell=self.shell,
            pictures=self.pictures,
            census=self.census,
            editor=self.editor,
            downloads=self.downloads,
            player=self.player,
            greeting=self._greeting,
        )
        self._actions = Actions(parts)
        self._memo = Memo()
        self._closed = False
        self._awake = False  # a refresh is on its way
        self._has_acted = False  # since the last refresh
        self._alarm = 0.0  # when the next timer fires
        self._typeset = ""  # the text of the model whose equations show
        self._followed: Model | None = None  # the served file's model, while this page shows it
        self._file_problem = ""
        self._lock = threading.Lock()

    @property
    def _live_panes(self) -> dict[str, LivePicture | LiveText | LiveCensus]:
        return {**self.pictures, **self.texts, TABLE: self.census}

    def close(self) -> None:
        """Cancel the page's work. Nothing may be asked of it afterwards."""
        self._closed = True
        for pane in self._live_panes.values():
            pane.close()
        self.epidemic.close()
        self.editor.feed.clear()
        self.downloads.feed.clear()
        self._gallery.pause()

    def wake(self) -> None:
        with self._lock:
            if self._awake or self._closed:
                return
            self._awake = True
        self._document.add_next_tick_callback(self._take_news)

    def _take_news(self) -> None:
        """In a crowd, one move's results are gathered for a moment and shown together. A first look never waits."""
        is_urgent = self._has_acted or any(pane.base.awaits_glimpse for pane in self.pictures.values())
        if JOBS.is_crowded and not is_urgent:
            self._wake_in(_GATHERING_SECONDS)
        else:
            self._woken()

    def _woken(self) -> None:
        with set_curdoc(self._document):
            self.refresh()

    def _wake_in(self, seconds: float) -> None:
        now = time.monotonic()
        if not now < self._alarm <= now + seconds:
            self._alarm = now + seconds
            self._document.add_timeout_callback(self._woken, 1000 * seconds + _LATE_MILLISECONDS)

    def _receive(self, message: Any) -> None:
        try:
            name, *arguments = message["action"]
            if name.startswith("_"):
                raise AttributeError(name)
            if message.get("value") is not None:
                arguments.append(message["value"])
            getattr(self._actions, name)(*arguments)
        except ModelError as error:
            self.state.refuse("page", error)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            _LOG.exception("A page sent a message that could not be acted on")
            apology = "That did not work, and nothing was changed. The server's log has the details."
            self.state.refuse("page", ModelError(apology))
        with self._lock:
            self._awake = self._awake and self._has_acted  # an action does not wait for results to be gathered
        self._has_acted = True
        self.wake()

    def refresh(self) -> None:
        with self._lock:
            self._awake = False
        self._has_acted = False
        if self._closed:
            return
        self._take_greeting()
        if not self.shell.greeted:
            return
        make_way(_REFRESH_SECONDS)
        self._follow_file()
        self.editor.update()
        self._request()
        if self.player.parameter:
            self.player.advance(ready=all(pane.has_shown for pane in self.pictures.values()))
            self._draw()
            self._request()
            self._wake_in(_FRAME_SECONDS)
        self._draw()
        self._deliver()
        self._show()
        tables_hold = self.census.feed.is_holding or self.epidemic.is_holding
        if tables_hold or any(pane.base.is_holding for pane in self.pictures.values()):
            self._wake_in(GRACE_SECONDS / 2)
        if any(pane.awaits_rest for pane in self.pictures.values()):
            self._wake_in(REST_SECONDS)
        if JOBS.waiting_for:
            self._wake_in(_FILE_SECONDS)

    def _take_greeting(self) -> None:
        if (greeting := self._greeting.take()) is None:
            return
        link, bookmark = greeting
        try:
            self.state.open_link(link)
        except ModelError as error:
            self.state.refuse("page", error)
        self.state.resume(bookmark)
        self.shell.greet()

    def _follow_file(self) -> None:
        state = self.state
        if not state.library.has_files:
            return
        self._wake_in(_FILE_SECONDS)
        if self._followed is None or self._followed.text != state.base.text:
            self._followed = state.base if state.library.offers(state.base) else None
        latest = self._file_reading.take()
        if self._followed and not self._file_reading.is_pending:
            self._file_reading.start(state.library.reread, self._followed.name)
        if self._followed and latest and latest[0].name == self._followed.name:
            model, problem = latest
            if model.text != state.base.text:
                state.replace_model(model)
                self._followed = model
            if problem != self._file_problem:
                self._file_problem = problem
                state.notices = [problem] if problem else []

    def _request(self) -> None:
        for pane in self._live_panes.values():
            pane.request()
        self.epidemic.request(picture_is_due=any(pane.base.awaits_glimpse for pane in self.pictures.values()))

    def _deliver(self) -> None:
        if file := self.downloads.arrival():
            self.shell.tell(file=file)
        if self.state.dialog == "gallery":
            for thumbnail in self._gallery.arrivals():
                self.shell.tell(thumbnail=thumbnail)
        else:
            self._gallery.pause()

    def _draw(self) -> None:
        with without_validation():  # checking a palette's 256 colours would cost more than sending its image
            for pane in self.pictures.values():
                pane.draw(self.census.palette_for(pane.base))
        # The rest needs validation, which converts the values that HoloViews sets.
        for pane in self.pictures.values():
            for strip in pane.strips:
                if isinstance(strip, Strip):
                    strip.send()
            if pane.definition.shows_multipliers and pane.picture and pane.picture.findings:
                self._circle.show(pane.picture.findings)
        if self._typeset != self.state.base.text:
            self._typeset = self.state.base.text
            lines = equation_lines(self.state.base, width=_EQUATION_LETTERS)
            self._equations.object = " ".join(f"$${line}$$" for line in lines)

    def _script(self) -> str:
        pictures = self.pictures
        sizes = {name: pictures[name].size if name in pictures else (0, 0) for name in self.state.visible}
        try:
            return python_script(self.state.base, self.state.view, {name: size for name, size in sizes.items() if size})
        except ModelError as error:
            return f"# This view cannot be computed: {error}"

    def _overlaid(self) -> list[Node]:
        """What lies over the page: a dialog, and word of a download."""
        nodes = []
        if self.state.dialog == "share":
            nodes.append(share_dialog(self._script()))
        elif self.state.dialog == "gallery":
            nodes.append(self._gallery.node())
        if self.downloads.file_name:
            nodes.append(h("p.toast", f"Preparing {self.downloads.file_name}…", role="status"))
        elif JOBS.waiting_for:
            nodes.append(h("p.toast", JOBS.waiting_for, role="status"))
        return nodes

    def _pane_regions(self, name: str) -> dict[str, list[Node]]:
        if name in self.pictures:
            return picture_regions(self.state, self.pictures[name], self._memo)
        if name in self.texts:
            return text_regions(self.state, self.texts[name], self._memo)
        if self.state.view.outbreak:
            return {TABLE: self.epidemic.table_region(self._memo)}
        basins = self.pictures["basins"].base
        predictions = basins.result.findings if basins.result and basins.is_current else ()
        return {TABLE: table_region(self.state, self.census, predictions, self._memo)}

    def _show(self) -> None:
        state = self.state
        memo = self._memo
        playing = self.player.parameter
        problems = (dict(state.problems), dict(state.typed))
        modes = (state.base, state.view.panes, state.dark, state.presenting, state.editing, state.solo, state.compact)
        chosen = (state.base, state.base.notes, state.preset, state.library.offers(state.base))
        numerical = (state.base, state.model.start, state.model.step, state.view.effort, state.view.chance, problems)
        regions = {
            "header": memo("header", (*modes, state.tabs), lambda: controls.header(state)),
            "choice": memo("choice", chosen, lambda: controls.choice(state)),
            "sliders": memo(
                "sliders",
                (state.model, state.view.chance, problems, playing),
                lambda: controls.sliders(state, playing, memo),
            ),
            "reproduction": self.epidemic.beside_sliders(),
            "equations": memo("equations", (state.base,), lambda: controls.spoken_equations(state)),
            "settings": memo("settings", numerical, lambda: controls.settings(state)),
            "notices": controls.notices(state),
            "editor": self.editor.nodes(),
            "dialog": self._overlaid(),
        }
        for name in state.visible:
            regions |= self._pane_regions(name)
        conditions = {name: pane.condition for name, pane in self._live_panes.items()}
        if state.view.outbreak:
            conditions[TABLE] = self.epidemic.condition
        shapes = [(pane.strip_count, pane.lists_findings) for pane in self.pictures.values()]
        layout = memo(
            "layout",
            (modes, shapes, conditions, state.dialog, state.view.outbreak),
            lambda: page_layout(state, self.pictures, conditions, self._parts, memo),
        )
        self.shell.show(
            regions,
            layout=layout,
            address=memo("address", (state.base, state.view, state.preset, state.presenting), lambda: state.address),
            bookmark=state.bookmark,
            title=f"{state.base.title} · Epiphase",
            measure=state.visible,
        )
