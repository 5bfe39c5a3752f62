"""A pane on one open page: its running jobs, and the plots or words that show their results."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import REFINING, Owner
from ...compute.jobs.service import JOBS
from ...models import ModelError
from ...models.reading.fields import Range
from ..limits import plot_size
from ..panes.base import Layers, PicturePane, TextPane
from ..panes.registry import layers_of, picture_in
from ..pictures.palette import Palette
from ..pictures.picture import Picture, Scale, Size
from ..pictures.snapping import snapped
from ..state import PageState, rounded
from .feed import Feed
from .plot import Plot
from .strip import Strip

REST_SECONDS = 3.0  # for which a view must stand before a crowded server takes on its costliest overlays


class NamedFeeds(dict[str, Feed[Any]]):
    """A feed for each name that has been asked for."""

    def __init__(self, owner: Owner, wake: Callable[[], None]):
        super().__init__()
        self._owner = owner
        self._wake = wake

    def want(self, recipes: Mapping[str, Recipe[Any]]) -> None:
        """Run these recipes, and stop all others."""
        for name in recipes.keys() - self.keys():
            self[name] = Feed(self._owner, self._wake)
        for name, feed in self.items():
            feed.update(recipes.get(name))

    @property
    def is_working(self) -> bool:
        return any(feed.is_working for feed in self.values())

    @property
    def errors(self) -> list[str]:
        return [feed.error for feed in self.values() if feed.error]

    @property
    def results(self) -> dict[str, Any]:
        return {name: feed.result for name, feed in self.items() if feed.result is not None}


class LiveText:
    def __init__(self, definition: TextPane, state: PageState, owner: Owner, wake: Callable[[], None]):
        self.definition = definition
        self.name = definition.name
        self.feeds = NamedFeeds(owner, wake)
        self._state = state

    @property
    def condition(self) -> str:
        return "busy" if self.feeds.is_working else "ready"

    def request(self) -> None:
        state = self._state
        shown = self.name in state.visible and not self.definition.why_not(state.model)
        self.feeds.want(self.definition.recipes(state.model, state.view) if shown else {})

    def close(self) -> None:
        self.feeds.want({})


def _rounded_place(value: float, window: Range, scale: Scale) -> float:
    return rounded(value, value if scale.log else window[1] - window[0])


def _place_at_share(scale: Scale, share: float) -> float:
    return scale.low + share * (scale.high - scale.low)


class LivePicture:
    def __init__(self, definition: PicturePane, state: PageState, owner: Owner, wake: Callable[[], None]):
        self.name = definition.name
        self.base: Feed[Picture] = Feed(owner, wake, patient=True)
        self.overlays = NamedFeeds(owner, wake)
        self.plot = Plot(self.name)
        self.strips: list[Plot | Strip] = [
            (Plot if k < definition.plain_strips else Strip)(f"{self.name} strip {k}", under=self.plot)
            for k in range(definition.most_strips)
        ]
        self.size: Size | None = None
        self.picture: Picture | None = None
        self.palette = Palette()
        self.refusal = ""
        self.is_stored = False  # it comes from a finished sweep
        self._state = state
        self._wake = wake
        self._asked: tuple[Any, ...] = ()
        self._asked_at = 0.0
        self.awaits_rest = False  # it holds an overlay back, and `request` must be called again to start that
        self._layers: Layers = {}
        self._annotations = Picture()
        self._annotated: tuple[Any, ...] | None = None
        self._subject = ("", False)  # the model's name, and whether the view is of one outbreak
        self.plot.listen(self._zoomed, self._clicked)

    @property
    def definition(self) -> PicturePane:
        return picture_in(self._state.view, self.name)

    def _zoomed(self, x: Range, y: Range) -> None:
        self._state.zoom(self.name, x, y)
        self._wake()

    def _clicked(self, x: float, y: float, across: Range, up: Range) -> None:
        assert self.plot.scales
        x_scale, y_scale = self.plot.scales
        aimed = self.picture and snapped(self.picture, x, y, (across[1] - across[0], up[1] - up[0]))
        place = aimed or (_rounded_place(x, across, x_scale), _rounded_place(y, up, y_scale))
        self._state.click(self.name, *place)
        self._wake()

    def click_at_share(self, across: float, up: float) -> None:
        """A click from the keyboard, at these shares of the window's width and height."""
        if self.plot.scales:
            x, y = self.plot.scales
            self._clicked(x.value(_place_at_share(x, across)), y.value(_place_at_share(y, up)), x.window, y.window)

    def zoom_at_share(self, across: float, up: float, factor: float) -> None:
        """A zoom from the keyboard, which keeps this point still and multiplies the window's size by `factor`."""

        def scaled(scale: Scale, share: float) -> Range:
            low = _place_at_share(scale, share - factor * share)
            high = _place_at_share(scale, share + factor * (1 - share))
            return scale.value(low), scale.value(high)

        if self.plot.scales:
            x, y = self.plot.scales
            self._zoomed(scaled(x, across), scaled(y, up))

    def resize(self, width: float, height: float) -> None:
        inner = self.plot.frame.fit(width, height, large=self._state.presenting, has_axis=not self.strip_count)
        self.size = plot_size(*inner)

    @property
    def strip_count(self) -> int:
        return self.definition.strip_count(self._state.model, self._state.view)

    @property
    def lists_findings(self) -> bool:
        return self.definition.lists_findings(self._state.model, self._state.view)

    @property
    def condition(self) -> str:
        if self.base.result is None:
            return "empty"
        if self.base.error or self.refusal:
            return "failed"
        if not self.base.is_current:
            return "stale"
        return "busy" if self.is_working else "ready"

    @property
    def is_working(self) -> bool:
        return self.base.is_working or self.overlays.is_working or self.awaits_rest

    @property
    def has_shown(self) -> bool:
        """Whether it has a real picture of the current view, however coarse, or expects none."""
        result = self.base.result
        return not self.base.is_working or (self.base.is_current and result is not None and not result.provisional)

    def request(self) -> None:
        """Ask for what the view needs now. A hidden pane needs nothing."""
        state = self._state
        size = self.size if self.name in state.visible else None
        if (asked := (state.model, state.view, size)) != self._asked:
            self._asked = asked
            self._asked_at = time.monotonic()
            self._choose_layers(size)
        self.base.update(self._layers.get("base"))
        overlays = {name: recipe for name, recipe in self._layers.items() if name != "base"}
        due = {name: recipe for name, recipe in overlays.items() if self._is_due(recipe)}
        self.awaits_rest = len(due) < len(overlays) and not self.base.is_working
        self.overlays.want(due)

    def _is_due(self, overlay: Recipe[Picture]) -> bool:
        """In a crowd a refinement would only lengthen the queue, and a background one be dropped at the next move."""
        if overlay.rank < REFINING or JOBS.is_ready(overlay):
            return True
        if overlay.rank == REFINING:
            return not (JOBS.is_crowded and self.base.is_working)
        has_rested = time.monotonic() - self._asked_at > REST_SECONDS
        return not self.base.is_working and (has_rested or not JOBS.is_crowded)

    def _choose_layers(self, size: Size | None) -> None:
        state = self._state
        self._layers = {}
        self.refusal = ""
        subject = (state.base.name, state.view.outbreak)
        if subject != self._subject or self.definition.why_not(state.model):
            self.base.clear()  # another model's picture must not linger under this one's name
            self._subject = subject
        if size is None:
            return
        try:
            self._layers = layers_of(state.model, state.view, self.name, size)
            stored = None if state.view.outbreak else state.library.stored(state.model, state.view, self.name, size)
        except ModelError as error:
            self.refusal = str(error)
            return
        self.is_stored = stored is not None
        if stored is not None:
            self._layers["base"] = stored

    def _assembled(self, base: Picture) -> Picture:
        """The base under its annotations and whichever overlays have come."""
        state = self._state
        if self.base.is_current:
            if (
                inputs := (self._subject, *self.definition.annotations_depend_on(state.model, state.view))
            ) != self._annotated:
                self._annotations = self.definition.annotations(state.model, state.view)
                self._annotated = inputs
            results = self.overlays.results
            base = base.under(self._annotations, *(results[name] for name in self._layers if name in results))
        elif self.picture and self.picture.raster is base.raster and self.picture.x is base.x:
            base = self.picture  # the last good picture stays whole
        return base.with_strips(self.strip_count)

    def draw(self, palette: Palette) -> None:
        state = self._state
        self.palette = palette
        if self.base.result is None or self.name not in state.visible:
            self.picture = None
            return
        self.picture = self._assembled(self.base.result)
        x, y = self.definition.pointer(state.model, state.view)
        plots: list[Plot | Strip] = [self.plot, *self.strips[: self.strip_count]]
        pictures = [self.picture, *self.picture.strips]
        awaited = Picture(x=self.picture.x, y=Scale("", 0, 1))  # a strip whose overlay has yet to come
        for k, plot in enumerate(plots):
            plot.style(palette, large=state.presenting, has_axis=plot is plots[-1], touch=state.touch)
            move = self.base.is_current or (isinstance(plot, Plot) and plot.scales is None)
            plot.show(pictures[k] if k < len(pictures) else awaited, palette, move)
            plot.point_at(x, y if plot is self.plot else None)

    def close(self) -> None:
        self.base.clear()
        self.overlays.want({})
