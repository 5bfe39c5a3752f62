import numpy as np
import pytest
from epiphase.compute.analyses.bifurcations import cycles
from epiphase.models import ModelError, load_model
from scipy.integrate import solve_ivp


@pytest.mark.parametrize(("period", "count"), [(1, 2), (2, 1), (3, 2), (4, 3), (6, 9), (7, 18), (10, 99), (12, 335)])
def test_the_full_logistic_map_has_every_cycle_once(logistic, period, count):
    found = cycles(logistic, period)
    assert len(found) == count
    # With x = sin²θ the map doubles θ.
    exact = np.concatenate([np.sin(np.pi * np.arange(2**period) / (2**period + sign)) ** 2 for sign in (1, -1)])
    for cycle in found:
        points = cycle.points.values[:, 0]
        assert np.abs(points[:, None] - exact).min(axis=1).max() < 1e-9
        assert np.roll(points, -1) == pytest.approx(4 * points * (1 - points), abs=1e-9)
        assert abs(cycle.multipliers.item()) == pytest.approx(2**period if points.any() else 4, rel=1e-5)
        assert (cycle.kind, cycle.stable, cycle.period) == ("repelling", False, period)
    assert len({round(cycle.points.values.min(), 11) for cycle in found}) == count


def test_henon_cycles_are_saddles_whose_multipliers_multiply_to_the_determinant(henon):
    found = {period: cycles(henon, period) for period in range(1, 9)}
    assert [len(group) for group in found.values()] == [2, 1, 0, 1, 0, 2, 4, 7]
    fixed = [cycle.points.sel(state="x").item() for cycle in found[1]]
    assert fixed == pytest.approx(sorted(np.roots([1.4, 0.7, -1])), abs=1e-13)
    for cycle in found[7]:
        assert cycle.kind == "saddle"
        assert cycle.multipliers.values.prod() == pytest.approx(-(0.3**7), rel=1e-6)
        assert abs(cycle.multipliers[0]) > 1 > abs(cycle.multipliers[1])


@pytest.mark.parametrize(("r", "period", "count"), [(1, 1, 1), (3, 2, 0), (3.000001, 2, 1), (1 + 6**0.5, 4, 0)])
def test_a_cycle_is_not_counted_twice_at_a_bifurcation(logistic, r, period, count):
    assert len(cycles(logistic.with_params(r=r), period)) == count


def test_fixed_points_on_the_edge_are_exactly_on_it():
    extinct, endemic, healthy = cycles(load_model("sir-logistic"))
    assert extinct.points.values.tolist() == [[0, 0]]
    assert healthy.points.sel(state="I").item() == 0
    assert healthy.points.sel(state="S").item() == pytest.approx(1 - 1 / 3.3, abs=1e-14)
    assert endemic.points.values[0] == pytest.approx([0.2, (3.3 * 0.8 - 1) * 1.2 / 3], abs=1e-14)
    assert extinct.multipliers.values == pytest.approx([3.3, 0.5])
    assert "period 1, saddle" in repr(extinct)


def test_influenza_cycles():
    flu = load_model("influenza")
    (stable,) = [cycle for cycle in cycles(flu, 3) if cycle.stable]
    outbreaks = flu.resolve(dict(zip("xy", stable.points.values.T, strict=True)))["p"]
    assert sorted(outbreaks) == pytest.approx([0, 0, 0.227277], abs=5e-7)
    assert np.log(abs(stable.multipliers.values[0])) / 3 == pytest.approx(-0.4938, abs=5e-5)
    (fixed,) = cycles(flu.with_params(r0=2))
    assert fixed.points.values[0] == pytest.approx([0.169763, 0.212203], abs=5e-7)


@pytest.mark.parametrize(("beta", "capacity", "levels"), [(0.61, 0.2, [0.180328, 0.366539]), (0.48, 0.1, [0, 0.3125])])
def test_siv_has_a_saddle_between_two_stable_levels(beta, capacity, levels):
    low, middle, high = cycles(load_model("siv-treatment").with_params(beta=beta, I0=capacity))[-3:]
    assert [cycle.kind for cycle in (low, middle, high)] == ["stable", "saddle", "stable"]
    assert [cycle.points.sel(state="I").item() for cycle in (low, high)] == pytest.approx(levels, abs=5e-7)


def test_a_forced_map_counts_in_forcing_periods():
    sis = load_model("sis-periodic")
    for alpha, period in [(5, 1), (50, 2), (150, 4), (220, 8)]:
        stable = [cycle for cycle in cycles(sis.with_params(alpha=alpha), period) if cycle.stable]
        assert [cycle.points.shape for cycle in stable] == [(period, 2)]


def seirs_in_logarithms(cycle, omega, beta1):
    """log s, log e and log i at 1,000 times a forcing period, by SciPy."""

    def rates(t, logs):
        s, e, i = np.exp(logs)
        force = 270 * (1 + beta1 * np.cos(omega * t)) * s * i
        return [(0.27 * (1 - s) - force - 0.25 * (e + i)) / s, force / e - 100.02, 100 * e / i - 100.02]

    times = np.linspace(0, cycle.period * 2 * np.pi / omega, 1000 * cycle.period + 1)
    return solve_ivp(rates, times[[0, -1]], np.log(cycle.points.values[0]), t_eval=times, rtol=1e-10, atol=1e-10).y


def test_the_three_year_seirs_cycle():
    seirs = load_model("seirs-seasonal").with_params(omega="2*pi", beta1=0.28)
    (cycle,) = [cycle for cycle in cycles(seirs, 3) if cycle.stable]
    path = seirs_in_logarithms(cycle, 2 * np.pi, 0.28)
    assert pytest.approx(np.roll(np.log(cycle.points.values), -1, axis=0), abs=1e-3) == path[:, 1000::1000].T
    assert np.exp(path[2].max()) == pytest.approx(0.04880, abs=1e-5)
    assert np.log(abs(cycle.multipliers.values[0])) / 3 == pytest.approx(-0.34, abs=0.005)


def test_a_cycle_that_begins_in_a_deep_trough_is_not_taken_for_extinction(build):
    equations = {"x": "x*(growth + 300*sin(2*pi*t) - x)"}
    model = build("flow", equations, {"growth": 40}, {"x": (1, 0, 300)}, ["x >= 0"], forcing_period=1, step=0.0002)
    extinct, alive = cycles(model)
    # 1/x obeys a linear equation, whose periodic solution is an integral.
    times = np.linspace(0, 1, 200_001)
    gain = 40 * times + 300 * (1 - np.cos(2 * np.pi * times)) / (2 * np.pi)
    level = np.expm1(40) / np.trapezoid(np.exp(gain), times)
    assert level < 1e-30
    assert (extinct.points.item(), extinct.kind, alive.kind) == (0, "repelling", "stable")
    assert alive.points.item() == pytest.approx(level, rel=1e-4, abs=0)


def test_slow_seasons_leave_one_disease_free_cycle_despite_its_huge_multiplier():
    found = cycles(load_model("seirs-seasonal").with_params(omega=2, beta1=1))
    (healthy,) = [cycle for cycle in found if cycle.points.sel(state="s").item() > 0.99]
    assert healthy.points.values[0, 1:].tolist() == [0, 0]
    assert healthy.multipliers.values[1] == pytest.approx(np.exp(-0.27 * np.pi))


@pytest.mark.parametrize("period", [1, 3, 5])
def test_the_three_coexisting_seirs_cycles(period):
    found = cycles(load_model("seirs-seasonal"), period)
    assert sorted(cycle.kind for cycle in found) == ["saddle", "stable"]


def test_lorenz_equilibria_have_eigenvalues(lorenz):
    left, origin, right = cycles(lorenz)
    assert right.points.values[0] == pytest.approx([72**0.5, 72**0.5, 27])
    assert left.points.values[0] == pytest.approx([-(72**0.5), -(72**0.5), 27])
    exact = np.array([(-11 + 1201**0.5) / 2, -8 / 3, (-11 - 1201**0.5) / 2])
    assert origin.eigenvalues.values == pytest.approx(exact)
    assert origin.multipliers.values == pytest.approx(np.exp(exact))


def test_a_conserved_total_is_that_of_the_start_and_adds_no_eigenvalue(closed_sirs):
    endemic, healthy = cycles(closed_sirs.with_params(N=900))
    assert endemic.points.values[0] == pytest.approx([400, 100, 400])
    assert healthy.points.values[0] == pytest.approx([900, 0, 0])
    assert healthy.eigenvalues.values == pytest.approx([0.25, -0.05])
    assert (endemic.kind, healthy.kind) == ("stable", "saddle")


def test_a_continuum_of_equilibria_is_left_out(closed_sirs, build):
    assert cycles(closed_sirs.with_params(xi=0)) == ()
    ring = {"x": "x*(1 - x^2 - y^2)", "y": "y*(1 - x^2 - y^2)"}
    (centre,) = cycles(build("flow", ring, {"unused": 1}, {"x": (0.5, -2, 2), "y": (0.5, -2, 2)}))
    assert centre.points.values.tolist() == [[0, 0]]


def test_a_centre_is_neither_stable_nor_hyperbolic(build):
    volterra = build("flow", {"x": "x*(a - y)", "y": "y*(x - 1)"}, {"a": 4}, {"x": (1, 0, 5), "y": (1, 0, 5)})
    origin, centre = cycles(volterra)
    assert sorted(centre.eigenvalues.values.imag) == pytest.approx([-2, 2])
    assert (origin.hyperbolic, centre.hyperbolic, centre.stable) == (True, False, False)


def test_bad_periods_are_refused(logistic, lorenz):
    for model, period in [(logistic, 0), (logistic, 1.5), (logistic, "many"), (lorenz, 2)]:
        with pytest.raises(ModelError):
            cycles(model, period)
    with pytest.raises(ModelError, match="over 2,000 cycles"):
        cycles(logistic, 18)
    with pytest.raises(ModelError, match="network"):
        cycles(load_model("siv-network"))
