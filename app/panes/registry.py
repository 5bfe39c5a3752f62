"""Every pane by name. The names are the fields of `PaneViews`, and each has its module here, with a `PANE`."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any

from ...compute.jobs.service import JOBS
from ...models import Model, ModelError
from ...models.errors import require_known
from ...models.presentation.panes import PANES
from ...models.presentation.view import View
from ..pictures.abilities import has_census
from ..pictures.picture import Picture, Size
from .base import Layers, Pane, PicturePane, TextPane
from .outbreak import STAND_INS

TABLE = "table"  # it is always there, so a view has no say in it
ALL_PANES: dict[str, Pane] = {name: import_module(f".{name}", __package__).PANE for name in (*PANES, TABLE)}
PICTURE_PANES = {name: pane for name, pane in ALL_PANES.items() if isinstance(pane, PicturePane)}
TEXT_PANES = {name: pane for name, pane in ALL_PANES.items() if isinstance(pane, TextPane)}
TABS = tuple(name for name, pane in ALL_PANES.items() if pane.has_tab)
_BESIDE_OUTBREAK = ("course", TABLE)
_IN_PLACE_OF_BASINS = ("series", "diagram")
ALWAYS_SHOWN = tuple(name for name in ALL_PANES if name not in (*TABS, "course"))


def tab_of(view: View) -> str:
    """The pane in the main place."""
    return next((pane for pane in view.panes if pane in TABS), TABS[0])


def beside_the_tab(model: Model, view: View) -> tuple[str, ...]:
    """The panes that share the page with the chosen tab. Without a census, another takes the place of the basins."""
    if view.outbreak:
        return _BESIDE_OUTBREAK
    if has_census(model):
        return ALWAYS_SHOWN
    spare = (name for name in _IN_PLACE_OF_BASINS if name != tab_of(view) and not why_not(model, name))
    other = next(spare, "basins")
    return tuple(other if name == "basins" else name for name in ALWAYS_SHOWN)


def place_in(view: View, name: str) -> str:
    """Where a pane lies on the page, which for a tab that is not the chosen one is where the basins would be."""
    is_guest = name in TABS and name != tab_of(view)
    return ALL_PANES["basins" if is_guest else name].place


def pane_in(view: View, name: str) -> Pane:
    """The pane of this name, or what stands in for it while the view shows one outbreak."""
    return STAND_INS[name] if view.outbreak and name in STAND_INS else ALL_PANES[name]


def picture_in(view: View, name: str) -> PicturePane:
    pane = pane_in(view, name)
    assert isinstance(pane, PicturePane)
    return pane


def picture_pane(name: str) -> PicturePane:
    return PICTURE_PANES[require_known(name, PICTURE_PANES, "a pane")]


def main_picture(view: View) -> PicturePane:
    """The first of a view's panes that is a picture."""
    return picture_in(view, next(name for name in (*view.panes, *PICTURE_PANES) if name in PICTURE_PANES))


def why_not(model: Model, pane: str) -> str:
    """Why a pane does not apply to a model, or nothing if it does."""
    return ALL_PANES[pane].why_not(model)


def layers_of(model: Model, view: View, pane: str, size: Size) -> Layers:
    """The recipes of a pane, for a `model` to which the view has been applied."""
    if reason := pane_in(view, pane).why_not(model):
        raise ModelError(reason)
    return picture_in(view, pane).layers(model, view, size)


def finished_picture(
    model: Model, view: View, pane: str, size: Size, progress: Callable[[float], Any] | None = None
) -> Picture:
    """A pane with all its layers, once they are complete."""
    base, *overlays = layers_of(model, view, pane, size).values()
    for stage in JOBS.stream(base):
        if progress:
            progress(stage.done)
    definition = picture_in(view, pane)
    picture = stage.result.under(definition.annotations(model, view), *map(JOBS.result, overlays))
    return picture.with_strips(definition.strip_count(model, view))
