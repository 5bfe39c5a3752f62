"""The logistic SIR paper's results against the plain map, at seeded random parameters."""

import numpy as np
import pytest
from catalog.plain import Sample, iterate, multipliers, radius, sir
from epiphase.models import load_model

MODEL = load_model("sir-logistic")
RANGES = {"r": (1.01, 4), "beta": (0.05, 5), "a": (0, 3), "K": (0.05, 0.99)}


def endemic(q):
    S = q.K / (q.beta - q.a * q.K)
    return S, (q.r * S * (1 - S) - S) / q.K


def inside(condition, q, S, I):
    return (MODEL.evaluate(MODEL.theory.conditions[condition].region, {**vars(q), "S": S, "I": I}) != 0) & (S >= 0)


def escapes(condition, q):
    """For each draw, whether some point of a grid over the region maps out of it."""
    S = np.linspace(1e-6, 1 - 1e-6, 60)[:, None, None] * np.minimum(1, q.u)
    top = np.minimum(q.u - S, q.r / q.beta * (1 - S) * (1 + q.a * S))
    S, I = np.broadcast_arrays(S, top * np.linspace(1e-6, 1 - 1e-6, 20)[:, None])
    assert inside(condition, q, S, I).all()
    return ~inside(condition, q, *sir(q, S, I)).all(axis=(0, 1))


def test_each_fixed_point_is_stable_exactly_where_the_theorem_says():
    q = Sample.draw(MODEL, **{**RANGES, "r": (1.01, 20)})
    healthy = radius(sir, q, 1 - 1 / q.r, 0 * q.r) < 1
    assert healthy.sum() > 100
    assert (healthy == q.holds("disease_free_stable")).all()
    S, I = endemic(q)
    positive = (S > 0) & (I > 0)
    assert (positive == (q.beta > q.beta_0)).all()
    stable = positive & (radius(sir, q, S, I) < 1)
    assert stable.sum() > 100
    assert (stable == q.holds("endemic_stable")).all()


def test_the_thresholds_put_multipliers_on_the_unit_circle():
    draws = Sample.draw(MODEL, **{**RANGES, "r": (3.01, 12)})
    q = draws.where(draws.r < draws.r_max)
    flipping, turning = q.but(beta=q.beta_1), q.but(beta=q.beta_2)
    np.testing.assert_allclose(multipliers(sir, flipping, *endemic(flipping)).real.min(axis=1), -1, atol=1e-4)
    np.testing.assert_allclose(np.abs(multipliers(sir, turning, *endemic(turning))), 1, atol=1e-5)
    last = Sample.at(MODEL, {"r": q.r_max, "a": q.a, "K": q.K})
    np.testing.assert_allclose(last.beta_1, last.beta_2, rtol=1e-9)


def test_r0_is_the_growth_of_a_few_cases_at_the_disease_free_point():
    q = Sample.draw(MODEL, **RANGES)
    np.testing.assert_allclose(sir(q, 1 - 1 / q.r, 1.0)[1], 1 - q.K + q.K * q.R0)
    assert (q.R_bound > q.R0).all()


def test_above_beta_2_the_endemic_point_repels_and_is_no_saddle():
    q = Sample.draw(MODEL, **RANGES).where("endemic_repels")
    assert (np.abs(multipliers(sir, q, *endemic(q))) > 1).all()
    q = Sample.at(MODEL, {"r": np.array([3.3])})
    assert q.holds("endemic_saddle").all()
    np.testing.assert_allclose(
        np.sort(multipliers(sir, q, *endemic(q))[0]), [0.807 - 0.804j, 0.807 + 0.804j], atol=7e-4
    )
    assert "0.807 ± 0.804i" in MODEL.theory.conditions["endemic_saddle"].counterexample


@pytest.mark.parametrize("condition", ["positive_1", "positive_2", "positive"])
def test_a_positive_region_keeps_its_orbits(condition):
    assert not escapes(condition, Sample.draw(MODEL, **RANGES).where(condition)).any()


def test_the_third_positive_region_does_not():
    assert escapes("positive_3", Sample.draw(MODEL, **{**RANGES, "a": 1}).where("positive_3")).mean() > 0.5
    q = Sample.at(MODEL, {"r": np.array([3.9])})
    # The proposition bounds beta by r·v, and its proof by r/v. This case meets both.
    v = (q.u + np.sqrt(q.u**2 - 1)) / 2
    assert q.holds("positive_3") & (q.beta < q.r / v) & (v > 1) & ~q.holds("positive")
    image = sir(q, 0.45, 1.0)
    assert inside("positive_3", q, 0.45, 1.0) & ~inside("positive_3", q, *image)
    np.testing.assert_allclose([*image, sir(q, *image)[0]], [[0.0342], [1.4310], [-0.0132]], atol=5e-5)
    assert "(0.0342, 1.4310)" in MODEL.theory.conditions["positive_3"].counterexample


def test_the_disease_dies_out_below_r0_of_one_even_in_chaos():
    draws = Sample.draw(MODEL, **RANGES, S=(0.1, 0.9), I=(0.001, 0.05))
    q = draws.where(draws.holds("dies_out") & (draws.R0 < 0.95))
    S, I = iterate(sir, q, q.S, q.I, 8000)
    assert (q.r > 3.6).sum() > 100
    assert ((S > 0) & (I >= 0) & (I < 1e-8)).all()
    q = draws.where(draws.holds("endemic_stable") & (draws.R0 > 1.05) & (draws.r < 3) & draws.holds("positive"))
    assert (iterate(sir, q, 1 - 1 / q.r, q.I / 100, 8000)[1] > 1e-3).all()


def test_cases_fall_at_every_step_exactly_below_the_simpler_number():
    q = Sample.draw(MODEL, **RANGES)
    falls = (sir(q, np.linspace(0, 1, 21)[:, None], 0.01)[1] < 0.01).all(axis=0)
    assert (falls == q.holds("always_falls")).all()
    assert 0.1 < falls.mean() < 0.9
