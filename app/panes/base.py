"""What a pane is. A new one subclasses `PicturePane` or `TextPane`, and overrides what it needs.

Every method's `model` has the `view` applied. Methods run on the server's event loop, so they must be quick: anything
slow goes into a recipe. The exception is `numbers`, which runs as a job.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import xarray as xr

from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import FIRST
from ...models import Model, ModelError
from ...models.formulas.latex import name_to_text
from ...models.presentation.panes import Axes
from ...models.presentation.view import View
from ..dom import Node
from ..pictures.picture import Picture, Size
from .calls import ComputeCall
from .controls import Choice, Control

Layers = dict[str, Recipe[Picture]]


def layer(
    stages: Callable[..., Iterator[Stage[Picture]]], *arguments: Any, rank: int = FIRST, family: str = ""
) -> Recipe[Picture]:
    """The recipe of `stages(*arguments)`. Pass only what the picture depends on, so that nothing else recomputes it."""
    return Recipe(stages, *arguments, rank=rank, durable=True, family=family)


def beyond_limit(message: str) -> ModelError:
    """The error for a view that asks more of a server than one page may."""
    return ModelError(f"{message} The Python interface has no such limit.")


class Pane:
    """One part of the page.

    Attributes
    ----------
    name : str
        Its module's name, which is also its key in views and links.
    title : str
        Its heading.
    short_title : str
        Its tab on a phone, if the title is too long for that.
    help : tuple of str
        A few paragraphs for someone who has not met it before.
    place : str
        "wide" and "square" panes each have a tab, and take the main place in that shape. "left", "right" and "foot"
        are the places that stay beside it.
    file_kinds : tuple of str
        The formats of its `drawing`, for a pane that is no picture and yet can be saved as one.
    """

    name: str
    title: str
    short_title = ""
    help: tuple[str, ...]
    place = "wide"
    file_kinds: tuple[str, ...] = ()

    @property
    def has_tab(self) -> bool:
        return self.place in ("wide", "square")

    def heading(self, model: Model, view: View) -> str:
        return self.title

    def is_offered(self, model: Model) -> bool:
        """Whether its tab shows. A pane that few models have a use for hides from the others."""
        return True

    def why_not(self, model: Model) -> str:
        """A sentence on why it does not apply to this model, or nothing if it does."""
        return ""

    def check_limits(self, model: Model, view: View) -> None:
        """Raise `beyond_limit` if the view asks too much of a shared server."""

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        """The controls beside its heading. They are not made anew when only a slider moves."""
        yield from ()

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        """The calls that recompute it at `size` pixels, the main one first. "Copy as Python" writes them out."""
        return []

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        """What its CSV and NetCDF downloads hold. By default, the Dataset that its main call gives."""
        calls = self.calls(model, view, size)
        if not calls:
            raise ModelError(f"The {self.title.lower()} has no numbers to download. Save it as a figure.")
        return calls[0].run(model)

    def drawing(self, model: Model) -> bytes:
        """The file of a pane that has `file_kinds`."""
        raise ModelError(f"The {self.title.lower()} is no drawing.")


class TextPane(Pane, ABC):
    """A pane of words and tables."""

    def recipes(self, model: Model, view: View) -> dict[str, Recipe[Any]]:
        """Anything slow that its content needs, by name."""
        return {}

    @abstractmethod
    def content(self, model: Model, view: View, results: Mapping[str, Any]) -> list[Node]:
        """Its elements. `results` holds those of its `recipes` that have arrived."""


class PicturePane(Pane, ABC):
    """A pane that shows a `Picture`, which can be zoomed and saved.

    Attributes
    ----------
    most_strips : int
        How many strips can lie under its plot.
    plain_strips : int
        How many of the first are drawn like its plot, straight into Bokeh, since they hold images or are redrawn for a
        whole class. HoloViews draws the others, from their lines, marks and rules.
    strip_height : float
        Each strip's height, as a percentage of the window's.
    has_log_axis : bool
        Whether the view's `log` acts on it, so that switching that resets its window.
    swaps_axes : bool
        Whether choosing for one axis what the other shows swaps the two.
    shows_multipliers : bool
        Whether its findings come with the unit circle. The page has one circle.
    """

    most_strips = 0
    plain_strips = 0
    strip_height = 4.8
    has_log_axis = False
    swaps_axes = False
    shows_multipliers = False

    def axes(self, view: View) -> Axes:
        return getattr(view, self.name)

    @abstractmethod
    def layers(self, model: Model, view: View, size: Size) -> Layers:
        """Its recipes for a plot of `size` pixels: "base" first, which has the axes, and then any overlays."""

    def annotations(self, model: Model, view: View) -> Picture:
        """An overlay that costs too little to be a job."""
        return Picture()

    def annotations_depend_on(self, model: Model, view: View) -> tuple[Any, ...]:
        """The annotations are made anew when this changes."""
        return model, view

    def strip_count(self, model: Model, view: View) -> int:
        """How many of its picture's strips show. The plot's size is thus known before anything is computed."""
        return self.most_strips

    def lists_findings(self, model: Model, view: View) -> bool:
        """Whether its picture's findings are listed beside it."""
        return False

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        yield from self.axis_controls(model, view)

    def axis_controls(self, model: Model, view: View, across: str = "horizontal axis") -> Iterator[Control]:
        """A list for each axis that has a choice, reading "y vs x"."""
        caption = ""
        for axis, label in (("y", "vertical axis"), ("x", across)):
            names = self.axes(view).axis_choices(model, axis)
            if names and names != ("t",):
                choices = {name: name_to_text(name) for name in names}
                yield Choice(f"{self.name}.{axis}", f"{self.title}: {label}", choices, caption)
                caption = "vs"

    def options(self, model: Model, view: View) -> Iterator[Control]:
        """The controls in its menu, below the ranges of its axes."""
        yield from ()

    def pointer(self, model: Model, view: View) -> tuple[float | None, float | None]:
        """Where the lines that mark the sliders' values cross each axis."""
        return None, None

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        """The changes to the view, shaped as in a model file, that a click at this point makes."""
        return {}

    def thumbnail_coarseness(self, model: Model, view: View) -> int:
        """How many of a gallery thumbnail's pixels, each way, one computed pixel covers."""
        return 1
