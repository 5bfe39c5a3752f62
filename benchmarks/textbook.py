"""Textbook models as their users type them: the time of each census, and rabies against libroadrunner."""

import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from epiphase import compute
from epiphase.models import Model, load_model

from .timing import Row, duration, faster, in_turns, threads

CASES = Path(__file__).parent.parent / "tests" / "textbook" / "cases"
MOST_SECONDS = 3
MOST_UNDECIDED = 0.02
# A file, the values set on it, and the seconds allowed.
CENSUSES = (
    ("sir-years", {}, MOST_SECONDS),
    ("hiv", {}, MOST_SECONDS),
    ("rabies", {}, MOST_SECONDS),
    ("food-chain", {}, MOST_SECONDS),
    ("measles-chaos", {}, MOST_SECONDS),
    ("measles-terms", {}, MOST_SECONDS),
    ("seirs-days", {}, MOST_SECONDS),
    ("dengue", {"phi": 0.5}, 15),
    ("dengue", {"phi": 0.6}, 15),
    ("ricker", {"a": 7}, MOST_SECONDS),
    ("ricker", {"a": 5.5}, MOST_SECONDS),
    ("virus", {}, MOST_SECONDS),
    ("tally", {}, MOST_SECONDS),
    ("beds", {}, MOST_SECONDS),
    ("constant-removal", {}, MOST_SECONDS),
)
FEW_STARTS = 8  # of the run that compiles
RABIES_SIDE = 32  # 1,024 starts
RABIES_YEARS = 1e4  # 30 times the slowest time scale, the human life span in the model


def censuses() -> Iterator[Row]:
    compiled = set()
    with threads(2):
        for name, values, allowed in CENSUSES:
            model = load_model(CASES / f"{name}.toml").with_params(**values)
            if name not in compiled:
                compute.attractors(model, starts=FEW_STARTS)
                compiled.add(name)
            began = time.perf_counter()
            census = compute.attractors(model)
            seconds = time.perf_counter() - began
            undecided = census.others.get("undecided", 0)
            label = ", ".join([name, *(f"{key} = {value}" for key, value in values.items())])
            yield (
                f"Census of {label}, on two threads",
                f"{duration(seconds)}, {undecided:.1%} undecided",
                f"< {allowed} s, ≤ {MOST_UNDECIDED:.0%}",
                seconds < allowed and undecided <= MOST_UNDECIDED,
            )


def _as_sbml(model: Model) -> str:
    """The file's equations as rate rules. Its formulas read the same in SBML's notation."""
    import libsbml

    written = tomllib.loads(model.text)
    document = libsbml.SBMLDocument(3, 2)
    target = document.createModel()
    definitions = written.get("definitions", {})
    for name, value in {**model.params, **model.start, **dict.fromkeys(definitions, 0)}.items():
        parameter = target.createParameter()
        parameter.setId(name)
        parameter.setValue(float(value))
        parameter.setConstant(name in model.params)
    for create, formulas in ((target.createAssignmentRule, definitions), (target.createRateRule, written["equations"])):
        for name, formula in formulas.items():
            rule = create()
            rule.setVariable(name)
            rule.setMath(libsbml.parseL3Formula(formula.replace("**", "^")))
    return libsbml.writeSBMLToString(document)


def rabies() -> Iterator[Row]:
    """The peer is told how long to run and is asked only for the end. We stop each start at its equilibrium.

    The second row includes the census that finds it, from 1,300 further starts.
    """
    import roadrunner

    model = load_model(CASES / "rabies.toml")
    states = list(model.states)
    x, y = ((name, 0.1 * model.start[name], 2 * model.start[name]) for name in (states[0], states[2]))
    peer = roadrunner.RoadRunner(_as_sbml(model))
    peer.integrator.maximum_num_steps = 100_000
    grid = compute.basins(model, x, y, (RABIES_SIDE, RABIES_SIDE)).labels
    starts = [{**model.start, x[0]: across, y[0]: up} for up in grid[y[0]].values for across in grid[x[0]].values]

    def by_peer() -> np.ndarray:
        ends = []
        for start in starts:
            for name, value in start.items():
                peer.model[name] = value
            peer.oneStep(0, RABIES_YEARS)
            ends.append([peer.model[name] for name in states])
        return np.array(ends)

    with threads(1):
        (ours, basins), (theirs, ends) = in_turns(
            2, lambda: compute.basins(model, x, y, (RABIES_SIDE, RABIES_SIDE)), by_peer
        )
        began = time.perf_counter()
        compute.basins(model.with_params(k=model.params["k"] * 1.0001), x, y, (RABIES_SIDE, RABIES_SIDE))
        with_census = time.perf_counter() - began
    assert (basins.labels.values >= 0).all(), "Some starts of the rabies model reach no attractor."
    equilibria = np.array([[attractor.state[name] for name in states] for attractor in basins.attractors])
    np.testing.assert_allclose(ends, equilibria[basins.labels.values.ravel()], rtol=1e-4)
    yield faster("Rabies, 1,024 starts to their equilibrium, against libroadrunner", ours, theirs, 10)
    yield "The same, with a census first", f"{theirs / with_census:.1f}× ({duration(with_census)})", "", True
