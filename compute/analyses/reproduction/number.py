"""R₀ of a model, with its formula, sensitivities and the direction of the bifurcation at R₀ = 1."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models import Model, ModelError
from ....models.formulas.printing import to_text
from ...common.results import Result, provenance
from ...dynamics.kinds import kind_of
from .disease_free import implied_start
from .formula import find_formula
from .next_generation import TOLERANCE, matrices_at, radius_of, reproduction_in
from .on_network import is_uneven, stand_in
from .terms import new_infections, terms_of
from .threshold import find_threshold, sensitivities

_NEGLIGIBLE = 1e-15  # as a reproduction number
_NOTABLE = 0.01  # the relative difference from which the number at the start is given too


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionNumber(Result):
    """The basic reproduction number R₀ at one set of parameter values.

    Attributes
    ----------
    value : float
        R₀. It is infinite if some who are infectious never cease to be.
    formula : str or None
        R₀ in the notation of model files. A state's name in it stands for its value in `disease_free`.
    disease_free : mapping of str to float
        The state without infection at which R₀ holds. For a forced model it is that of the cycle at t = 0.
    sensitivities : mapping of str to float
        (p/R₀) dR₀/dp for each parameter p, and NaN where there is no such derivative.
    direction : {"forward", "backward"} or None
        Whether the endemic states that branch off at R₀ = 1 lie above or below it. None if there are none, as in a
        closed population with lasting immunity, or if it cannot be told.
    threshold : tuple of (str, float) or None
        The parameter of transmission and its value at which R₀ = 1, where `direction` was judged.
    notes : tuple of str
        What a reader must know to interpret the number, such as that the disease-free state is one of many.
    """

    value: float
    formula: str | None
    disease_free: Mapping[str, float]
    sensitivities: Mapping[str, float]
    direction: str | None
    threshold: tuple[str, float] | None
    notes: tuple[str, ...]

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        lines = [f"R₀ = {self.formula} = {self.value:.7g}" if self.formula else f"R₀ = {self.value:.7g}"]
        if self.direction:
            lines.append(f"The bifurcation at R₀ = 1 is {self.direction}.")
        return "\n".join([*lines, *self.notes])


class BareNumber(NamedTuple):
    """The part of a `ReproductionNumber` that takes milliseconds."""

    value: float
    disease_free: dict[str, float]
    notes: tuple[str, ...]


def bare_number(model: Model, tolerance: float = TOLERANCE) -> BareNumber:
    terms = terms_of(model)
    notes = _notes_on_the_graph(model)
    model = stand_in(model)
    found = reproduction_in(model, tolerance=tolerance)
    state = found.disease_free
    value = float(found.value[0])
    if not np.isfinite(state.healthy).all():
        raise ModelError(
            "There is no R₀, as no disease-free state was found: without infection the population does not settle."
            " Check its births and deaths, or start it nearer to its level."
        )
    if not found.is_linear[0]:
        raise ModelError(
            "There is no R₀, as the infected do not change in proportion to their number while they are few."
            " Set any rate of imported cases or of constant removal to 0."
        )
    if math.isnan(value):
        raise ModelError("There is no R₀, as the equations are undefined without infection. Look for a division by 0.")
    start = dict(zip(model.states, implied_start(model, terms, {}, 1)[0].tolist(), strict=True))
    healthy = dict(zip(terms.healthy_names, state.healthy[0].tolist(), strict=True))
    is_endless = state.is_endless[0]
    if is_endless and _is_harmless_decay(model, healthy, start):
        is_endless = False
        healthy = dict.fromkeys(healthy, 0.0)
    if is_endless:
        total = sum(start[name] for name in healthy)
        grows = sum(healthy.values()) > total
        notes.append(f"Without infection the population {'grows for ever' if grows else 'dies out'}. R₀ is the limit.")
        scale = total / sum(healthy.values()) if grows else 0.0
        healthy = {name: level * scale for name, level in healthy.items()}
    elif state.is_one_of_many[0]:
        levels = ", ".join(f"{name} = {level:.6g}" for name, level in healthy.items() if level)
        notes.append(f"The disease-free state is not unique. This is the one that the start implies: {levels}.")
    if (is_endless or state.is_one_of_many[0]) and not kind_of(model).is_forced:
        at_start = _number_at(model, np.array([start[name] for name in healthy]))
        if abs(at_start - value) > _NOTABLE * at_start:
            notes.append(f"At the start itself, before the population has got there, the number is {at_start:.4g}.")
    if state.is_unstable[0]:
        notes.append("The disease-free state is unstable even without infection, so R₀ need not decide an invasion.")
    notes += _notes_on_the_file(model)
    if math.isinf(value) and not is_endless:
        notes.append("R₀ is infinite, as some who are infectious never cease to be.")
    if found.error[0] > 100 * tolerance:
        notes.append(f"The rates change so fast that R₀ is only known to {found.error[0]:.0e} of its value.")
    return BareNumber(value, start | healthy, tuple(notes))


def _number_at(model: Model, healthy: np.ndarray) -> float:
    terms = terms_of(model)
    with np.errstate(all="ignore"):
        matrices = matrices_at(terms, np.array([list(model.params.values())]), healthy[None], 0.0)
        return float(radius_of(terms, matrices.infections, matrices.transfers)[0])


def _is_harmless_decay(model: Model, healthy: Mapping[str, float], start: Mapping[str, float]) -> bool:
    """Whether the states that fall to 0 only hinder infection, as the immune do where S is left implicit."""
    levels = np.array([start[name] for name in healthy])
    if sum(healthy.values()) > levels.sum():
        return False
    return _number_at(model, np.zeros(len(levels))) + _NEGLIGIBLE > _number_at(model, levels)


def _notes_on_the_graph(model: Model) -> list[str]:
    if not is_uneven(model):
        return []
    return ["R₀ is that of this very graph. Its best-connected members count most, so it is above the mean field's."]


def _notes_on_the_file(model: Model) -> list[str]:
    notes = []
    if model.is_timed:
        rates = "the periodic rates and pulses alone" if kind_of(model).is_forced else "the rates of t = 0"
        notes.append(f"R₀ is for {rates}, which do not last, because {model.why_timed}.")
    if not model.infections:
        terms = "; ".join(f"{to_text(term)} in {name}" for name, term in new_infections(model).items())
        notes.append(f"The file names no new infections, so these were taken for them: {terms}.")
    return notes


def reproduction_number(model: Model) -> ReproductionNumber:
    """The basic reproduction number R₀: the cases that one case causes in a population without infection.

    It is the spectral radius of the next-generation matrix at the disease-free state (van den Driessche and Watmough,
    Math. Biosci. 180:29, 2002), for flows and maps. For a forced or pulsed model it is that of the next-generation
    operator on the disease-free cycle (Bacaër and Guernaoui, J. Math. Biol. 53:421, 2006), to about eight digits, and
    so equals 1 exactly at the threshold. A passage from host to vector counts as a generation of its own.

    Parameters
    ----------
    model : Model
        A model that names its `infected` states. Where it has many disease-free states, its start chooses one. A
        ModelError says why a model has no R₀, as when cases are imported.

    Returns
    -------
    ReproductionNumber
        The value, with its formula if one is found within a second, its sensitivities, and the direction of the
        bifurcation at R₀ = 1.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> number = reproduction_number(load_model("siv-treatment"))
    >>> round(number.value, 6), round(number.sensitivities["beta"], 6), number.direction
    (1.22, 1.0, 'forward')
    >>> round(reproduction_number(load_model("seirs-seasonal")).value, 6)
    2.685376
    """
    terms = terms_of(model)
    value, disease_free, notes = bare_number(model)
    single = stand_in(model)
    formula = find_formula(single, terms, np.array([disease_free[name] for name in terms.healthy_names]), value)
    slopes = sensitivities(single, value)
    threshold = find_threshold(single, value, slopes)
    return ReproductionNumber(
        attrs=provenance(model),
        value=value,
        formula=to_text(formula) if formula else None,
        disease_free=disease_free,
        sensitivities=slopes,
        direction=threshold.direction if threshold and not is_uneven(model) else None,
        threshold=(threshold.parameter, threshold.value) if threshold else None,
        notes=notes,
    )
