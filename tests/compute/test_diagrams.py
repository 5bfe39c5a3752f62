import math

import numpy as np
import pytest
import reference
from epiphase import compute
from epiphase.compute.analyses.orbit_diagram import read_diagram, settled
from epiphase.compute.analyses.parameter_scan import scan_stages, whole_scan
from epiphase.compute.analyses.section import section, section_of_sets
from epiphase.compute.analyses.tracking import match, track
from epiphase.compute.common.arguments import Axis
from epiphase.compute.common.outcomes import DIVERGED, OUTSIDE_DOMAIN
from epiphase.models import ModelError, load_model, parse_model
from support import make_model


@pytest.mark.parametrize(
    ("name", "span", "transient"), [("sir-logistic", ("r", 1.5, 3.3), 40), ("sis-periodic", ("alpha", 5, 200), 41)]
)
def test_given_starts_give_exactly_the_steps_after_the_transient(name, span, transient):
    model = load_model(name)
    starts = [dict(zip(model.states, values, strict=True)) for values in ((0.5, 0.1), (0.3, 0.2))]
    diagram = compute.orbit_diagram(model, span, "I", 7, starts, transient, 9)
    np.testing.assert_array_equal(diagram[span[0]], np.linspace(*span[1:], 7))
    for column, value in enumerate(diagram[span[0]].values):
        for k, start in enumerate(starts):
            plain = reference.iterate(
                reference.PLAIN[name], list(start.values()), transient + 8, **{**model.params, span[0]: value}
            )
            np.testing.assert_allclose(diagram["I"][column, k], plain[transient:, 1], rtol=1e-9)


def test_peaks_lie_between_steps_and_samples_on_the_period():
    """The steady response to cos(wt) has the amplitude 1/√(1 + w²), and the value 1/(1 + w²) at t = 0."""
    model = make_model(
        "flow", {"x": (0.0, -1, 1)}, {"x": "cos(w*t) - x"}, {"w": 2}, 'forcing_period = "2*pi/w"\nstep = 0.05'
    )
    for sampling, power in (("peaks", -0.5), ("period", -1)):
        for starts in ([{}], None):
            diagram = compute.orbit_diagram(model, ("w", 1, 3), "x", 9, starts, 40, 4, sampling=sampling)
            assert float(np.abs(diagram.x / (1 + diagram.w**2) ** power - 1).max()) < 5e-6 and diagram.x.notnull().all()


def test_an_unforced_flow_shows_equilibria_and_peaks():
    diagram = compute.orbit_diagram(reference.hopf_form(), ("mu", -0.9, 0.9), "x", 10, keep=5)
    np.testing.assert_allclose(diagram.x.max(["orbit", "sample"]), np.sqrt(diagram.mu.clip(0)), atol=1e-6)
    assert diagram.kind.values[:, 0].tolist() == ["fixed"] * 5 + ["periodic"] * 5
    with pytest.raises(ModelError, match="no period"):
        compute.orbit_diagram(reference.hopf_form(), ("mu", 0, 1), "x", sampling="period")


def test_a_trough_is_never_a_peak():
    """The cycle is a circle whose squared radius q solves m + q − q² = 0."""
    growth = "(m + x^2 + y^2 - (x^2 + y^2)^2)"
    states, equations = {"x": (1, -1.5, 1.5), "y": (0, -1.5, 1.5)}, {"x": f"x*{growth} - y", "y": f"y*{growth} + x"}
    model = make_model("flow", states, equations, {"m": (-0.1, -0.4, 0.2)})
    diagram = compute.orbit_diagram(model, ("m", -0.4, 0.2), "x", 266, keep=32)
    column, orbit = np.nonzero(diagram.kind.values == "periodic")
    radius = np.sqrt(0.5 + np.sqrt(0.25 + diagram.m.values[column]))
    assert len(column) == (diagram.m > -0.25).sum()
    np.testing.assert_allclose(diagram.x.values[column, orbit] / radius[:, None], 1, rtol=1e-4)


def test_attractors_keep_their_number_for_as_long_as_they_exist():
    diagram = compute.orbit_diagram(load_model("influenza"), ("r0", 1.01, 2), "x", 199, keep=6)
    assert set(np.unique(diagram.attractor)) == {-1, 0, 1}
    cycle, other = (diagram.r0[(diagram.attractor == k).any("orbit")].values for k in (0, 1))
    assert (cycle[0], cycle[-1], other[0], other[-1]) == pytest.approx((1.01, 1.415, 1.135, 2)) and len(cycle) == 82
    assert set(diagram.period.values[diagram.attractor.values == 0]) == {3}
    np.testing.assert_allclose(diagram.share.sum("orbit") + diagram.others.sum("outcome"), 1)
    at = diagram.sel(r0=1.2, method="nearest")
    assert sorted(at.exponent.values) == pytest.approx([-0.4938, 0.076], abs=0.006)


def test_a_long_locked_cycle_is_not_taken_for_a_curve():
    model = load_model("influenza")
    model = model.with_params(c0=model.params["c0"] * (1 - 1e-4))
    r0 = 1 + 276 / 1023
    diagram = compute.orbit_diagram(model, ("r0", r0, 2), "x", 2, keep=2).isel(r0=0)
    starts = np.linspace((0.02, 0.4), (0.4, 0.02), 8).T
    orbits = reference.iterate(reference.influenza, starts, 40_000, **{**model.params, "r0": r0})
    is_back = np.abs(orbits[-2:-3000:-1] - orbits[-1]).max(axis=1) < 1e-12
    short, long = np.unique(is_back.argmax(axis=0) + 1)
    assert is_back.any(axis=0).all() and long > 1000
    assert sorted(diagram.period.values[diagram.attractor.values >= 0]) == [short, long]


def test_a_curve_that_is_carried_between_columns_is_listed_once():
    """Past its Neimark–Sacker point the endemic state has one invariant curve, which is often near a resonance."""
    diagram = compute.orbit_diagram(load_model("sir-logistic"), ("r", 2.18, 2.45), "I", 90, keep=2)
    curves = (diagram.kind == "quasiperiodic").sum("orbit")
    assert curves.max() == 1 and curves.sum() > 60


def test_a_preview_is_sure_of_what_it_shows_and_leaves_no_mark_on_the_result():
    arguments = (reference.logistic_map(), Axis("r", 2.8, 3.56), 300)
    (preview, _), *_, (last, done) = scan_stages(*arguments)
    whole = whole_scan(*arguments)
    assert 64 <= preview.computed.sum() < 100 and (preview.tracks() >= 0).all()
    flips = np.searchsorted([3, 1 + math.sqrt(6), 3.544090], np.linspace(2.8, 3.56, len(preview.computed)))
    np.testing.assert_array_equal(preview.sets.period, 2 ** flips[preview.sets.cell])
    assert done == 1 and last.computed.all()
    np.testing.assert_array_equal(last.outlines, whole.outlines)
    np.testing.assert_array_equal(last.weight, whole.weight)


def test_chaos_is_matched_with_chaos_before_a_long_cycle_that_looks_like_it():
    cycle, chaos, far = ([[low], [0.5], [1.0]] for low in (0.2, 0.0, -9.0))
    table = np.array([cycle, chaos]), np.array([21, np.nan])
    assert match(*table, np.array([cycle]), np.array([np.nan])).tolist() == [1]
    assert match(*table, np.array([cycle]), np.array([21.0])).tolist() == [0]
    assert match(*table, np.array([far, chaos]), np.array([3, np.nan])).tolist() == [-1, 1]


@pytest.mark.parametrize("later, expected", [([0, 1], [0, 1, 0, 1]), ([1], [0, 1, 1])], ids=["both", "chaos alone"])
def test_chaos_that_grows_to_the_outline_of_a_cycle_stays_itself(later, expected):
    outlines = np.array([[0.0, 0.08, 0.20], [0.0, 0.07, 0.16]])[:, :, None]
    periods = np.array([3, np.nan])
    column = np.repeat([0, 1], [2, len(later)])
    grown = np.concatenate([outlines, 1.24 * outlines[later]])
    assert track(column, grown, np.append(periods, periods[later])).tolist() == expected


def test_a_brief_companion_does_not_take_over_a_long_track():
    outlines = np.tile([[0.0], [0.1], [0.2]], (7, 1, 1))
    periods = np.array([29, 29, 29, 29, 29, np.nan, np.nan])
    assert track(np.array([0, 1, 2, 3, 4, 4, 5]), outlines, periods, memory=2).tolist() == [0, 0, 0, 0, 0, 1, 0]


def test_long_cycles_close_to_a_curve_are_listed_in_their_column():
    """A Leslie model with three ages. Plain iteration ends on cycles of 48 and 52 steps from a third of its starts."""
    model = parse_model(
        'kind = "map"\nparameters = { f = 67 }\nstates = { x = 20, y = 10, z = 5 }\n'
        '[equations]\nx = "f*(x + y + z)*exp(-0.1*(x + y + z))"\ny = "0.8*x"\nz = "0.6*y"'
    )
    periods = compute.orbit_diagram(model, ("f", 67, 68), "x", columns=2)["period"].values[0]
    assert sorted(periods[np.isfinite(periods)]) == [48, 52]


def test_a_cycle_of_a_forced_flow_gives_from_one_lap_the_peaks_of_a_long_run():
    scan = whole_scan(load_model("seirs-seasonal"), Axis("omega", 4.2 * np.pi, 4.3 * np.pi), 2)
    repeated = section_of_sets(scan.sets, "i", 30, "peaks")
    followed = section(scan.sets.orbits.copy(), "i", 30, "peaks")
    assert {1, 3} <= set(scan.sets.returns.tolist())
    counts = [np.isfinite(values).sum(axis=1) for values in (repeated, followed)]
    assert np.abs(counts[0] - counts[1]).max() <= 1 and counts[0].min() >= 6
    both = np.isfinite(repeated) & np.isfinite(followed)
    np.testing.assert_allclose(repeated[both], followed[both], rtol=1e-8)


def test_a_doubling_cascade_is_one_attractor_with_its_flips_in_place():
    diagram = compute.orbit_diagram(reference.logistic_map(), ("r", 2.801, 3.991), "x", 120)
    assert diagram.attractor.max() == 0
    flips = np.searchsorted([3, 1 + math.sqrt(6), 3.544090, 3.564407], diagram.r.values)
    np.testing.assert_array_equal(diagram.period.values[flips < 4, 0], 2 ** flips[flips < 4])


def test_neighbouring_seirs_cycles_are_not_taken_for_each_other():
    diagram = compute.orbit_diagram(load_model("seirs-seasonal"), ("omega", 13, 16), "i", 24, keep=3)
    for number in range(int(diagram.attractor.max()) + 1):
        periods = diagram.period.values[diagram.attractor.values == number]
        assert not {3, 4} <= set(periods)
    assert {1, 3, 4, 5} <= set(diagram.period.values.ravel())


def test_a_cycle_that_outlives_the_chaos_beside_it_keeps_its_number():
    """Hénon's 12-cycle is born beside the main attractor, which then dies in a crisis."""
    states = {"x": (0.1, -1.5, 1.5), "y": (0.1, -0.5, 0.5)}
    henon = make_model("map", states, {"x": "1 - a*x^2 + y", "y": "0.3*x"}, {"a": 1.0})
    diagram = compute.orbit_diagram(henon, ("a", 1.05, 1.09), "x", 800, keep=1)
    near = diagram.sel(a=slice(1.0720, 1.0728))
    assert (near.kind == "chaotic").any("orbit").values[[0, -1]].tolist() == [True, False]
    numbers = near.attractor.values[near.period.values == 12].reshape(len(near.a), 2)
    assert len(np.unique(np.sort(numbers), axis=0)) == 1 and numbers[0, 0] != numbers[0, 1]


@pytest.mark.parametrize(("slopes", "chaotic"), [((1.9, 1.999), True), ((2.0004, 2.0008), False)])
def test_a_sweep_does_not_take_a_chaotic_transient_for_chaos(slopes, chaotic):
    """Above a slope of 2 the tent loses its orbits to the point −1, after 1/ln(s/2) steps: here 2,500 to 5,000."""
    leaky = make_model("map", {"x": (0.3, -1, 1)}, {"x": "where(x < 0, (x - 1)/2, s*min(x, 1 - x))"}, {"s": 1.9})
    diagram = compute.orbit_diagram(leaky, ("s", *slopes), "x", 300, keep=2)
    assert ((diagram.kind == "fixed").sum("orbit") == 1).all()
    assert ((diagram.kind == "chaotic").sum("orbit") == chaotic).all()
    assert diagram.attractor.max() == chaotic


def test_failed_columns_give_their_reason():
    sir = compute.orbit_diagram(load_model("sir-logistic").with_params(r=3.6), ("beta", 2, 3.3), "I", 2, [{}])
    assert sir.status.values.ravel().tolist() == [0, DIVERGED] and sir.I[0].notnull().all() and sir.I[1].isnull().all()
    beyond = compute.orbit_diagram(load_model("influenza").with_params(r0=3), ("c2", 0.7, 0.9), "x", 2)
    assert beyond.status.values.ravel().tolist() == [0, OUTSIDE_DOMAIN]


@pytest.mark.parametrize(("capacity", "up", "down"), [(0.2, 0.625, 0.594949), (0.1, 0.555556, 0.465831)])
def test_hysteresis_loops_of_types_1_and_2(capacity, up, down):
    loop = compute.hysteresis(
        load_model("siv-treatment").with_params(I0=capacity), ("beta", 0.401, 0.801), "I", 201, keep=2
    )
    assert loop.jump_direction.values.tolist() == ["up", "down"] and loop.jump.values == pytest.approx(
        [up, down], abs=0.002
    )
    gap = (loop.I.sel(direction="down") - loop.I.sel(direction="up")).isel(sample=0)
    between = (loop.beta > down + 0.002) & (loop.beta < up - 0.002)
    assert (gap[between] > 0.1).all() and (abs(gap[(loop.beta > up + 0.004) | (loop.beta < down - 0.004)]) < 0.01).all()


def test_reversible_changes_are_no_jumps():
    assert not len(
        compute.hysteresis(load_model("siv-treatment").with_params(I0=0.45), ("beta", 0.4, 1), "I", 150).jump
    )
    assert not len(compute.hysteresis(reference.logistic_map(), ("r", 2.8, 4), "x", 300).jump)


def test_a_flow_with_slow_births_is_followed_until_it_settles():
    births, onset, recovery = 4e-5, 0.2, 0.1
    model = parse_model(f"""
        kind = "flow"
        [parameters]
        beta = 0.5
        [states]
        S = 999990
        E = 0
        I = 10
        R = 0
        [equations]
        S = "{births}*1e6 - beta*S*I/1e6 - {births}*S"
        E = "beta*S*I/1e6 - {onset + births}*E"
        I = "{onset}*E - {recovery + births}*I"
        R = "{recovery}*I - {births}*R"
    """)
    diagram = compute.orbit_diagram(model, ("beta", 0.2, 0.9), "I", columns=8)
    assert diagram["kind"].values.tolist() == [["fixed"]] * 8 and (diagram["share"] == 1).all()
    beta = diagram["beta"].values
    r0 = beta * onset / ((onset + births) * (recovery + births))
    np.testing.assert_allclose(np.nanmax(diagram["I"][:, 0], axis=1), births * 1e6 * (r0 - 1) / beta, rtol=1e-6)


def test_a_look_alike_does_not_stand_in_for_a_cycle_that_goes_on():
    model = load_model("seirs-seasonal")
    diagram = compute.orbit_diagram(model, ("omega", 2 * math.pi, 6 * math.pi), "i", columns=201)
    periods, tracks = (diagram[name].values[142:146] for name in ("period", "attractor"))
    assert (periods == 10).sum(axis=1).tolist() == [1] * 4
    assert len(set(tracks[periods == 10])) == 1 and not set(tracks[periods == 10]) & set(tracks[periods == 15])


def test_an_orbit_at_rest_waits_no_more_but_a_rare_infection_that_grows_is_followed():
    model = load_model("influenza-season")
    _, _, system = read_diagram(model, ("beta", 1, 1.6), "P", 2)  # R₀ = beta/1.5
    (orbits,) = settled(system, [{"I": 1e-100}], np.arange(2), None, 1)
    reached = 1 - orbits.state[:, 0]
    assert reached[0] < 1e-15 and reached[1] > 0.1
    assert reached[1] == pytest.approx(1 - math.exp(-reached[1] * 1.6 / 1.5))
    assert orbits.time[0] < orbits.time[1] / 5
