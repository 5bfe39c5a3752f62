"""What becomes of each attractor in a real population: further columns of the table, and the chart of persistence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ...compute import Census
from ...compute.analyses.stochastic.population import horizon_of, people_at_trough, size_for
from ...compute.analyses.stochastic.survival import survival_stages
from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.service import JOBS
from ...models import Model, ModelError
from ...models.presentation.panes import MAX_POPULATION
from ...models.presentation.view import View
from ...models.reading.fields import Range
from .attractor_table import AttractorTable, table_recipe
from .picture import Finding, Key, Line, Marks, Picture, Rule, Scale
from .population import has_runs, time_text
from .scales import number
from .shared import census_recipe, inked, names_of

TABLE_RUNS = 200
CHART_RUNS = 100
_POPULATIONS = (1e3, 1e9)  # from a village to a large country
_CHART_POINTS = 13
_MARGIN = 0.03  # of an axis
_STAGGER = 0.004  # of the axis, between the attractors' bars
_LEAST_UNDECIDED = 0.02  # a smaller share gets no note
_FIRST_DONE = 0.02


def _with_columns(table: AttractorTable, columns: dict[str, list[str]], notes: Sequence[str]) -> AttractorTable:
    """Columns have a cell for each attractor. They go beside its name, where they show without scrolling."""
    rows = []
    for k, row in enumerate(table.rows):
        cells = [column[k] if k < len(column) else "" for column in columns.values()]
        rows.append(replace(row, cells=(row.cells[0], *cells, *row.cells[1:])))
    headings = (table.headings[0], *columns, *table.headings[1:])
    return replace(table, headings=headings, rows=tuple(rows), notes=(*table.notes, *notes))


def _with_trough_warnings(table: AttractorTable, model: Model, census: Census, population: float) -> AttractorTable:
    """Each trough that is below one person is marked in its row, and has a note."""
    column = next(k for k, heading in enumerate(table.headings) if heading.startswith("Trough"))
    rows = list(table.rows)
    notes = []
    for k, (attractor, name) in enumerate(zip(census, names_of(census), strict=True)):
        if attractor.disease_free is not False:
            continue
        if (people := people_at_trough(model.without_counters(), attractor, population)) < 1:
            cells = list(rows[k].cells)
            cells[column] += " (< 1 person)"
            rows[k] = replace(rows[k], cells=tuple(cells))
            trough = f"{number(people, 2)} of a person" if people > 0 else "no one"
            notes.append(f"Below one person: among {population:,.0f}, the trough of {name} is {trough}.")
    return replace(table, rows=tuple(rows), notes=(*notes, *table.notes))


def _chance_cells(chances: xr.Dataset, name: str) -> list[str]:
    columns = (chances[key].values[:, 0] for key in (name, f"{name}_low", f"{name}_high"))
    return [
        "–" if np.isnan(chance) else f"{chance:.0%} ({100 * low:.0f}–{100 * high:.0f})"
        for chance, low, high in zip(*columns, strict=True)
    ]


def table_in_population(
    model: Model, effort: int, population: float, horizon: float | None
) -> Iterator[Stage[AttractorTable]]:
    table = JOBS.result(table_recipe(model, effort))
    census = JOBS.result(census_recipe(model, effort))
    table = _with_trough_warnings(table, model, census[0], population)
    if not (has_runs(model) and model.prevalence and len(census[0])):
        yield Stage(table)
        return
    yield Stage(table, _FIRST_DONE)
    duration = horizon_of(model, horizon)
    within = f"within {time_text(model, duration)}"
    try:
        for chances, done in survival_stages(model, size_for(model, population), duration, TABLE_RUNS, census=census):
            columns = {f"Fades out ({within}, with a 95% interval)": _chance_cells(chances, "fade_out")}
            if len(census[0]) > 1:
                columns[f"Moves (to another attractor's basin {within})"] = _chance_cells(chances, "moved")
            notes = [f"Chances are {within}, from {chances.attrs['runs']} runs each, with 95% intervals."]
            if (undecided := float(chances["undecided"].max())) >= _LEAST_UNDECIDED:
                notes.append(f"Up to {undecided:.0%} of an attractor's runs end in no known basin.")
            yield Stage(_with_columns(table, columns, notes), done)
    except ModelError as error:  # the census still holds
        yield Stage(replace(table, notes=(*table.notes, str(error))))


def table_for(model: Model, view: View) -> Recipe[AttractorTable]:
    """The table's recipe, with what the view's population adds."""
    if view.chance.population is None:
        return table_recipe(model, view.effort)
    return Recipe(table_in_population, model, view.effort, view.chance.population, view.chance.horizon, durable=True)


def populations_in(window: Range | None) -> np.ndarray:
    low, high = np.clip(window or _POPULATIONS, 1, MAX_POPULATION)
    return np.unique(np.round(np.geomspace(low, high, _CHART_POINTS)))


def _community_size(name: str, critical: float, persistence: np.ndarray, populations: np.ndarray) -> Finding:
    if np.isfinite(critical):
        return Finding(name, f"half of the runs last among about {float(f'{critical:.2g}'):,.0f} people")
    if persistence[-1] < 0.5:
        return Finding(name, f"most runs fade out, even among {populations[-1]:,.0f} people")
    return Finding(name, f"most runs last, even among {populations[0]:,.0f} people")


def persistence_chart(
    model: Model, window: Range | None, y_range: Range | None, horizon: float | None, effort: int
) -> Iterator[Stage[Picture]]:
    census = JOBS.result(census_recipe(model, effort))
    listed = census[0]
    duration = horizon_of(model, horizon)
    populations = populations_in(window)
    low, high = np.log10(np.maximum(window or _POPULATIONS, (1, 2)))
    margin = 0 if window else _MARGIN * (high - low)
    x = Scale("population", low - margin, high + margin, log=True)
    y = Scale(f"chance of lasting {time_text(model, duration)}", *(y_range or (-_MARGIN, 1 + _MARGIN)))
    base = Picture(x, y, rules=(Rule(0.5, vertical=False),), attractors=inked(model, listed))
    endemic = [(ink, name) for ink, name in enumerate(names_of(listed)) if not listed[ink].disease_free]
    if not endemic:
        yield Stage(replace(base, banner="No attractor has the disease, so it fades out in any population."))
        return
    unit = size_for(model, 1)
    sizes = (unit * populations).tolist()
    for chances, done in survival_stages(model, sizes, duration, CHART_RUNS, moves=False, census=census):
        layers = []
        for ink, name in endemic:
            own = chances.isel(attractor=ink)
            persistence = 1 - own["fade_out"].values
            places = populations * 10 ** (_STAGGER * (high - low) * (ink - (len(listed) - 1) / 2))
            bars = np.column_stack([1 - own["fade_out_high"], 1 - own["fade_out_low"], np.full(len(places), np.nan)])
            layer = Picture(
                lines=(
                    Line(places, persistence, ink, width=2),
                    Line(places.repeat(3), bars.ravel(), ink, width=1),
                ),
                marks=(Marks(places, persistence, ink, size=6, note=name),),
                keys=(Key(ink, name),),
                findings=(_community_size(name, float(own["critical_size"]) / unit, persistence, populations),),
            )
            layers.append(layer)
        key = Key("muted", f"95% intervals, from {chances.attrs['runs']} runs each", shape="solid")
        yield Stage(base.under(*layers, Picture(keys=(key,))), done)
