"""What must hold for every model, shipped or not."""

import pickle
import re

import library
import numba
import numpy as np
import pytest
import reference
from epiphase import compute
from epiphase.app.panes.registry import finished_picture, why_not
from epiphase.compute.analyses.accuracy import checked_system
from epiphase.compute.analyses.starts import launch, spread
from epiphase.compute.dynamics.integrators import fixed_step
from epiphase.compute.dynamics.orbits import Duration, Orbits
from epiphase.compute.dynamics.system import System
from epiphase.compute.kernels.driver import drive
from epiphase.compute.kernels.store import SIGNATURE
from epiphase.models import catalog, load_model
from library import TEXTBOOK
from support import USUAL_PANES

CLASSICS = {
    name: getattr(reference, name) for name in ("logistic_map", "henon", "lorenz", "hopf_form", "sir_with_births")
}


def model_named(name):
    return CLASSICS[name]() if name in CLASSICS else library.model_of(name) if name in TEXTBOOK else load_model(name)


EVERY = [*catalog(), *CLASSICS, *TEXTBOOK]
SINGLE = [name for name in EVERY if not model_named(name).network]
LONG_RUN = [name for name in SINGLE if not model_named(name).is_timed]
CONTROLLED = [name for name in SINGLE if model_named(name).kind == "flow" and model_named(name).step is None]


@pytest.fixture
def model(name):
    return model_named(name)


@pytest.fixture(autouse=True)
def the_driver_always_gets_the_same_types(monkeypatch):
    """Elsewhere its machine code is called unchecked. Here Numba would compile it anew for any other array."""
    monkeypatch.setattr(fixed_step, "call_unchecked", lambda function, *arguments: function(*arguments))
    yield
    assert len(drive.signatures) <= 1


def spread_orbits(system, count):
    return launch(system, spread(system.model, count), np.zeros(count, np.int64))


@pytest.mark.parametrize("name", CONTROLLED)
def test_the_field_kernel_follows_the_equations(model):
    system = System(model)
    states, times = spread_orbits(system, 16).state, 0.137 * np.arange(16) * (model.forcing_period or 1)
    given = {**system.named(states), "t": times}
    expected = np.column_stack([model.evaluate(equation, given) + 0 * times for equation in model.equations.values()])
    rates, _ = system.linearise(states, np.zeros(16, np.int64), times, system.sizes)
    np.testing.assert_allclose(rates, expected, rtol=1e-11, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize("name", [name for name in SINGLE if name not in CONTROLLED])
def test_the_kernel_follows_the_equations(model):
    def rates(state, t):
        given = {**dict(zip(model.states, state, strict=True)), "t": t}
        return [model.evaluate(equation, given) for equation in model.equations.values()]

    if model.kind == "flow" and model.step is None:
        end = compute.trajectory(model, duration=0.012)[list(model.states)].to_array().T[-1]
        expected = reference.iterate(rates, list(model.start.values()), 120, 0.0001)[-1]
        np.testing.assert_allclose(end, expected, rtol=1e-6)  # it takes its own steps, so only the ends compare
        return
    step = System(model).integrator.step()
    run = compute.trajectory(model, duration=12 * step)
    expected = reference.iterate(rates, list(model.start.values()), 12, step if model.kind == "flow" else None)
    np.testing.assert_allclose(run[list(model.states)].to_array().T, expected, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(run["t"], np.arange(13) * step)
    for name, definition in model.definitions.items():
        given = {key: run[key].values for key in (*model.states, "t")}
        np.testing.assert_allclose(
            run[name], model.evaluate(definition.expression, given) + 0 * run["t"], rtol=1e-9, atol=1e-13
        )


@pytest.mark.parametrize("name", SINGLE)
def test_tangents_are_the_derivative(model):
    system = System(model)
    span = 1 if system.kind.has_clock else Duration(1 / system.scales.fastest_rate)
    start = spread_orbits(system, 16).state[5:6]
    units = system.structure.ranges
    if system.integrator.step() is None:  # a far start can be chaotic in one period, or crash below any difference
        start = Orbits.start(checked_system(model), {}).advance(span).state
        units = np.abs(start[0]) + 1e-6 * system.sizes
    jacobian = Orbits.at(system, start).precisely().monodromy(span, units)[1][0] * units
    nudges = np.diag(1e-6 * units)
    ahead, behind = (Orbits.at(system, start + sign * nudges).precisely().advance(span).state for sign in (1, -1))
    expected = (ahead - behind).T / 2e-6
    np.testing.assert_allclose(jacobian, expected, rtol=1e-4, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("name", EVERY)
def test_an_orbit_does_not_depend_on_its_company(model):
    parameter = model.view.diagram.x
    system = System(model, {parameter: model.params[parameter] * np.linspace(0.9, 1, 70)})
    plain = Orbits.start(system, {}, np.arange(70))
    periods = 3 + np.arange(70) % (23 if system.integrator.step() else 3)
    vectors = np.diag(system.sizes)[: 1 if system.integrator.step() is None else None]
    for orbits in [plain] if model.network else [plain, plain.with_tangents(vectors)]:
        together = orbits.copy().advance(periods)
        assert np.isfinite(together.state).all()
        for k in (0, 33, 69):
            alone = orbits[np.array([k])].advance(periods[k])
            np.testing.assert_array_equal(alone.state[0], together.state[k])
            np.testing.assert_array_equal(alone.growth[0], together.growth[k])


@pytest.mark.parametrize("name", EVERY)
def test_the_kernel_is_on_the_vector_path_and_holds_no_name_of_the_model(model):
    structure = System(model).structure
    source = structure.field.source if model.kind == "flow" and model.step is None else structure.kernel(0).source
    made = r"v\d+|(begin|middle|end)\d+"
    words = {
        word for word in re.findall(r"\b[^\W\d]\w*", source.partition("def kernel")[2]) if not re.fullmatch(made, word)
    }
    fixed = """task block table groups spacing first count if for in range step group at entry pass load store splat
        select steps index stride origin sixth on exp expm1 log log1p sin cos tan tanh sqrt floor mod power
        and else atan moment outbreak inf nan source target vectors event vector image return"""
    assert words <= set(fixed.split())
    module = {}
    exec(source, module)  # compiled anew, as a kernel from the cache has lost its intermediate code
    code = numba.cfunc(SIGNATURE)(module["kernel"]).inspect_llvm()
    assert re.search(r"f(mul|add)[a-z ]* <8 x double>", code)
    assert not re.search(r"f(mul|add|div|sub)[a-z ]* double|call[^@]*@(llvm\.)?(exp|log|sin|cos|pow)\b", code)


@pytest.mark.parametrize("name", LONG_RUN)
def test_every_start_has_one_outcome(model):
    census = compute.attractors(model, starts=64)
    assert census.others.get("undecided", 0) <= 0.02
    assert sum(a.fraction for a in census) + sum(census.others.values()) == pytest.approx(1)
    for attractor in census:
        assert list(attractor.exponents.values) == sorted(attractor.exponents.values, reverse=True)
        assert (attractor.period is None) == (attractor.kind != "periodic") or attractor.kind == "fixed"
        assert (attractor.exponents[0] > 0.01) == (attractor.kind == "chaotic")
        for name in model.without_counters().observables:
            slack = 1e-12 * abs(attractor.mean[name])
            assert attractor.minimum[name] - slack <= attractor.mean[name] <= attractor.maximum[name] + slack


@pytest.mark.parametrize("name", [*catalog(), *CLASSICS, *list(TEXTBOOK)[2::4]])  # whole pictures are costly
def test_every_pane_draws_something_or_says_why_not(model):
    applied = model.view.apply(model)
    for pane in USUAL_PANES:
        if not why_not(applied, pane):
            size = (8, 8) if pane in ("plane", "basins") else (24, 24)
            picture = finished_picture(applied, model.view, pane, size)
            assert picture.x.low < picture.x.high and picture.y.low < picture.y.high and picture.x.label
            assert picture.lines or picture.marks or picture.raster.image.any()


@pytest.mark.parametrize("name", EVERY)
def test_a_model_travels_between_processes(model):
    parameter = model.view.diagram.x
    changed = model.with_params(**{parameter: 0.99 * model.params[parameter]})
    copy = pickle.loads(pickle.dumps(changed))
    assert copy == changed != model and copy.params == changed.params
