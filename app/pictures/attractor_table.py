"""The census as the rows of a table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ...compute import OUTCOMES, Attractor, Census
from ...compute.common.results import Stage
from ...compute.dynamics.kinds import kind_of
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.formulas.latex import name_to_text
from .abilities import has_periods, is_continuous
from .palette import OUTCOME_INKS
from .picture import Ink, InkedAttractors
from .scales import number
from .shared import census_recipe, inked, names_of

_SHOWN_EXPONENTS = 4  # the rest are in the row's hint
_LARGEST_ZERO = 1e-2  # a larger exponent is given even where its error covers 0
_LEAST_SHARE = 5e-4  # a smaller one would read 0.0%
_CANCELLED = 1e-8  # of the swing about 0
_SHARE_COLUMN = 4
_PREVIEW_NOTE = "These are from a few starts, as the server is busy. The full census may add an attractor."
_DISEASE = {True: "gone", False: "persists", None: "–"}


@dataclass(frozen=True)
class TableRow:
    ink: Ink
    cells: tuple[str, ...]
    hint: str = ""  # on hovering


@dataclass(frozen=True, eq=False)
class AttractorTable:
    headings: tuple[str, ...]
    rows: tuple[TableRow, ...]
    notes: tuple[str, ...]
    undecided: bool  # whether some starts are
    attractors: InkedAttractors


def _headings(model: Model, shown: str) -> tuple[str, ...]:
    unit = kind_of(model).period_name
    if not has_periods(model):
        unit = model.time_unit or unit
    headings = (
        "Attractors",
        "Kind",
        f"Period (in {unit})",
        "Exponents (Lyapunov, natural log, per unit of t)",
        "Share (of the starts in the domain, with its sampling error)",
        *(f"{word} {name_to_text(shown)}" for word in ("Peak", "Mean", "Trough")),
    )
    return (*headings, "Disease") if model.prevalence else headings


def _exponents(attractor: Attractor) -> str:
    texts = [
        "0" if abs(value) <= min(2 * error, _LARGEST_ZERO) else number(value, 3)
        for value, error in zip(attractor.exponents.values, attractor.errors.values, strict=True)
    ]
    if len(texts) > _SHOWN_EXPONENTS:
        texts[_SHOWN_EXPONENTS:] = ["…"]
    return ", ".join(texts)


def _share(attractor: Attractor) -> str:
    if not attractor.fraction:
        return "too small to sample"
    return f"{100 * attractor.fraction:.1f} ± {100 * attractor.fraction_error:.1f}%"


def _mean(attractor: Attractor, shown: str) -> str:
    """Values of both signs that cancel leave only the error of their sum."""
    swing = min(attractor.maximum[shown], -attractor.minimum[shown])
    return "0" if abs(attractor.mean[shown]) < _CANCELLED * swing else number(attractor.mean[shown])


def _trough(model: Model, attractor: Attractor, shown: str) -> str:
    if is_continuous(model) and shown in model.states and attractor.minimum[shown] == 0 < attractor.maximum[shown]:
        return "below 1e−200"  # a flow that comes back has never reached 0
    return number(attractor.minimum[shown])


def _attractor_row(model: Model, attractor: Attractor, ink: int, name: str, shown: str) -> TableRow:
    cells = [
        name,
        attractor.kind,
        number(attractor.period, 5) if attractor.period else "–",
        _exponents(attractor),
        _share(attractor),
        number(attractor.maximum[shown]),
        _mean(attractor, shown),
        _trough(model, attractor, shown),
    ]
    if model.prevalence:  # otherwise nothing says which state is the disease
        cells.append("gone, all dead" if attractor.extinct else _DISEASE[attractor.disease_free])
    spectrum = zip(attractor.exponents.values, attractor.errors.values, strict=True)
    hint = ", ".join(f"{number(value)} ± {number(error, 1)}" for value, error in spectrum)
    return TableRow(ink=ink, cells=tuple(cells), hint=hint)


def _outcome_row(code: int, share: float, columns: int) -> TableRow:
    cells = [""] * columns
    cells[0] = OUTCOMES[code]
    cells[_SHARE_COLUMN] = f"{share:.1%}" if share >= _LEAST_SHARE else "below 0.1%"
    return TableRow(ink=OUTCOME_INKS[code], cells=tuple(cells))


def attractor_table(model: Model, effort: int) -> Iterator[Stage[AttractorTable]]:
    for (census, _), done in JOBS.stream(census_recipe(model, effort)):
        yield Stage(_table_of(model.without_counters(), census, is_preview=done < 1), done)


def _table_of(model: Model, census: Census, is_preview: bool) -> AttractorTable:
    shown = model.prevalence or next(iter(model.states))
    headings = _headings(model, shown)
    named = zip(census, names_of(census), strict=True)
    rows = [_attractor_row(model, attractor, ink, name, shown) for ink, (attractor, name) in enumerate(named)]
    for code, name in OUTCOMES.items():
        if name in census.others:
            rows.append(_outcome_row(code, census.others[name], len(headings)))
    return AttractorTable(
        headings=headings,
        rows=tuple(rows),
        notes=(_PREVIEW_NOTE, *census.notes) if is_preview else census.notes,
        undecided=census.effort_may_help,
        attractors=inked(model, census, is_preview),
    )


def table_recipe(model: Model, effort: int) -> Recipe[AttractorTable]:
    return Recipe(attractor_table, model, effort, durable=True)
