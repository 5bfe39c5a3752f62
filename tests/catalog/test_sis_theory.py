"""The SIS paper's results against the plain map, for each recruitment, at seeded random parameters."""

import numpy as np
import pytest
from catalog.plain import SIS, Sample, iterate
from epiphase import compute
from epiphase.models import load_model

SHARED = {
    "alpha": (0, 4),
    "gamma1": (0.2, 0.9),
    "dgamma1": (0, 0.09),
    "gamma2": (0.1, 0.9),
    "dgamma2": (0, 0.09),
    "sigma": (0, 1),
}
OWN = {
    "sis-periodic": {"a": (0, 1), "b": (0.5, 2), "db": (0, 0.4)},
    "sis-constant": {"k": (0.5, 2), "dk": (0, 0.4)},
    "sis-ricker": {"r": (0, 2), "k": (0.5, 2), "dk": (0, 0.4)},
    "sis-geometric": {"lambda": (0.1, 0.8), "dlambda": (0, 0.1)},
}
CROWDED = ["sis-periodic", "sis-ricker"]


def draw(name):
    return Sample.draw(load_model(name), **SHARED, **OWN[name])


@pytest.mark.parametrize("name", SIS)
def test_the_model_file_is_the_papers_equation(name):
    model = load_model(name)
    q, orbit = Sample(**model.params), compute.trajectory(model, {"N": 1, "I": 0.1}, 12)
    for t in range(13):
        np.testing.assert_allclose([orbit.S[t], orbit.I[t]], iterate(SIS[name], q, 0.9, 0.1, t), rtol=1e-9)


@pytest.mark.parametrize("name", SIS)
def test_r0_is_the_growth_of_a_few_cases_and_below_one_they_die_out(name):
    draws = draw(name)
    np.testing.assert_allclose(iterate(SIS[name], draws, 1.0, 1e-12, 2)[1] / 1e-12, draws.R0, rtol=1e-6)
    assert (draws.holds("disease_dies") == (draws.R0 < 1)).all()
    q = draws.where(draws.R0 < 0.9)
    assert (iterate(SIS[name], q, 0.5, 0.5, 400)[1] < 1e-8).all()


@pytest.mark.parametrize("name", CROWDED)
def test_the_demographic_numbers_are_growth_factors_of_a_small_population(name):
    q = draw(name)
    np.testing.assert_allclose(iterate(SIS[name], q, 1e-12, 0.0, 2)[0] / 1e-12, q.R_D1, rtol=1e-6)
    ill = [sum(SIS[name](q, 0.0, 1e-12, t)) / 1e-12 for t in (0, 1)]
    np.testing.assert_allclose(ill[0] * ill[1], q.R_D2, rtol=1e-6)


@pytest.mark.parametrize("name", [*CROWDED, "sis-constant"])
def test_the_disease_persists(name):
    draws = draw(name)
    q = draws.where(draws.holds("disease_persists") & (draws.R0 > 1.05) & (getattr(draws, "R_D2", 2) > 1.02))
    assert (iterate(SIS[name], q, 1.0, 1e-9, 3000)[1] > 1e-5).all()


@pytest.mark.parametrize("name", CROWDED)
def test_the_population_persists(name):
    draws = draw(name)
    q = draws.where(draws.holds("population_persists") & (draws.R_D2 > 1.02))
    assert (sum(iterate(SIS[name], q, 1e-9, 1e-9, 3000)) > 1e-3).all()


def test_the_population_dies_out():
    draws = draw("sis-periodic")
    q = draws.where(draws.holds("population_dies") & (draws.R_D1 < 0.98))
    assert (sum(iterate(SIS["sis-periodic"], q, 1.0, 0.1, 3000)) < 1e-10).all()


def test_a_few_cases_end_a_population_that_only_just_persists():
    model, step, draws = load_model("sis-periodic"), SIS["sis-periodic"], draw("sis-periodic")
    q = draws.where((draws.harm > 0.1) & (draws.R0 > 2), most=300)
    given = {name: getattr(q, name) for name in model.parameters}
    np.testing.assert_allclose(Sample.at(model, {**given, "a": q.a_1}).R_D1, 1)
    np.testing.assert_allclose(Sample.at(model, {**given, "a": q.a_2}).R_D2, 1)
    barely, nearly_safe = (Sample.at(model, {**given, "a": a}) for a in (q.a_1 + 0.002, q.a_2 - 0.002))
    assert (barely.holds("at_risk") & nearly_safe.holds("at_risk")).all()
    assert (iterate(step, barely, 0.1, 0.0, 6000)[0] > 5e-4).all()
    assert (sum(iterate(step, barely, 0.1, 1e-6, 6000)) < 1e-12).all()
    assert (sum(iterate(step, nearly_safe, 0.1, 1e-6, 6000)) > 5e-4).all()


def test_constant_recruitment_settles_on_the_cycle_of_theorem_2_1():
    q = draw("sis-constant").where("healthy_cycle")
    for start in (0.01, 50.0):
        np.testing.assert_allclose(iterate(SIS["sis-constant"], q, start, 0.0, 600)[0], q.N_even, rtol=1e-10)
        np.testing.assert_allclose(iterate(SIS["sis-constant"], q, start, 0.0, 601)[0], q.N_odd, rtol=1e-10)


def test_r_d_decides_between_explosion_and_extinction():
    q = draw("sis-geometric")
    size = iterate(SIS["sis-geometric"], q, 1.0, 0.0, 100)[0]
    assert 0.1 < (size > 1).mean() < 0.9
    assert ((size > 1) == q.holds("grows")).all()
    assert ((size < 1) == q.holds("shrinks")).all()
    steady = load_model("sis-geometric").with_params(dlambda=0, dgamma1=0)
    assert steady.theory.values(steady)["R_D"] == pytest.approx((1.04**2 - 0.81) / 0.19)
