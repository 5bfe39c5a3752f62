import numpy as np
import pytest
import xarray as xr
from epiphase.compute import continuation
from scipy.integrate import quad, solve_ivp
from support import make_model


def digits(value, decimals):
    return pytest.approx(value, abs=0.51 * 10.0**-decimals)


def summary(result):
    return [(event.kind, event.value) for event in result.events if not event.negative]


def first(result, kind):
    return next(event for event in result.events if event.kind == kind)


def cycle_branches(result):
    return [branch for branch in result.branches if branch.of_limit_cycles]


@pytest.fixture
def rings():
    """In polar form r' = r(p + a·r² − b·r⁴ − c·p²) and θ' = w − s·y."""
    growth = "(p + a*(x^2 + y^2) - b*(x^2 + y^2)^2 - c*p^2)"
    equations = {"x": f"x*{growth} - y*(w - s*y)", "y": f"y*{growth} + x*(w - s*y)"}
    return make_model("flow", {"x": 0.5, "y": -0.1}, equations, {"p": 0.3, "a": -1, "b": 0, "c": 0, "w": 2, "s": 0})


def test_a_subcritical_branch_turns_in_a_fold(rings):
    model = rings.with_params(a=2, b=1)
    assert summary(continuation(model, ("p", -2, 1))) == [("hopf", digits(0, 8))]
    result = continuation(model, ("p", -2, 1), limit_cycles=True)
    assert summary(result) == [("cycle-fold", digits(-1, 8)), ("hopf", digits(0, 8))]
    assert result.events[0].period == digits(np.pi, 8)
    (branch,) = cycle_branches(result)
    assert branch.ends == ("shrank to a Hopf point", "left the range")
    assert hasattr(xr.Dataset, "_construct_direct"), "`xarray_hooks` no longer applies."
    for data in (branch.data, branch.minimum):
        xr.testing.assert_identical(data, xr.Dataset({name: (row.dims, row.values) for name, row in data.items()}))
    p = branch.data["parameter"].values
    square = (branch.data["x"] ** 2 + branch.data["y"] ** 2).mean("point").values
    assert p == digits(square**2 - 2 * square, 6)
    assert branch.maximum["x"].values == digits(np.sqrt(square), 4)
    assert branch.minimum["y"].values == digits(-np.sqrt(square), 4)
    assert branch.multipliers.values[:, 0] == pytest.approx(
        np.exp(4 * np.pi * square * (1 - square)), rel=1e-4, abs=1e-9
    )
    assert (branch.data["stable"].values == (square > 1))[np.abs(square - 1) > 1e-6].all()


def test_a_bubble_between_two_hopf_points_is_followed_once(rings):
    result = continuation(rings.with_params(c=1), ("p", -0.5, 1.5), limit_cycles=True)
    assert summary(result) == [("hopf", digits(0, 8)), ("hopf", digits(1, 8))]
    (branch,) = cycle_branches(result)
    assert branch.ends == ("shrank to a Hopf point",) * 2
    assert branch.data["parameter"].values[[0, -1]] == digits([0, 1], 8)
    assert branch.data["stable"].all()


def test_the_chords_between_long_steps_keep_to_the_branch(rings):
    (branch,) = cycle_branches(continuation(rings, ("p", -0.1, 4), limit_cycles=True))
    p = np.linspace(0.01, 4, 400)
    drawn = np.interp(p, branch.data["parameter"], branch.maximum["x"])
    assert drawn == pytest.approx(np.sqrt(p), abs=0.005)


def test_a_cycle_that_passes_a_kink():
    equations = {"x": "x*(p - x^2 - y^2) - y*(1 + abs(y))", "y": "y*(p - x^2 - y^2) + x*(1 + abs(y))"}
    model = make_model("flow", {"x": 0.5, "y": -0.1}, equations, {"p": 0.6})
    (branch,) = cycle_branches(continuation(model, ("p", 0.5, 1), limit_cycles=True))
    p = branch.data["parameter"].values
    assert sorted(p[[0, -1]]) == [0.5, 1]
    periods = np.array([4 * quad(lambda angle, r=r: 1 / (1 + r * np.sin(angle)), 0, np.pi / 2)[0] for r in np.sqrt(p)])
    assert branch.data["period"].values == digits(periods, 7)
    assert branch.multipliers.values[:, 0] == pytest.approx(np.exp(-2 * p * periods), rel=1e-4)


def test_a_fold_and_a_hopf_point_at_one_place():
    # Rössler's flow with a = b. Its equilibria meet at c = 2a, where the eigenvalues are 0 and ±i·sqrt(2 − a²).
    model = make_model(
        "flow", dict.fromkeys("xyz", 0.1), {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, {"c": 2}
    )
    result = continuation(model, ("c", 0.3, 2.5), limit_cycles=True, doublings=0)
    assert summary(result) == [("fold", digits(0.4, 8)), ("hopf", digits(0.4, 8))]
    assert first(result, "hopf").criticality == "degenerate"
    assert cycle_branches(result)[0].data["period"][0] == digits(2 * np.pi / 1.4, 6)


def test_a_strongly_unstable_cycle_holds(rings):
    (branch,) = cycle_branches(continuation(rings.with_params(a=1, w=0.1), ("p", -1, 0.5), limit_cycles=True))
    assert branch.data["parameter"].values[-1] == -1
    assert np.log(branch.multipliers.values[-1, 0].real) == pytest.approx(2 * 2 * np.pi / 0.1, rel=1e-6)


def test_a_cycle_with_no_hopf_point_in_range_ends_on_a_saddle_node(rings):
    result = continuation(rings.with_params(p=1), ("s", 0.5, 3), limit_cycles=True)
    (branch,) = cycle_branches(result)
    assert set(branch.ends) == {"left the range", "became a homoclinic orbit of a saddle-node"}
    assert first(result, "homoclinic").value == digits(2, 8)
    s = branch.data["parameter"].values
    assert branch.data["period"].values == pytest.approx(2 * np.pi / np.sqrt(4 - s**2), rel=1e-4)


def test_a_stiff_cycle_has_its_period(rings):
    """It attracts at a rate of 2p, and lasts a million times as long."""
    result = continuation(rings.with_params(p=1e5, a=-1e5, s=1), ("w", 1.9, 2.1), limit_cycles=True)
    (branch,) = cycle_branches(result)
    assert (result.events, branch.ends) == ((), ("left the range",) * 2)
    w = branch.data["parameter"].values
    assert branch.data["period"].values == pytest.approx(2 * np.pi / np.sqrt(w**2 - 1), rel=1e-6)
    assert branch.data["stable"].all()


@pytest.fixture
def well():
    """The level H = p − 1 of the energy is a cycle, which repels. At H = 1/4 it joins the saddles at x = ±1."""
    energy = "(y^2/2 + x^2/2 - x^4/4)"
    return make_model("flow", {"x": 0.1, "y": -0.1}, {"x": "y", "y": f"x^3 - x + y*({energy} + 1 - p)"}, {"p": 1.15})


def test_a_cycle_ends_on_two_saddles(well):
    result = continuation(well, ("p", 0.9, 1.4), limit_cycles=True)
    assert summary(result) == [("hopf", digits(1, 8)), ("heteroclinic", digits(1.25, 7))]
    assert abs(result.events[1].state["x"]) == digits(1, 8)
    assert [branch.ends[1] for branch in cycle_branches(result)] == ["became a heteroclinic cycle"]


def test_an_unstable_cycle_is_found_from_a_hopf_point_beyond_the_range(well):
    result = continuation(well, ("p", 1.14, 1.16), limit_cycles=True)
    (branch,) = cycle_branches(result)
    assert (result.events, branch.ends) == ((), ("left the range",) * 2)
    p = branch.data["parameter"].values
    assert (p[0], p[-1]) == (1.14, 1.16)
    assert branch.maximum["y"].values == digits(np.sqrt(2 * (p - 1)), 4)
    assert not branch.data["stable"].any()


def test_a_centre_has_no_events_on_its_cycles(rings):
    result = continuation(rings.with_params(a=0), ("p", -1, 0.7), limit_cycles=True)
    assert summary(result) == [("hopf", digits(0, 8))]
    assert [branch.ends[1] for branch in cycle_branches(result)] == ["the cycles form a continuum"]


def test_an_unstable_cycle_ends_in_a_homoclinic_orbit(ruan_wang):
    result = continuation(ruan_wang, ("A", 9, 11), limit_cycles=True)
    expected = [("fold", digits(9.29516003, 8)), ("hopf", digits(9.87960863, 8)), ("homoclinic", digits(10.164916, 6))]
    assert summary(result) == expected
    assert result.events[1].criticality == "subcritical"
    (data,) = [branch.data for branch in cycle_branches(result)]
    assert not data["stable"].any()
    assert data["period"].values[data["parameter"].values == 10.02] == digits([4.239023], 6)


def test_flips_of_a_jerk_equation():
    equations = {"x": "y", "y": "z", "z": "x^2 - x - y - alpha*z"}
    result = continuation(
        make_model("flow", {"x": 0.1, "y": 0, "z": 0}, equations, {"alpha": 1.2}),
        ("alpha", 0.57, 1.2),
        limit_cycles=True,
    )
    assert summary(result)[-3:] == [
        ("cycle-flip", digits(0.57962984, 8)),  # by SciPy; MatCont's manual has 0.5796299
        ("cycle-flip", digits(0.6303020, 7)),
        ("hopf", digits(1, 8)),
    ]
    assert result.events[-2].period == digits(6.364071, 6)
    doubled = cycle_branches(result)[1]
    assert (doubled.period, doubled.ends[0]) == (2, "joined a cycle of half the period")
    assert doubled.data["period"].values[0] == digits(2 * 6.364071, 5)


def test_a_doubled_branch_between_two_flips_is_followed_once():
    # The food chain of Hastings and Powell. Its doubled cycles hug those that they are born from.
    grazing = "5*x*y/(1 + 2.31*x)"
    hunting = "0.1*y*z/(1 + 2*y)"
    equations = {"x": f"x*(1 - x) - {grazing}", "y": f"{grazing} - {hunting} - 0.4*y", "z": f"{hunting} - d*z"}
    model = make_model("flow", {"x": 0.8, "y": 0.15, "z": 9}, equations, {"d": 0.01})
    result = continuation(model, ("d", 0.006, 0.011), limit_cycles=True)
    once = cycle_branches(result)[0]
    doubled = [branch for branch in cycle_branches(result) if branch.period == 2]
    stable = once.data["stable"].values
    is_flip = (stable[1:] != stable[:-1]) & (once.multipliers.values[1:, 0].real < 0)
    flips = np.sort(once.data["parameter"].values[1:][is_flip])
    ends = np.sort([branch.data["parameter"].values[[0, -1]] for branch in doubled], axis=None)
    assert len(flips) == 4 and ends == pytest.approx(flips, rel=1e-4)


def test_a_circuit_that_loses_its_symmetry():
    diode = "0.933578*(y - x)^3"
    equations = {
        "x": f"(0.5*y - (0.5 + nu)*x - 0.328578*x^3 + {diode})/0.6",
        "y": f"0.5*x + 0.1*y - z - {diode}",
        "z": "y",
    }
    model = make_model("flow", {"x": 0.1, "y": 0, "z": 0}, equations, {"nu": -0.6})
    result = continuation(model, ("nu", -0.616, -0.55), limit_cycles=True)
    assert summary(result) == [
        *[("cycle-flip", digits(-0.614955, 6))] * 2,
        *[("torus", digits(-0.591650, 6))] * 2,
        ("hopf", digits(-0.58933648, 8)),  # from the eigenvalues at the origin
        ("cycle-branch", digits(-0.587029, 6)),
        ("cycle-fold", digits(-0.584335, 6)),
    ]
    assert result.events[-1].period == digits(8.42647, 5)
    left, right = result.events[2:4]
    assert left.maximum["x"] == digits(-right.minimum["x"], 4) != digits(right.maximum["x"], 2)


def test_two_strains_of_dengue():
    equations = {"S": "(100 - S)/65 - S*(force1 + force2)", "R": "52*(I12 + I21) - R/65"}
    forces = ["[definitions]"]
    for own, other in ("12", "21"):
        forces.append(f'force{own} = "1.04*(I{own} + phi*I{other}{own})"')
        equations[f"I{own}"] = f"S*force{own} - (52 + 1/65)*I{own}"
        equations[f"R{own}"] = f"52*I{own} - (2 + 1/65)*R{own}"
        equations[f"S{own}"] = f"2*R{own} - S{own}*(force{other} + 1/65)"
        equations[f"I{own}{other}"] = f"S{own}*force{other} - (52 + 1/65)*I{own}{other}"
    states = dict.fromkeys(equations, 0) | {"S": 70, "S1": 10, "S2": 10, "I1": 0.02, "I2": 0.01, "R": 9.97}
    dengue = make_model("flow", states, equations, {"phi": 0.1}, "\n".join(forces))
    result = continuation(dengue, ("phi", 0.1, 0.552), limit_cycles=True, doublings=0)
    assert first(result, "hopf").value == digits(0.11328607, 8)
    split = first(result, "cycle-branch")
    assert (split.value, split.period) == (digits(0.411448, 6), digits(13.05144, 5))  # the period is SciPy's
    tori = [(event.value, event.period) for event in result.events if event.kind == "torus"]
    assert tori == [(digits(0.550666, 6), digits(12.144491, 6))] * 2


def test_deep_troughs_and_a_conserved_total():
    """Predators and prey in a closed loop of nutrient, checked in logarithms."""
    equations = {
        "x": "x*(n/(1 + n) - 3*y/(1 + x))",
        "y": "y*(3*x/(1 + x) - 1)",
        "n": "y - x*n/(1 + n)",
    }
    model = make_model("flow", {"x": 0.5, "y": 0.1, "n": "total - x - y"}, equations, {"total": 1})
    (branch,) = cycle_branches(continuation(model, ("total", 1, 30), limit_cycles=True))
    cycle = branch.data.isel(step=-1)
    assert (cycle["x"] + cycle["y"] + cycle["n"]).values == pytest.approx(30)

    def rates(t, logs):
        x, y = np.exp(logs)
        n = 30 - x - y
        return [n / (1 + n) - 3 * y / (1 + x), 3 * x / (1 + x) - 1]

    logs = np.log([cycle["x"].values, cycle["y"].values])
    times = cycle["t"].values
    path = solve_ivp(rates, times[[0, -1]], logs[:, 0], "DOP853", rtol=1e-11, atol=1e-11, dense_output=True)
    assert logs[0].min() < np.log(1e-20)
    assert logs == pytest.approx(path.sol(times), abs=1e-4)
    assert branch.multipliers.shape[1] == 1


def test_a_competitor_invades_a_cycle():
    equations = {"x": "x*(p - x^2 - y^2) - y", "y": "y*(p - x^2 - y^2) + x", "z": "z*(2*x^2 - 0.5 - z)"}
    model = make_model("flow", {"x": 0.5, "y": 0, "z": 0.1}, equations, {"p": -0.2})
    result = continuation(model, ("p", -0.3, 1), limit_cycles=True)
    assert summary(result) == [("hopf", digits(0, 8)), ("cycle-branch", digits(0.5, 7))]
    alone, invaded = cycle_branches(result)
    assert not alone.maximum["z"].any()
    mean = np.trapezoid(invaded.data["z"][-1], invaded.data["t"][-1]) / (2 * np.pi)
    assert mean == digits(0.5, 3)
