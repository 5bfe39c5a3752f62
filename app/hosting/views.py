"""The results that `epiphase warm` keeps: what a page asks for when it opens a model, a preset or the gallery."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import Owner
from ...models import ModelError
from ..export.thumbnails import thumbnail_recipe
from ..library import Library
from ..page.feed import Feed
from ..panes.base import PicturePane
from ..panes.registry import PICTURE_PANES, layers_of, pane_in, place_in, why_not
from ..pictures.attractor_table import table_recipe
from ..pictures.picture import Size
from ..pictures.readout import has_readout, readout_recipe
from ..state import PageState

# What `limits.plot_size` gives in windows of 1440×900 and of 1280×720. A further size is for a legend of two lines.
PLOT_SIZES: dict[str, tuple[Size, ...]] = {
    "wide": ((1024, 320), (800, 256), (800, 200)),
    "wide, strips": ((1024, 256), (800, 160)),
    "wide, list": ((800, 320), (640, 256), (640, 200)),
    "wide, strips, list": ((800, 256), (640, 160), (640, 128)),
    "square": ((640, 640), (512, 512)),
    "small": ((512, 200), (400, 128)),
    "small, beside the plane": ((400, 256), (320, 200)),
}


def place_of(state: PageState, pane: PicturePane) -> str:
    """A pane's row in `PLOT_SIZES`."""
    place = place_in(state.view, pane.name)
    if place == "wide":
        strips = ", strips" if pane.strip_count(state.model, state.view) else ""
        findings = ", list" if pane.lists_findings(state.model, state.view) else ""
        return f"wide{strips}{findings}"
    if place == "square":
        return "square"
    return "small, beside the plane" if state.tab == "plane" else "small"


class Task(NamedTuple):
    """One layer of one view, at each of its sizes."""

    name: str
    recipes: list[Recipe[Any]]


def _view_tasks(state: PageState, name: str) -> Iterator[Task]:
    model = state.model
    view = state.view
    if not view.outbreak and not why_not(model, "table"):
        yield Task(f"{name} table", [table_recipe(model, view.effort)])
    if has_readout(model):
        yield Task(f"{name} R0", [readout_recipe(model)])
    for pane in PICTURE_PANES.values():
        if pane.name in state.visible and not pane_in(view, pane.name).why_not(model):
            sizes = sorted(PLOT_SIZES[place_of(state, pane)], key=lambda size: size[0] * size[1])
            layers = [layers_of(model, view, pane.name, size) for size in sizes]
            for layer in layers[0]:
                yield Task(f"{name} {pane.name if layer == 'base' else layer}", [each[layer] for each in layers])


def tasks_of(library: Library, names: Iterable[str], opening_only: bool = False) -> Iterator[Task]:
    """Opening views first, then presets, then thumbnails. The page's own state makes them, so that the keys agree."""
    state = PageState(library)
    views = [(name, "") for name in names]
    if not opening_only:
        views += [(name, preset) for name, _ in views for preset in library.named(name).presets]
    for name, preset in views:
        state.choose_model(name)
        if preset:
            state.choose_preset(preset)
        yield from _view_tasks(state, f"{name} {preset}".strip())
    for name, preset in [] if opening_only else views:
        yield Task(f"{name} {preset}".strip() + " thumbnail", [thumbnail_recipe(library.named(name), preset)])


def result_within(recipe: Recipe[Any], seconds: float) -> Any | None:
    """None if it takes longer. It is given up early once its pace shows that it would take three times as long."""
    news = threading.Event()
    began = time.monotonic()
    feed: Feed[Any] = Feed(Owner(), news.set)
    try:
        feed.update(recipe)
        while feed.is_working:
            if time.monotonic() - began > seconds or (feed.seconds_left or 0) > 3 * seconds:
                return None
            news.wait(0.1)
            news.clear()
            feed.update(recipe)
        if feed.error:
            raise ModelError(feed.error)
        return feed.result
    finally:
        feed.clear()
