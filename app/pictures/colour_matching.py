"""Keeping one hue for each attractor, in every pane and as the parameters move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compute.analyses.tracking import match
from .palette import HUES
from .picture import InkedAttractors

_NEAR = 2  # columns
_PLACES = (0.5, 0.25, 0.75, 0.05, 0.95)  # along a diagram, at which it is compared with the one before


class _Shown(NamedTuple):
    attractors: InkedAttractors
    hues: list[int]  # for each ink
    key: str


def _column(attractors: InkedAttractors, value: float) -> InkedAttractors | None:
    """A diagram's attractors in the column nearest to `value`, if that is near."""
    if attractors.values is None or not len(attractors.values):
        return None
    gaps = np.abs(attractors.values - value)
    columns = np.unique(attractors.values)
    spacing = np.median(np.diff(columns)) if len(columns) > 1 else 0
    if gaps.min() > _NEAR * spacing:
        return None
    here = gaps == gaps.min()
    return InkedAttractors(
        outlines=attractors.outlines[here], periods=attractors.periods[here], inks=attractors.inks[here]
    )


def _inherit(hues: dict[int, int], new: InkedAttractors | None, old: InkedAttractors | None, had: list[int]) -> None:
    """Give each new attractor that has no hue yet the one that its match `had`, if that is free."""
    if new is None or old is None or old.outlines.shape[1:] != new.outlines.shape[1:]:
        return
    if hues.keys() >= set(new.inks.tolist()):
        return
    for ink, other in zip(new.inks, match(old.outlines, old.periods, new.outlines, new.periods), strict=True):
        if other >= 0 and ink not in hues and (hue := had[old.inks[other]]) not in hues.values():
            hues[int(ink)] = hue


def _completed(hues: dict[int, int], count: int) -> list[int]:
    free = (hue for hue in range(count + HUES) if hue not in hues.values())
    return [hues[ink] if ink in hues else next(free) for ink in range(count)]


class ColourMatcher:
    """Whichever of the census and the diagram comes first takes its hues from what was shown before, and the other
    follows it. Only hues depend on this history, never results.

    `model_key` stands for all the parameters, and `sweep_key` for all but the diagram's, which has `value`.
    """

    def __init__(self) -> None:
        self._census: _Shown | None = None
        self._diagram: _Shown | None = None

    def for_census(self, attractors: InkedAttractors, model_key: str, sweep_key: str, value: float) -> list[int]:
        census = self._census
        diagram = self._diagram
        hues: dict[int, int] = {}
        if census and census.key == model_key and census.attractors.is_preview != attractors.is_preview:
            _inherit(hues, attractors, census.attractors, census.hues)  # the two may list them in another order
            if attractors.is_preview:
                return _completed(hues, len(attractors.inks))
        elif census and census.key == model_key:
            if len(attractors.inks) <= len(census.hues):
                return census.hues
            hues = dict(enumerate(census.hues))  # a basin window has added attractors
        if diagram and diagram.key == sweep_key:
            _inherit(hues, attractors, _column(diagram.attractors, value), diagram.hues)
        if census:
            _inherit(hues, attractors, census.attractors, census.hues)
        self._census = _Shown(attractors=attractors, hues=_completed(hues, len(attractors.inks)), key=model_key)
        return self._census.hues

    def for_diagram(self, attractors: InkedAttractors, model_key: str, sweep_key: str, value: float) -> list[int]:
        census = self._census
        diagram = self._diagram
        if diagram and diagram.attractors is attractors:
            return diagram.hues
        hues: dict[int, int] = {}
        if census and census.key == model_key:
            _inherit(hues, _column(attractors, value), census.attractors, census.hues)
        if diagram and attractors.values is not None and len(attractors.values):
            inks = set(attractors.inks.tolist())
            for place in (value, *np.quantile(attractors.values, _PLACES, method="nearest")):
                if inks <= hues.keys():
                    break
                _inherit(hues, _column(attractors, place), _column(diagram.attractors, place), diagram.hues)
        self._diagram = _Shown(attractors=attractors, hues=_completed(hues, HUES), key=sweep_key)
        return self._diagram.hues
