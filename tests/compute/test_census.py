import math

import numpy as np
import pytest
import reference
from epiphase import compute
from epiphase.compute.analyses.accuracy import checked_system
from epiphase.compute.dynamics.orbits import Orbits
from epiphase.models import ModelError, load_model, parse_model
from reference import P1, P2, SIS_EXTINCTION, SLOW_SEASONS
from scipy.integrate import solve_ivp
from support import make_model


def census(name, **parameters):
    return compute.attractors(load_model(name).with_params(**parameters))


def forms(found):
    return [(attractor.kind, attractor.period) for attractor in found]


def leading(attractor):
    return float(attractor.exponents[0])


def test_influenza_holds_a_cycle_beside_chaos():
    cycle, chaos = found = census("influenza")
    assert forms(found) == [("periodic", 3), ("chaotic", None)] and not found.others
    assert cycle.pattern == "3(0,0,+)" and cycle.disease_free is False
    assert (cycle.minimum["p"], cycle.mean["p"], cycle.maximum["p"]) == pytest.approx(
        (0, 0.227277 / 3, 0.227277), abs=1e-6
    )
    assert leading(cycle) == pytest.approx(-0.4938, abs=1e-4) and leading(chaos) == pytest.approx(0.076, abs=0.002)
    assert cycle.fraction == pytest.approx(0.555, abs=0.007) and cycle.fraction_error == pytest.approx(0.0078, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("influenza", {"r0": 1.1}, [("periodic", 3)]),
        ("influenza", {"r0": 1.35}, [("periodic", 3), ("periodic", 8)]),
        ("influenza", {"r0": 2.3, "c2": 0.99, "c3": 0.01}, [("fixed", 1), ("periodic", 3)]),
        ("influenza", {"r0": 1.5, "c2": 0.1, "c3": 0.8}, [("periodic", 2)]),
        ("sir-logistic", {"r": 2.2}, [("quasiperiodic", None)]),
        ("sir-logistic", {"r": 2.5}, [("quasiperiodic", None)]),
        ("sir-logistic", {}, [("periodic", 10)]),
        ("sir-logistic", {"r": 4}, [("chaotic", None)]),
        ("sis-periodic", {"alpha": 5}, [("periodic", 1)]),
        ("sis-periodic", {"alpha": 50}, [("periodic", 2)]),
        ("sis-periodic", {"alpha": 150}, [("periodic", 4)]),
        ("sis-periodic", {"alpha": 220}, [("periodic", 8)]),
        ("sis-periodic", {}, [("chaotic", None)]),
    ],
)
def test_the_papers_attractors(name, parameters, expected):
    assert forms(census(name, **parameters)) == expected


def test_influenza_in_detail():
    assert leading(census("influenza", r0=1.3)[1]) == pytest.approx(-0.0007, abs=5e-5)
    assert list(census("influenza", r0=2)[0].state.values()) == pytest.approx([0.169763, 0.212203], abs=1e-6)
    assert census("influenza", r0=2.3, c2=0.99, c3=0.01)[1].pattern == "3(0,+,+)"
    assert census("influenza", r0=1.5, c2=0.1, c3=0.8)[0].pattern == "2(0,+)"
    assert census("influenza", r0=0.9)[0].disease_free


def test_sir_holds_endemic_chaos_beside_a_disease_free_cycle():
    cycle, chaos = census("sir-logistic", r=3.82843, beta=1.33)
    assert (cycle.period, cycle.disease_free, chaos.kind, chaos.disease_free) == (3, True, "chaotic", False)
    assert leading(chaos) == pytest.approx(0.25, abs=0.01) and chaos.minimum["I"] > 0.01


def test_siv_is_bistable():
    assert [a.mean["I"] for a in census("siv-treatment")] == pytest.approx([0.180328, 0.366539], abs=1e-6)
    free, endemic = census("siv-treatment", I0=0.1, beta=0.48)
    assert (
        free.disease_free
        and free.maximum["I"] == 0
        and endemic.mean["I"] == pytest.approx(0.3125)
        and not endemic.disease_free
    )


def test_sis_at_the_edge_of_extinction():
    for a, extinct in ((0.12, True), (0.1765, True), (0.1775, False)):
        (only,) = census("sis-periodic", **{**SIS_EXTINCTION, "a": a})
        assert only.extinct is extinct and only.fraction == 1 and leading(only) < 0
    healthy = compute.trajectory(load_model("sis-periodic").with_params(**SIS_EXTINCTION), {"I": 0}, 2000)
    assert sorted(healthy.N.values[-2:]) == pytest.approx([0.151377, 0.158986], abs=1e-6)


def test_seirs():
    three = census("seirs-seasonal")
    assert forms(three) == [("periodic", 1), ("periodic", 3), ("periodic", 5)]
    assert [a.maximum["i"] for a in three] == pytest.approx([0.00333, 0.01171, 0.02952], abs=1e-5)
    cycle, chaos = census("seirs-seasonal", **P1)
    assert (cycle.period, chaos.kind) == (6, "chaotic") and cycle.maximum["i"] == pytest.approx(0.03216, abs=1e-5)
    assert [cycle.mean["i"], chaos.mean["i"]] == pytest.approx([0.0021, 0.0021], abs=1e-4)
    assert [leading(cycle), leading(chaos)] == pytest.approx([-0.12, 0.78], abs=0.04)
    cycle, chaos = census("seirs-seasonal", **P2)
    assert (cycle.period, chaos.kind) == (3, "chaotic") and cycle.maximum["i"] == pytest.approx(0.04880, abs=1e-5)
    assert cycle.fraction == pytest.approx(0.475, abs=0.02) and leading(chaos) == pytest.approx(0.35, abs=0.03)
    (steady,) = census("seirs-seasonal", beta0=280, beta1=0)
    assert steady.kind == "fixed" and (steady.mean["s"], steady.mean["i"]) == pytest.approx(
        (0.357286, 0.00172601), rel=3e-6
    )


def test_a_deep_trough_is_shown_as_it_is():
    model = load_model("seirs-seasonal").with_params(**P2)
    cycle = compute.attractors(model)[0]
    lap = solve_ivp(
        lambda t, u: reference.seirs_seasonal(u, t, **model.params),
        (0, 3),
        list(cycle.state.values()),
        "DOP853",
        np.linspace(0, 3, 3001),
        rtol=1e-10,
        atol=1e-30,
    )
    assert cycle.minimum["i"] == pytest.approx(lap.y[2].min(), rel=1e-3, abs=0) and cycle.minimum["i"] < 1e-12


def test_underflow_is_not_extinction_and_extinction_is_an_attractor():
    (returning,) = compute.attractors(load_model("seirs-seasonal").with_params(**SLOW_SEASONS), starts=8)
    assert (
        returning.kind == "periodic"
        and not returning.disease_free
        and leading(returning) == pytest.approx(-0.2, abs=0.01)
    )
    (free,) = census("seirs-seasonal", beta0=90)
    assert free.kind == "fixed" and free.disease_free and free.mean["s"] == pytest.approx(1)
    (chaos,) = census("sir-logistic", r=3.9, beta=0.8)
    assert chaos.kind == "chaotic" and chaos.disease_free
    ricker = compute.attractors(make_model("map", {"x": (0.11, 0, 5)}, {"x": "x*exp(9*(1 - x))"}))
    assert not ricker and ricker.others == {"underflowed": 1}


@pytest.mark.parametrize(
    "model",
    [
        reference.logistic_map(3.0),
        load_model("sir-logistic").with_params(r=2.1875),
        load_model("siv-treatment").with_params(beta=0.5),
    ],
)
def test_exactly_at_a_bifurcation_the_answer_is_undecided(model):
    found = compute.attractors(model)
    assert not found and found.others["undecided"] > 0.25 and "effort" in found.notes[0]


def test_a_weakly_stable_point_is_waited_for():
    found = compute.attractors(reference.logistic_map(3 - 3e-6), starts=64)
    assert [(a.kind, a.fraction) for a in found] == [("fixed", 1)] and not found.effort_may_help


def test_running_longer_decides():
    """The passage past x = 0 takes about π/√1e-10 = 300,000 steps."""
    ghost = make_model("map", {"x": (-0.5, -1, 0)}, {"x": "where(x > 0.5, 2, x + 1e-10 + x^2)"})
    brief = compute.attractors(ghost, starts=64)
    assert brief.others["undecided"] > 0.9 and brief.effort_may_help
    assert [(a.mean["x"], a.fraction) for a in compute.attractors(ghost, starts=64, effort=16)] == [(2, 1)]


def test_a_slow_passage_and_a_chaotic_saddle_are_no_attractors():
    ghost = make_model("map", {"x": (-0.5, -1, 0)}, {"x": "where(x > 0.5, 2, x + 1e-8 + x^2)"})
    assert [a.mean["x"] for a in compute.attractors(ghost, starts=64, effort=4)] == [2]
    leaking = compute.attractors(reference.logistic_map(4 + 1e-7))
    assert not leaking and leaking.others["diverged"] > 0.9


def test_bands_and_phases_are_one_attractor():
    for r, form in (
        (3.5, ("periodic", 4)),
        (3.575, ("chaotic", None)),
        (3.6, ("chaotic", None)),
        (3.8565, ("chaotic", None)),
    ):
        assert forms(compute.attractors(reference.logistic_map(r))) == [form]


def test_attractors_with_equal_means_stay_apart():
    """x alternates in sign while its size settles on 1 or 3, or is chaotic in a band round each: every mean is 0."""
    steady = make_model("map", {"x": (0.5, -4, 4)}, {"x": "-x/abs(x)*(0.5*abs(x) + where(abs(x) < 2, 0.5, 1.5))"})
    assert sorted(a.maximum["x"] for a in compute.attractors(steady)) == pytest.approx([1, 3])
    bands = make_model(
        "map",
        {"x": (1.5, -2.9, 2.9)},
        {"x": "-x/abs(x)*(max(1, floor(abs(x))) + 3.9*mod(abs(x), 1)*(1 - mod(abs(x), 1)))"},
    )
    found = compute.attractors(bands)
    assert [a.kind for a in found] == ["chaotic"] * 2 and sorted(a.maximum["x"] for a in found) == pytest.approx(
        [1.975, 2.975], abs=1e-3
    )


PATCHES = {"x": "0.85*r*x*(1 - x) + 0.15*r*y*(1 - y)", "y": "0.85*r*y*(1 - y) + 0.15*r*x*(1 - x)"}


@pytest.mark.parametrize(("r", "is_stable"), [(3.65, True), (3.8595, False), (3.95, False)])
def test_two_patches_in_step_are_an_attractor_only_where_that_is_stable(r, is_stable):
    """On x = y each is the logistic map, and their difference grows at its exponent plus ln(1 − 2·0.15)."""
    orbit = reference.iterate(lambda x, t: r * x * (1 - x), 0.3, 50_000)
    assert (np.log(np.abs(r * (1 - 2 * orbit))).mean() + math.log(0.7) < 0) == is_stable
    model = make_model("map", {"x": (0.3, 0, 1), "y": (0.3, 0, 1)}, PATCHES, {"r": (3.8, 3, 4)})
    census = compute.attractors(model.with_params(r=r))
    assert any(a.kind == "chaotic" for a in census) == is_stable
    assert census.others.get("undecided", 0) < 0.1 and not census.effort_may_help
    column = compute.orbit_diagram(model, ("r", 3.6, r), "x", 12, keep=2).isel(r=-1)
    assert ("chaotic" in column.kind.values) == is_stable


def test_unforced_flows():
    (endemic,) = compute.attractors(reference.sir_with_births())
    assert forms([endemic]) == [("fixed", None)] and list(endemic.state.values()) == pytest.approx(
        [1 / 3, 0.1 * 2 / 1.5]
    )
    assert endemic.exponents.values == pytest.approx([-0.15, -0.15])
    (circle,) = compute.attractors(reference.hopf_form())
    assert circle.kind == "periodic" and circle.period == pytest.approx(math.pi, rel=1e-7) and circle.fraction == 1
    assert circle.maximum["x"] == pytest.approx(0.5, rel=1e-4) and circle.exponents.values == pytest.approx(
        [0, -0.5], abs=1e-5
    )
    assert [a.kind for a in compute.attractors(reference.lorenz(24.3))] == ["fixed", "fixed", "chaotic"]
    mirrored = compute.attractors(reference.lorenz(100))
    assert [a.kind for a in mirrored] == ["periodic"] * 2 and mirrored[0].mean["x"] == pytest.approx(
        -mirrored[1].mean["x"], abs=1e-3
    )


def test_conserved_totals_and_lines_of_equilibria():
    def closed(waning):
        equations = {"S": f"{waning}*R - 3*S*I/1000", "I": "3*S*I/1000 - I", "R": f"I - {waning}*R"}
        return make_model("flow", {"S": 990, "I": 10, "R": 0}, equations, top="step = 0.02")

    (endemic,) = compute.attractors(closed(0.1))
    assert list(endemic.state.values()) == pytest.approx([1000 / 3, 2000 / 33, 20_000 / 33])
    assert compute.basins(closed(0.1), ("S", 0, 1000), ("I", 0, 1000), (10, 10)).shares == {0: 1}
    line = compute.attractors(closed(0))
    assert not line and "line of equilibria" in line.notes[0]


def test_a_small_basin_is_found_by_scouts():
    model = make_model(
        "map", {"x": (0.5, 0, 1)}, {"x": "where(x < 2e-5, 1e-5, 0.5) + 0.1*(x - where(x < 2e-5, 1e-5, 0.5))"}
    )
    assert [(round(a.mean["x"], 9), a.fraction) for a in compute.attractors(model)] == [(1e-5, 0), (0.5, 1)]


def test_a_network_has_no_census():
    with pytest.raises(ModelError, match="network"):
        census("siv-network")


def test_half_the_step():
    fine = compute.half_step_check(reference.hopf_form(), shape=(8, 8))
    assert not fine.lost and not fine.gained and fine.relabelled == 0 and "are the same" in repr(fine)
    # At a step of 0.4, Runge–Kutta damps a rotation of 2 at the rate 0.004, which outweighs this weak growth.
    # Orbits then go to the origin, which is unstable and so never listed.
    equations = {"x": "0.002*x - 2*y - x*(x^2 + y^2)", "y": "2*x + 0.002*y - y*(x^2 + y^2)"}
    weak = make_model("flow", {"x": (0.02, -0.1, 0.1), "y": (0.02, -0.1, 0.1)}, equations, top="step = 0.4")
    coarse = compute.half_step_check(weak, shape=(8, 8))
    assert not coarse.lost and coarse.gained[0].startswith("period") and coarse.relabelled == 1


@pytest.mark.parametrize(("kept", "attracts"), [(1, False), (0.5, True)])
def test_a_map_that_keeps_areas_has_no_attractor(kept, attracts):
    kick = f"({kept}*p + 0.9*sin(x))"
    equations = {"x": f"mod(x + {kick} + 1, 2*pi)", "p": f"mod({kick} + pi, 2*pi) - pi"}
    found = compute.attractors(make_model("map", {"x": (1, 0, 6.28), "p": (2, -3.14, 3.14)}, equations))
    assert (len(found) > 0) == attracts and found.others.get("undecided", 0) == (0 if attracts else 1)


@pytest.mark.parametrize(("r", "exponent"), [(3.56996, 0.0058), (3.57, 0.0109)])
def test_weak_chaos_in_narrow_bands_has_its_whole_basin(r, exponent):
    orbit = reference.iterate(lambda x, t: r * x * (1 - x), [0.3], 60_000)[10_000:, 0]
    assert np.log(np.abs(r * (1 - 2 * orbit))).mean() == pytest.approx(exponent, abs=3e-4)
    (chaos,) = compute.attractors(reference.logistic_map().with_params(r=r))
    assert (chaos.kind, chaos.fraction) == ("chaotic", 1) and leading(chaos) == pytest.approx(exponent, abs=3e-4)


@pytest.mark.parametrize(
    ("turn", "expected"), [(0, ("fixed", 1)), (0.5, ("periodic", 2)), (0.618, ("quasiperiodic", None))]
)
def test_a_point_on_the_seam_of_an_angle_is_one_point(turn, expected):
    circle = make_model("map", {"x": 0.3}, {"x": "mod(x + turn - 0.5/(2*pi)*sin(2*pi*x), 1)"}, {"turn": 0.0})
    found = compute.attractors(circle.with_params(turn=turn), starts=256)
    assert forms(found) == [expected] and found[0].fraction == 1


def test_more_effort_is_not_advised_where_it_cannot_help():
    rotor = make_model("flow", {"angle": 1, "speed": -1}, {"angle": "speed", "speed": "1.5 - 0.3*speed - sin(angle)"})
    found = compute.attractors(rotor, starts=16)
    assert found.others == {"undecided": 1} and not found.effort_may_help
    assert len(found.notes) == 1 and "grows without bound" in found.notes[0]


def test_a_cycle_whose_periods_end_in_a_trough_too_deep_to_hold():
    """The seasons of SLOW_SEASONS, shifted so that i is far below 1e-300 at t = 0."""
    text = load_model("seirs-seasonal").text.replace("cos(omega*t)", "cos(omega*t + 4.4)")
    (cycle,) = compute.attractors(parse_model(text).with_params(**SLOW_SEASONS), starts=8)
    assert (cycle.kind, cycle.period, cycle.disease_free) == ("periodic", 1, False) and cycle.state["i"] == 0
    assert leading(cycle) == pytest.approx(-0.2, abs=0.01)


def test_the_exponents_of_a_stiff_cycle():
    """Van der Pol's relaxation oscillation: its period is about (3 − 2 ln 2)·m + 7.0143/∛m (Dorodnitsyn)."""
    stiff = make_model("flow", {"x": 2, "y": -0.1}, {"x": "y", "y": "m*(1 - x^2)*y - x"}, {"m": 1000})
    (cycle,) = compute.attractors(stiff, starts=16)
    assert cycle.period == pytest.approx((3 - 2 * math.log(2)) * 1000 + 0.70143, abs=0.01)
    # Liouville's formula on the slow branch, where dt = m·(1/x − x)·dx from 2 to 1.
    contraction = 2e6 * (0.75 + math.log(2)) / cycle.period
    assert cycle.exponents.values == pytest.approx([0, -contraction], rel=2e-3)


def test_a_disease_that_kills_its_host_leaves_extinction_and_not_health():
    equations = {"S": "b*S - beta*S*I/(S + I) - 0.015*S", "I": "beta*S*I/(S + I) - 0.115*I"}
    model = make_model("flow", {"S": 999_000, "I": 1000}, equations, {"b": 0.04, "beta": 0.5})
    (nobody,) = compute.attractors(model, starts=32)
    assert nobody.extinct and nobody.name == "extinction"
    only_infected = make_model("flow", {"I": 10}, {"I": "0.1*I*(1 - I/1000) - 0.2*I"})
    (healthy,) = compute.attractors(only_infected, starts=32)
    assert healthy.extinct is None and healthy.name == "disease-free fixed point"


def test_shares_from_starts_far_from_the_attractors_are_noted():
    budworm = {"N": "1.52*N*(1 - N/150000) - 43200*N^2/(14000^2 + N^2)"}
    guessed = compute.attractors(make_model("flow", {"N": 1000}, budworm), starts=256)
    assert [a.fraction for a in guessed] == [1, 0] and "N from 0 to 2,000" in guessed.notes[0]
    given = compute.attractors(make_model("flow", {"N": (1000, 0, 150_000)}, budworm), starts=256)
    assert given[0].fraction == pytest.approx(27_879 / 150_000, abs=0.01) and not given.notes


def test_a_cycle_of_over_a_thousand_steps():
    model = load_model("influenza").with_params(r0=1.3)
    short, long = compute.attractors(model)
    orbit = reference.iterate(reference.influenza, list(long.state.values()), 40_000, **model.params)
    returns = np.flatnonzero(np.abs(orbit[-2::-1] - orbit[-1]).max(axis=1) < 1e-9) + 1
    assert short.period == 3 and long.period == returns[0] > 1000


def test_a_weakly_stable_disease_free_point_is_listed_once():
    for beta in (0.499, 0.4990595611285267, 0.4999):  # R0 is 2 beta
        (healthy,) = compute.attractors(load_model("siv-treatment").with_params(beta=beta), starts=256)[:1]
        assert healthy.disease_free and healthy.kind == "fixed"
    diagram = compute.orbit_diagram(load_model("siv-treatment"), ("beta", 0.498, 0.4999), "I", columns=20)
    assert ((diagram["I"].max("sample") < 1e-6).sum("orbit") == 1).all()


def test_an_equilibrium_has_no_peaks_but_its_own_value():
    equations = {"S": "0.05 - beta*S*I - 0.05*S", "I": "beta*S*I - (0.45 + 0.05)*I"}
    model = make_model("flow", {"S": 0.99, "I": 0.01}, equations, {"beta": 1.5})
    peaks = compute.orbit_diagram(model, ("beta", 0.6, 3), "I", columns=3000)["I"]
    assert (peaks.count("sample") == 1).all()
    assert float(abs(peaks / (0.1 - 0.05 / peaks.beta) - 1).max()) < 1e-9

    # Rounding leaves a rate of 1e-18 there, and a step as long as that allows would overflow in some of these.
    beta = peaks.beta.values
    system = checked_system(model, {"beta": beta})
    at_rest = np.column_stack([0.5 / beta, 0.1 - 0.05 / beta])
    np.testing.assert_allclose(Orbits.at(system, at_rest, np.arange(len(beta))).advance(3).state, at_rest, rtol=1e-6)
