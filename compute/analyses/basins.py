"""Basins of attraction: a slice of starts, each labelled by the attractor that its orbit reaches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...models import Model
from ..common.arguments import Axis, Span, long_run_model, read_axes, read_shape
from ..common.outcomes import OUTCOMES, OUTSIDE_DOMAIN, UNDECIDED
from ..common.results import Result, Stage, provenance, to_json
from ..dynamics.orbits import Orbits
from ..sweeps.cluster import fill_on_cluster
from .census.attractors import Attractor, Census, census_at_hand, list_attractors
from .census.basin_mapping import BasinMapping
from .grid import Layers, compute_cells, fill, fill_stages
from .long_steps import with_steps_for
from .predictability import Predictability, predictability
from .starts import launch

_PILOT_SIDE = 8
_MOST_REVISITED = 4096
_CHECKED_EVERY = 61  # cells of a hasty image; a prime, so that they lie all over it


@dataclass(frozen=True, eq=False, repr=False)
class Basins(Result):
    """`labels` (y, x) holds an index into `attractors`, or a negative code from `OUTCOMES`.

    The attractors are the model's census, in its order and with its fractions, then any that only this window showed.
    """

    attractors: tuple[Attractor, ...]
    labels: xr.DataArray

    @property
    def shares(self) -> dict[int, float]:
        """Each label's share of the window's cells inside the domain."""
        inside = self.labels.values[self.labels.values != OUTSIDE_DOMAIN]
        return {
            int(code): count / inside.size for code, count in zip(*np.unique(inside, return_counts=True), strict=True)
        }

    def predictability(self) -> Predictability:
        """How well a start in this window foretells its outcome.

        Returns
        -------
        Predictability
            The basin entropy and the uncertainty exponent.

        Examples
        --------
        >>> from epiphase.models import load_model
        >>> basins(load_model("influenza"), shape=(40, 40)).predictability().entropy > 0
        True
        """
        return predictability(self.labels.values)

    def __repr__(self) -> str:
        names = {**OUTCOMES, **{k: attractor.name for k, attractor in enumerate(self.attractors)}}
        shares = "".join(f"\n  {code}: {names[code]}, {share:.1%}" for code, share in self.shares.items())
        return f"Basins of {self.attrs['model']} on {dict(self.labels.sizes)}{shares}"


def _is_uniform(labels: np.ndarray) -> bool:
    """Whether every start in the domain has reached the first attractor."""
    return bool(((labels == 0) | (labels == OUTSIDE_DOMAIN)).all())


@dataclass(frozen=True, eq=False)
class BasinTask:
    """The `CellTask` of a basin image. Its basin mapping is fixed beforehand, so that tiles agree wherever they run."""

    model: Model
    x: Axis
    y: Axis
    shape: tuple[int, int]
    effort: int
    mapping: BasinMapping
    known: tuple[Attractor, ...]
    by_columns = False

    @staticmethod
    def prepare(
        model: Model,
        x: Span | None,
        y: Span | None,
        shape: Any,
        effort: int = 1,
        census: tuple[Census, BasinMapping] | None = None,
    ) -> BasinTask:
        long_run_model(model, "Basins")  # an axis may still show a counter, on which no label depends
        view = model.view.basins
        across = (view.x, *(view.x_range or model.states[view.x].range)) if x is None else x
        up = (view.y, *(view.y_range or model.states[view.y].range)) if y is None else y
        axes = read_axes(across, up, model.require_state)
        size = read_shape(shape)
        listed, mapping = census or census_at_hand(model, effort)
        # A zoomed window can lie wholly in a basin that is too small for the census to have met.
        pilot = BasinTask(model, *axes, (_PILOT_SIDE, _PILOT_SIDE), effort, mapping, tuple(listed))
        cells = np.divmod(np.arange(_PILOT_SIDE**2), _PILOT_SIDE)
        if mapping.budget.system.leap > 1:
            mapping = replace(mapping, budget=replace(mapping.budget, system=with_steps_for(pilot.orbits(*cells))))
            pilot = replace(pilot, mapping=mapping)
        if len(mapping.sets):
            orbits = pilot.orbits(*cells)
            labels = mapping.label(orbits)
            mapping = mapping.completed(orbits, labels)
            mapping = mapping.hasty() if _is_uniform(labels) else mapping
            if mapping.budget.system.leap > 1:  # a look then costs a tenth of the steps between two
                mapping = mapping.looking_later(orbits)
        return BasinTask(model, *axes, size, effort, mapping, pilot.listed_with(mapping))

    @property
    def layers(self) -> dict[str, Any]:
        return {"label": np.int16}

    @property
    def chunk(self) -> int:
        return self.mapping.budget.system.kind.workload.orbits_per_batch

    def orbits(self, rows: np.ndarray, columns: np.ndarray) -> Orbits:
        given = {self.x.name: self.x.centres(self.shape[1])[columns], self.y.name: self.y.centres(self.shape[0])[rows]}
        return launch(self.mapping.budget.system, given, np.zeros(len(rows), np.int64))

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> Layers:
        return {"label": self.mapping.label(self.orbits(rows, columns))}

    def listed_with(self, mapping: BasinMapping) -> tuple[Attractor, ...]:
        added = mapping.sets[np.arange(len(self.known), len(mapping.sets))]
        return (*self.known, *list_attractors(added, mapping.budget, np.empty(0)))

    def result(self, image: Layers) -> Basins:
        attrs = provenance(self.mapping.budget.system.model, x=self.x, y=self.y, shape=self.shape, effort=self.effort)
        coords = {self.y.name: self.y.centres(self.shape[0]), self.x.name: self.x.centres(self.shape[1])}
        legend = to_json({**{k: attractor.name for k, attractor in enumerate(self.known)}, **OUTCOMES})
        labels = xr.DataArray(image["label"].copy(), coords, tuple(coords), "label", {**attrs, "legend": legend})
        return Basins(attrs, self.known, labels)

    def finish(self, image: Layers) -> Basins:
        """The result, after a search for further attractors among the undecided cells of the whole image."""
        if self.mapping.is_hasty:
            careful = replace(self, mapping=replace(self.mapping, is_hasty=False))
            checked = np.divmod(np.arange(0, image["label"].size, _CHECKED_EVERY), self.shape[1])
            if not (_is_uniform(image["label"]) and _is_uniform(compute_cells(careful, *checked)["label"])):
                image["label"][:] = fill(careful)["label"]
            return careful.finish(image)
        rows, columns = np.nonzero(image["label"] == UNDECIDED)
        some = slice(None, None, 1 + len(rows) // _MOST_REVISITED)
        mapping = self.mapping.completed(self.orbits(rows[some], columns[some]), np.full(len(rows[some]), UNDECIDED))
        if len(mapping.sets) == len(self.mapping.sets):
            return self.result(image)
        task = BasinTask(self.model, self.x, self.y, self.shape, self.effort, mapping, self.listed_with(mapping))
        image["label"][rows, columns] = compute_cells(task, rows, columns)["label"]
        return task.result(image)

    def stages(self) -> Iterator[Stage[Basins]]:
        for image, done in fill_stages(self):
            yield Stage(self.result(image) if done < 1 else self.finish(image), done)


def basins(
    model: Model,
    x: Span | None = None,
    y: Span | None = None,
    shape: tuple[int, int] = (400, 400),
    *,
    effort: int = 1,
    client: Any = None,
) -> Basins:
    """Label a grid of starts by the attractor that each reaches.

    An orbit stops as soon as the trap of a known attractor holds it. Undecided cells are searched for attractors
    that the census missed.

    Parameters
    ----------
    model : Model
        A map or a flow, unforced or periodically forced. States that are on neither axis take its start, but make up
        any conserved total: in a closed population, S is what the axes leave.
    x, y : tuple, optional
        Each is (state, low, high). By default those that the model's basins open with.
    shape : tuple of int, default (400, 400)
        Rows and columns. Starts lie at the centres of the cells.
    effort : int, default 1
        Follow unsettled orbits this many times as long.
    client : dask.distributed.Client, optional
        Run the tiles on its workers. The result is the same.

    Returns
    -------
    Basins
        The attractors, and a label for each cell.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> image = basins(load_model("influenza"), ("x", 0, 0.5), ("y", 0, 0.5), shape=(20, 30))
    >>> image.labels.shape, sorted(image.shares)
    ((20, 30), [0, 1])
    """
    task = BasinTask.prepare(model, x, y, shape, effort)
    return task.finish(fill(task) if client is None else fill_on_cluster(task, client))
