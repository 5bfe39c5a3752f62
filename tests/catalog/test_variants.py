"""The papers' other systems, against their equations and against the main models."""

import math

import networkx as nx
import numpy as np
import pytest
from epiphase import compute
from epiphase.models import load_model
from scipy.optimize import brentq


def final_size(R):
    return brentq(lambda z: z - 1 + math.exp(-R * z), 1e-9, 1, xtol=1e-14)


def states(orbit, names):
    return np.array([orbit[name].values for name in names])


@pytest.mark.parametrize("start", [(0, 0), (0.1, 0.2), (0.3, 0.3)])
def test_the_exact_influenza_map_solves_the_final_size_equation(start):
    x, y = start
    S = 1 - x - y
    p = S * final_size(2 * S) if 2 * S > 1 else 0
    orbit = compute.trajectory(load_model("influenza-exact").with_params(r0=2), {"x": x, "y": y}, 1)
    np.testing.assert_allclose(states(orbit, "xy")[:, 1], [0.1 * x + 0.8 * p, 0.9 * x + 0.1 * y + 0.2 * p], atol=1e-12)


def test_one_season_ends_at_the_final_size_and_keeps_its_total():
    orbit = compute.trajectory(load_model("influenza-season"), {"I": 1e-9}, 80)
    assert orbit.S[-1] == pytest.approx(0.203188, abs=5e-7)
    assert orbit.R2[-1] / orbit.R1[-1] == pytest.approx(0.5)
    np.testing.assert_allclose(states(orbit, ["S", "I", "R1", "R2"]).sum(axis=0), 1, atol=1e-12)


def test_one_seasons_opening_view_lies_on_the_exact_curve_and_above_the_approximate_one():
    model = load_model("influenza-season")
    view = model.view.diagram
    diagram = compute.orbit_diagram(model, (view.x, 1.8, 6), view.y, columns=8, starts=model.view.starts, keep=1)
    r0, curves = diagram.beta.values / 1.5, model.theory.values(model, {"beta": diagram.beta.values})
    assert [name for name, entry in model.theory.quantities.items() if entry.plots == view.y] == [
        "P_exact",
        "P_approximate",
    ]
    np.testing.assert_allclose(diagram.P.values.ravel(), [final_size(R) for R in r0], atol=2e-6)
    np.testing.assert_allclose(curves["P_exact"], [final_size(R) for R in r0], atol=1e-12)
    np.testing.assert_allclose(curves["P_approximate"], 2 * (r0 - 1) / r0**2)
    assert (curves["P_approximate"] < curves["P_exact"]).all()


def test_one_season_has_a_line_of_equilibria_and_no_attractor():
    census = compute.attractors(load_model("influenza-season"), starts=64)
    assert len(census) == 0
    assert census.others == {"on a continuum of equilibria or cycles": 1}


@pytest.mark.parametrize(("carry", "rho"), [(1, 2.3), (1, 1.5), (0, 2.4)])
def test_the_unscaled_sir_model_scales_to_the_main_one(carry, rho):
    full, r = load_model("sir-full").with_params(carry=carry, rho=rho), carry + rho
    unit = 690 * r / rho
    scaled = {"r": r, "beta": 3 / 990 * unit, "a": unit / 990, "K": 0.5}
    values = full.theory.values(full)
    assert [values[name] for name in ("r", "beta_scaled", "a_scaled", "K")] == pytest.approx(list(scaled.values()))
    counts = compute.trajectory(full, {"S": 0.5 * unit, "I": 0.1 * unit, "R": 7}, 30)
    shares = compute.trajectory(load_model("sir-logistic").with_params(**scaled), {"S": 0.5, "I": 0.1}, 30)
    np.testing.assert_allclose(states(counts, "SI") / unit, states(shares, "SI"), rtol=1e-9)
    np.testing.assert_allclose(counts.R.values[1:], 0.4 * counts.I.values[:-1] + 0.8 * counts.R.values[:-1])


def test_the_ricker_sir_model_is_the_proposed_one():
    S, I, expected = 0.5, 0.1, []
    for _ in range(20):
        growth, force = 1.8 * (1 - S), 6 * I / (1 + S)
        caught = S * math.exp(growth) * (1 - math.exp(-force))
        S, I = S * math.exp(growth - force), caught * math.exp(-0.5)
        expected.append((S, I, caught * (1 - math.exp(-0.4)) * math.exp(-0.1)))
    model = load_model("sir-ricker")
    np.testing.assert_allclose(states(compute.trajectory(model, duration=20), "SIR").T[1:], expected, rtol=1e-9)
    growth = compute.trajectory(model, {"S": 1, "I": 1e-7}, 1).I.values[1] / 1e-7
    values = model.theory.values(model)
    assert [values["R0"], 6 / values["beta_c"]] == pytest.approx([growth, growth], rel=1e-6)


def next_infected(name, I, **parameters):
    return float(compute.trajectory(load_model(name).with_params(beta=0.61, **parameters), {"I": I, "V": 0.3}, 1).I[1])


def test_many_neighbours_give_an_exponential_and_not_the_linearised_map():
    limit = -math.expm1(-0.61 * 0.4) * 0.8 * 0.3 + 0.9 * 0.4 - 0.1 * 0.2
    gaps = [next_infected("siv-neighbours", 0.4, k=k) - limit for k in (100, 1000)]
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.01)
    assert next_infected("siv-treatment", 0.4) - limit == pytest.approx((0.244 + math.expm1(-0.244)) * 0.24)


def test_the_linearised_map_is_exact_for_one_neighbour_and_to_first_order_for_more():
    assert next_infected("siv-neighbours", 0.4, k=1) == pytest.approx(next_infected("siv-treatment", 0.4), rel=1e-12)
    gap = next_infected("siv-treatment", 1e-4) - next_infected("siv-neighbours", 1e-4, k=8)
    assert gap == pytest.approx(7 / 16 * 0.61e-4**2 * 0.8 * 0.7, rel=1e-3)


@pytest.mark.parametrize("graph", ["ring", "regular"])
@pytest.mark.parametrize("I", [0.05, 0.6])
def test_a_uniform_start_on_a_regular_graph_follows_the_neighbour_map(graph, I):
    network = load_model("siv-network").with_network(graph=graph, size=60, degree=6)
    orbits = [
        compute.trajectory(model, {"I": I}, 80) for model in (network, load_model("siv-neighbours").with_params(k=6))
    ]
    np.testing.assert_allclose(states(orbits[0], "IV"), states(orbits[1], "IV"), rtol=1e-10)


@pytest.mark.parametrize(("beta", "status"), [(0.4, "ok"), (0.56, "left the domain")])
def test_on_an_uneven_graph_saturated_treatment_drives_some_chances_negative(beta, status):
    contacts = nx.to_numpy_array(nx.barabasi_albert_graph(1000, 4, seed=1), nodelist=range(1000))
    I, V, means, least = np.full(1000, 0.05), np.full(1000, 0.3), [], 1.0
    for _ in range(300):
        means.append(I.mean())
        S, escape = 1 - I - V, np.exp(contacts @ np.log1p(-beta / 8 * I))
        still_ill = 0.8 * I if I.mean() <= 0.2 else 0.8 * 0.2 + 0.9 * (I - 0.2)
        I, V = (1 - escape) * 0.8 * S + still_ill, 0.2 * S + 0.8 * V
        least = min(least, I.min())
    model = load_model("siv-network").with_network(graph="barabasi-albert").with_params(beta=beta)
    orbit = compute.trajectory(model, duration=299)
    np.testing.assert_allclose(orbit.I, means, rtol=1e-9)
    assert (orbit.attrs["status"], least > 0) == (status, status == "ok")


@pytest.mark.parametrize("mu", [0.02, 0.005, 0.08])
def test_head_counts_have_the_shares_of_the_main_model_at_any_death_rate(mu):
    counts = compute.trajectory(load_model("seirs-counts").with_params(mu=mu), {"E": 2000, "I": 3000}, 5)
    shares = compute.trajectory(load_model("seirs-seasonal"), {"e": 0.002, "i": 0.003}, 5)
    assert shares.i.max() > 0.01
    # The two forms are integrated in different variables, so they differ by the error of the step.
    np.testing.assert_allclose(states(counts, "sei"), states(shares, "sei"), atol=1e-6)
    np.testing.assert_allclose(counts.N, 1e6 * np.exp((0.02 - mu) * counts.t), rtol=1e-10)
