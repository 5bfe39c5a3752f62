"""The influenza paper's results against the plain map, at seeded random parameters."""

import numpy as np
import pytest
from catalog.plain import Sample, bisect, influenza, iterate, outbreak, radius
from epiphase.models import load_model

MODEL = load_model("influenza")


@pytest.fixture(scope="module")
def draws():
    return Sample.draw(MODEL, 60_000, r0=(1.001, 3), c1=(0.01, 0.6), c2=(0, 1), c3=(0, 1))


def lone_outbreak_cycle(q, years):
    """The state before the outbreak of a cycle that is made to skip `years` − 1 seasons, and whether it truly would."""

    def states(p):
        x, y, visited = 0 * p, 0 * p, []
        for year in range(60 * years):
            visited.append((x, y))
            cases = p * (year % years == 0)
            x, y = q.c1 * x + q.c2 * cases, (1 - q.c1) * x + q.c1 * y + q.c3 * cases
        return visited[-years:]

    unit = states(np.ones_like(q.r0))  # the states are linear in the outbreak
    p = bisect(lambda p: p - outbreak(q, p * unit[0][0], p * unit[0][1]), 0 * q.r0, 1 + 0 * q.r0)
    quiet = np.all([outbreak(q, p * x, p * y) == 0 for x, y in unit[1:]], axis=0)
    return p * unit[0][0], p * unit[0][1], quiet


@pytest.mark.parametrize(("years", "condition", "end"), [(2, "two_year", "r_plus2"), (3, "three_year", "r_plus3")])
def test_a_cycle_exists_exactly_up_to_its_threshold(draws, years, condition, end):
    exists = lone_outbreak_cycle(draws, years)[2]
    assert (exists == (draws.holds(condition) & (draws.r0 < getattr(draws, end)))).all()
    q = draws.where(condition)
    assert lone_outbreak_cycle(q.but(r0=getattr(q, end) - 1e-6), years)[2].all()
    assert not lone_outbreak_cycle(q.but(r0=getattr(q, end) + 1e-6), years)[2].any()


@pytest.mark.parametrize("years", [4, 5, 6])
def test_no_longer_cycle_has_a_lone_outbreak(draws, years):
    assert not lone_outbreak_cycle(draws.but(r0=1 + (draws.r0 - 1) / 100), years)[2].any()


def test_the_yearly_outbreak_is_stable_exactly_where_the_theorem_says(draws):
    x, y, _ = lone_outbreak_cycle(draws, 1)
    np.testing.assert_allclose(draws.p_star, outbreak(draws, x, y), rtol=1e-9)
    slope = (outbreak(draws, x + 1e-7, y) - outbreak(draws, x - 1e-7, y)) / 2e-7
    np.testing.assert_allclose(draws.b_star, slope, rtol=1e-6)
    stable = radius(influenza, draws, x, y) < 1
    assert 0.02 < 1 - stable.mean() < 0.5
    assert (stable == draws.holds("yearly_stable")).all()
    assert stable[draws.holds("yearly_always_stable")].all()


def test_outside_its_region_the_yearly_outbreak_is_unstable_near_the_threshold(draws):
    q = draws.where(np.maximum(draws.line_2, draws.line_spiral) > 1.01)
    q = q.but(r0=1.001 + 0 * q.r0)
    assert not q.holds("yearly_always_stable").any()
    assert (radius(influenza, q, *lone_outbreak_cycle(q, 1)[:2]) > 1).all()


@pytest.mark.parametrize(
    ("condition", "end", "periods"),
    [("two_year_stable", "r_plus2", [2]), ("three_year_stable", "r_plus3", [3]), ("bistable", "r_plus3", [1, 3])],
)
def test_the_cycles_are_stable_where_the_theorems_say(draws, condition, end, periods):
    q = draws.where(draws.holds(condition) & (getattr(draws, end) > 1.001))
    q = q.but(r0=1 + (getattr(q, end) - 1) * (0.01 + 0.49 * (q.r0 - 1)))
    for years in periods:
        x, y, _ = lone_outbreak_cycle(q, years)
        np.testing.assert_allclose(iterate(influenza, q, x, y, years), (x, y), atol=1e-10)
        assert (radius(influenza, q, x, y, years) < 1).all()


@pytest.mark.parametrize(("years", "name", "end"), [(2, "two_year", "r_plus2"), (3, "three_year", "r_plus3")])
def test_past_the_flip_line_a_cycle_can_be_unstable(years, name, end):
    draws = Sample.draw(MODEL, 400_000, c1=(0.1, 0.35), c2=(0.4, 1), c3=(0, 0.6 if years == 2 else 0.1))
    q = draws.where(draws.holds(name) & (getattr(draws, f"line_flip_{years}") > 1.01) & (getattr(draws, end) > 1.002))
    assert not q.holds(f"{name}_stable").any()
    q = q.but(r0=1.001 + 0 * q.c1)
    assert (radius(influenza, q, *lone_outbreak_cycle(q, years)[:2], years) > 1).all()


def test_outbreaks_happen_exactly_inside_the_switching_line():
    q = Sample.draw(MODEL, r0=(0.5, 3), x=(0, 0.5), y=(0, 0.5))
    inside = MODEL.evaluate(MODEL.theory.conditions["outbreak"].region, vars(q)) != 0
    assert ((outbreak(q, q.x, q.y) > 0) == (inside & q.holds("outbreak"))).all()
    quiet = q.where("dies_out")
    np.testing.assert_allclose(iterate(influenza, quiet, quiet.x, quiet.y, 30), 0, atol=1e-20)


def test_the_theorems_are_not_claimed_when_c0_differs_from_c1():
    model = MODEL.with_params(c0=0.3)
    values = model.theory.values(model)
    assert [name for name in model.theory.conditions if model.theory.holds(name, values)] == ["outbreak"]
    assert np.isnan(values["r_plus3"])
