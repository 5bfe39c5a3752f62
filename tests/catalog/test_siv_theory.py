"""The SIV paper's results against the plain map, at seeded random parameters."""

import numpy as np
import pytest
from catalog.plain import Sample, iterate, radius, siv
from epiphase.models import load_model

MODEL = load_model("siv-treatment")
RATES = {"alpha": (0.02, 1), "delta": (0, 0.98), "r1": (0.01, 1), "r2": (0.01, 1), "I0": (0.001, 0.6)}


def equilibrium(q, I):
    """The beta and V at which I is steady. The next I is linear in beta."""
    V = q.delta * (1 - I) / (q.alpha + q.delta)
    without, with_one = (siv(q.but(beta=beta), I, V)[0] for beta in (0, 1))
    return (I - without) / (with_one - without), V


@pytest.fixture(scope="module")
def draws():
    return Sample.draw(MODEL, 40_000, beta=(0, 6), I=(0.001, 0.999), **RATES)


def test_the_thresholds_and_the_type_describe_the_curve_of_equilibria(draws):
    q = draws.where((np.abs(draws.I0 - draws.I0_classical) > 1e-3) & (np.abs(draws.I0 - draws.I0_type_1) > 1e-3))
    invasion, at_capacity = equilibrium(q, 1e-9)[0], equilibrium(q, q.I0)[0]
    lowest = equilibrium(q, q.I0 + (0.999 - q.I0) * np.linspace(0, 1, 2000)[:, None] ** 2)[0].min(axis=0)
    np.testing.assert_allclose([q.beta_c, q.beta_o, q.beta / q.R0], [invasion, at_capacity, invasion], rtol=1e-5)
    folds = lowest < at_capacity * (1 - 1e-10)
    np.testing.assert_allclose(q.beta_e[folds], lowest[folds], rtol=1e-5)
    assert np.isnan(q.beta_e[~folds]).all()
    for name, seen in {
        "classical": ~folds,
        "type_1": folds & (lowest >= invasion),
        "type_2": lowest < invasion,
    }.items():
        assert seen.sum() > 100
        assert (q.holds(name) == seen).all()


def test_the_disease_free_state_is_stable_exactly_below_r0_of_one(draws):
    stable = radius(siv, draws, 0 * draws.I, draws.delta / (draws.alpha + draws.delta)) < 1
    assert (stable == draws.holds("disease_free_stable")).all()
    assert 0.1 < stable.mean() < 0.9


def test_rising_branches_are_stable_and_falling_ones_unstable(draws):
    beta, V = equilibrium(draws, draws.I)
    q = Sample.at(MODEL, {**{name: getattr(draws, name) for name in RATES}, "beta": beta, "I": draws.I, "V": V})
    rising = equilibrium(q, q.I + 1e-7)[0] > beta
    stable, covered = radius(siv, q, q.I, q.V) < 1, q.holds("branches_stable")
    assert min((covered & rising).sum(), (covered & ~rising).sum()) > 100
    assert (stable == rising)[covered].all()
    assert covered[q.beta < q.beta_u].all()
    assert not stable[rising & ~covered].all()


def test_two_levels_are_reached_from_a_small_and_a_large_outbreak():
    q = Sample.draw(MODEL, 200_000, beta=(0, 2), **{**RATES, "I0": (0.01, 0.3)})
    clear = (np.abs(q.beta / q.beta_e - 1) > 0.01) & (np.abs(q.beta / q.beta_o - 1) > 0.01) & (np.abs(q.R0 - 1) > 0.01)
    for chosen, differ in ((q.holds("two_levels"), True), (~q.holds("two_levels") & (q.beta < q.beta_u), False)):
        some = q.where(chosen & clear, most=300)
        low, high = (iterate(siv, some, I, equilibrium(some, I)[1], 20_000)[0] for I in (1e-4, 0.5))
        assert ((np.abs(high - low) > 1e-3) == differ).all()


def leaves_the_triangle(q):
    I = np.linspace(0, 1, 201)[:, None, None]
    following, V = siv(q, I, (1 - I) * np.linspace(0, 1, 5)[:, None])
    return ((following + V > 1 + 1e-12) | (following < -1e-12) | (V < -1e-12)).any(axis=(0, 1))


@pytest.mark.parametrize("condition", ["invariant_1", "invariant_2", "invariant_3"])
def test_the_triangle_is_invariant(draws, condition):
    assert not leaves_the_triangle(draws.where(condition)).any()


def test_outside_those_conditions_orbits_can_leave_it(draws):
    uncovered = ~(draws.holds("invariant_1") | draws.holds("invariant_2"))
    assert not draws.holds("invariant_3")[uncovered].any()
    assert leaves_the_triangle(draws.where(uncovered)).mean() > 0.5
