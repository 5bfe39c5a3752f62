import math

import numpy as np
import pytest
import reference
from epiphase import compute
from epiphase.app.panes.registry import finished_picture
from epiphase.app.pictures import raster as raster_module
from epiphase.app.pictures.attractor_table import attractor_table
from epiphase.app.pictures.colour_matching import ColourMatcher
from epiphase.app.pictures.diagram import _extremes, _Group
from epiphase.app.pictures.palette import Palette
from epiphase.app.pictures.picture import Scale
from epiphase.app.pictures.raster import Density, dotted
from epiphase.compute.analyses.paths import band_centres
from epiphase.compute.common.results import finished
from epiphase.models import load_model, parse_model
from reference import SIS_EXTINCTION
from scipy.spatial.distance import cdist
from support import PAPERS, make_model


def picture(model, pane, size=(200, 120), **changes):
    model = load_model(model) if isinstance(model, str) else model
    view = model.view.changed(model, changes)
    return finished_picture(view.apply(model), view, pane, size)


def drawn_at(raster, x):
    """The heights and inks of the pixels in one column."""
    left, right, bottom, top = raster.extent
    column = raster.image[:, int((x - left) / (right - left) * raster.image.shape[1])]
    rows = np.flatnonzero(column)
    return bottom + (rows + 0.5) / len(column) * (top - bottom), [raster.inks[value - 1] for value in column[rows]]


def labels(shown):
    return [key.label for key in shown.keys]


def test_few_points_are_counted_as_datashader_counts_many(monkeypatch):
    across, up = np.random.default_rng(0).uniform(-1, 5, (2, 5000))
    across[:4], up[:4] = (0, 4, np.nan, 2), (3, 0, 1, np.inf)
    counts = []
    for few in (10**6, 0):
        monkeypatch.setattr(raster_module, "_FEW_POINTS", few)
        density = Density(Scale("", 0, 4), Scale("", 0, 3), (37, 11))
        density.add(0, across, up)
        counts.append(density.counts[0])
    np.testing.assert_array_equal(*counts)
    assert counts[0].sum() == ((across >= 0) & (across <= 4) & (up >= 0) & (up <= 3)).sum()


def test_points_fall_in_their_pixels():
    density = Density(Scale("", 0, 4), Scale("", -2, 1, log=True), (4, 3))
    density.add(0, np.array([0.5, 3.5, 3.5, 9]), np.array([0.05, 5, 5, 5]))
    density.add(1, np.array([1.5]), np.array([0.0]))
    raster = density.shade({0: "first"})
    assert (raster.image > 0).tolist() == [[True, True, False, False], [False] * 4, [False, False, False, True]]
    sparse, other, dense = (raster.image[place] - 1 for place in ((0, 0), (0, 1), (2, 3)))
    assert raster.alphas[sparse] < raster.alphas[dense] and (raster.inks[other], raster.names[dense]) == (1, "first")


def test_dots_cover_their_pixel_and_those_above_and_beside_it():
    points = np.array([[0.5, 0.05], [3.5, 5], [9, 5], [np.nan, 5], [2.5, 1e-9]])
    raster = dotted(Scale("", 0, 4), Scale("", -2, 1, log=True), (4, 3), points, "undecided")
    assert raster.image.tolist() == [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 0, 1]] and raster.inks == ("undecided",)


def test_the_diagram_shows_both_levels_in_their_own_inks():
    shown = picture("siv-treatment", "diagram", (401, 300))
    heights, inks = drawn_at(shown.raster, 0.61)
    assert {round(height, 2) for height in heights} <= {0.18, 0.37} and len(set(inks)) == 2
    assert set(drawn_at(shown.raster, 0.55)[1]) == {inks[0]} and set(drawn_at(shown.raster, 0.7)[1]) == {inks[-1]}
    assert {round(rule.value, 6) for rule in shown.rules} >= {0.5, 0.594949, 0.625} and len(shown.strips) == 2


def test_the_legend_says_where_a_branch_is_free_of_disease():
    assert labels(picture("siv-treatment", "diagram"))[:2] == ["disease-free fixed point → fixed point", "fixed point"]


def test_brief_attractors_never_take_an_ink_of_the_legend():
    """x − 0.1·sin(2πx)/2π has a stable point at each whole number, and the domain admits more of them as k grows."""
    step, top = "x - 0.1*sin(2*pi*x)/(2*pi)", 'domain = ["x >= -0.5", "x <= k"]'
    wells = make_model("map", {"x": (0.1, -0.4, 15.4)}, {"x": step}, {"k": (15.4, 0.4, 15.4)}, top)
    shown = picture(wells, "diagram", (300, 320))
    heights, inks = drawn_at(shown.raster, 15.35)
    by_well = dict(zip(np.round(heights).tolist(), inks, strict=True))
    listed = [key.ink for key in shown.keys if isinstance(key.ink, int) and not key.minor]
    assert sorted(by_well) == list(range(16)) and [by_well[k] for k in range(7)] == listed
    assert not {by_well[k] for k in range(7, 16)} & set(listed)
    assert {key.ink for key in shown.keys if key.minor} == {by_well[k] for k in range(7, 16)}
    assert {shown.raster.names[value - 1] for value in np.unique(shown.raster.image)[1:]} == {"fixed point"}


def test_branches_are_dashed_where_unstable_and_events_are_listed():
    shown = picture("siv-treatment", "diagram", diagram={"branches": 1})
    assert [(finding.title, round(finding.value, 6)) for finding in shown.findings] == [
        ("transcritical", 0.5),
        ("fold", 0.594949),
        ("border collision", 0.625),
    ]
    middle = {line.dash for line in shown.lines if ((line.y > 0.22) & (line.y < 0.28)).any()}
    assert middle == {"dashed"} and {line.dash for line in shown.lines if (line.y > 0.4).any()} == {"solid"}


def test_the_diagrams_axis_grows_to_show_an_event_unless_it_is_zoomed():
    """Every attractor has I below 1.6, and the unstable cycles reach higher on their way to the homoclinic orbit."""
    shown = picture("classic-waves", "diagram", (24, 30))
    highest = max(marks.y[0] for marks in shown.marks)
    assert "homoclinic" in labels(shown) and 2 < highest < shown.y.high < 1.2 * highest
    assert picture("classic-waves", "diagram", (24, 30), diagram={"y_range": [0, 1]}).y.high == 1


def test_one_attractor_has_one_hue_in_every_pane_and_as_the_slider_moves():
    matcher, diagram = ColourMatcher(), picture("siv-treatment", "diagram").attractors
    hues = {}
    for beta in (0.7, 0.61, 0.55):  # the high level alone, both, then the low one alone
        cast = picture("siv-treatment", "basins", (8, 8), parameters={"beta": beta}).attractors
        own = matcher.for_census(cast, str(beta), "sweep", beta)
        along = matcher.for_diagram(diagram, str(beta), "sweep", beta)
        for level, hue in zip(cast.outlines[:, 1, 0], own, strict=True):
            assert hues.setdefault(level > 0.25, hue) == hue
    assert [along[diagram.inks[0]], along[diagram.inks[-1]]] == [hues[False], hues[True]] and hues[False] != hues[True]


def test_hues_are_distinct_in_both_themes():
    for dark in (False, True):
        assert (
            len({Palette(dark)(ink) for ink in (*range(12), "paper", "undecided", "diverged", "left", "outside")}) == 17
        )


def test_failures_are_said_and_never_blank():
    lost = {"parameters": {"r": 3.6, "beta": 3.3}}
    assert "diverged" in picture("sir-logistic", "portrait", **lost).banner
    assert labels(picture("sir-logistic", "basins", **lost)) == ["diverged 100.0%"]
    series = picture("sir-logistic", "series", **lost)
    assert "diverged" in series.notes[0] and series.y.high < 1000
    assert "diverged" in picture("sir-logistic", "diagram", diagram={"x_range": [9, 10]}).banner
    assert labels(picture("sis-periodic", "portrait", parameters=SIS_EXTINCTION))[0] == "extinction"


def test_a_log_axis_reaches_the_troughs():
    shown = picture("seirs-seasonal", "portrait", log=True, portrait={"dynamics": False})
    lowest = min(line.y.min() for line in shown.lines)
    assert shown.y.log and lowest < 1e-8 and shown.y.low < math.log10(lowest) < shown.y.low + 2


def test_the_twin_parts_at_the_rate_of_the_exponent():
    (gap,) = picture("influenza", "series", (600, 100), series={"twin": True, "x_range": [0, 150]}).strips[0].lines
    assert np.polyfit(gap.x, np.log(gap.y), 1)[0] == pytest.approx(0.076, abs=0.02)


def test_nullclines_of_a_planar_flow():
    shown = picture(reference.sir_with_births(), "portrait")
    susceptible, infected = (line for line in shown.lines if line.dash == "dashed")
    assert np.nanmax(np.abs(0.1 - 1.5 * susceptible.x * susceptible.y - 0.1 * susceptible.x)) < 1e-4
    assert np.nanmax(np.abs(infected.y * (infected.x - 1 / 3))) < 1e-4 and "dI/dt = 0" in labels(shown)


def test_the_cobweb_of_a_map_with_one_state():
    curve, _, web = picture(reference.logistic_map(3.2), "portrait").lines
    np.testing.assert_allclose(curve.y, 3.2 * curve.x * (1 - curve.x))
    np.testing.assert_allclose([web.x[:3], web.y[:3]], [[0.3, 0.3, 0.672], [0.3, 0.672, 0.672]])


def test_cycles_are_marked_by_kind_with_their_manifolds():
    shown = picture(reference.henon(), "portrait", portrait={"cycles": 2, "manifolds": True})
    assert [finding.title for finding in shown.findings] == ["saddle fixed point"] * 2 + ["saddle 2-cycle"]
    assert "unstable manifold" in labels(shown) and shown.lines


def test_the_exponents_colours_part_at_zero():
    shown = picture("sir-logistic", "plane", (41, 1), plane={"x_range": [1.95, 4.05], "y_range": [2.999, 3.001]})
    (cold, _, warm), (neutral, _, _), (chaotic, _, calm), window = (
        bytes.fromhex(drawn_at(shown.raster, r)[1][0][1:]) for r in (2.0, 2.5, 3.97, 4.02)
    )
    assert cold < warm and neutral > cold + 150 and chaotic > calm + 50
    assert window[0] < window[2]  # an 8-cycle, reached after a long chaotic transient


def test_the_table():
    table = finished(attractor_table(load_model("influenza"), 1))
    assert table.rows[0].cells == (
        "3(0,0,+)",
        "periodic",
        "3",
        "−0.494, −2.6",
        "55.5 ± 0.8%",
        "0.2273",
        "0.07576",
        "0",
        "persists",
    )
    assert not table.undecided and finished(attractor_table(reference.logistic_map(3.0), 1)).undecided


def test_a_continuum_has_no_basin_entropy():
    sir = parse_model('kind = "flow"\nstates = { S = 0.99, I = 0.01 }\nequations = { S = "-3*S*I", I = "3*S*I - I" }')
    shown = picture(sir, "basins", (40, 30))
    assert any("continuum" in label for label in labels(shown)) and shown.findings == ()


def test_a_plain_flow_is_told_of_no_period_and_no_disease():
    text = (
        'kind = "flow"\nparameters.a = { value = 2, range = [0.5, 3] }\nstates.x = 0.5\nequations.x = "x*(a - 1 - x)"'
    )
    model = parse_model(text)
    events = picture(model, "diagram", (40, 30), diagram={"branches": 1}).findings
    assert [event.detail.partition(", coefficient")[0] for event in events] == ["a = 1"]
    table = finished(attractor_table(model, 1))
    assert table.headings[-1] == "Trough x" and {len(row.cells) for row in table.rows} == {len(table.headings)}


def test_the_diagram_tells_extinction_from_a_population_without_the_disease():
    shown = picture("sis-periodic", "diagram", parameters=SIS_EXTINCTION, diagram={"x": "a", "x_range": [0.1, 0.3]})
    assert any(label.startswith("extinction") for label in labels(shown))
    assert not any("disease-free fixed point" in label for label in labels(shown))
    assert not any("extinct" in label for label in labels(picture("siv-treatment", "diagram")))


@pytest.mark.parametrize(("x", "y", "logged"), [("I", "V", (True, False)), ("V", "I", (False, True))])
def test_the_portraits_log_axis_is_that_of_prevalence(x, y, logged):
    shown = picture("siv-treatment", "portrait", log=True, portrait={"x": x, "y": y})
    assert (shown.x.log, shown.y.log) == logged


def test_a_planes_legend_spells_out_only_its_first_count():
    window = {"measure": "period", "x_range": [2.72, 3.52], "y_range": [0.5, 0.6]}
    assert list(labels(picture("sir-logistic", "plane", (20, 1), plane=window))) == ["period 1", "2", "4"]


def test_the_fan_takes_the_colour_of_where_it_ends_and_the_saddle_lies_between():
    shown = picture("siv-treatment", "portrait", (512, 200))
    low, high = (line for line in shown.lines if line.alpha < 0.5)
    assert (low.ink, high.ink) == (0, 1)
    on_the_left, on_the_right = (line.x[np.abs(line.y - 0.39) < 0.01] for line in (low, high))
    saddles = sorted(float(marks.x[0]) for marks in shown.marks if marks.note == "saddle")
    # Above the capacity, the endemic levels at these parameters solve 0.61 I² − 0.36 I + 0.05 = 0.
    assert saddles == pytest.approx([0, (0.36 - math.sqrt(0.36**2 - 4 * 0.61 * 0.05)) / 1.22], abs=1e-6)
    assert on_the_left.max() < saddles[1] + 0.015 and on_the_right.min() > saddles[1] - 0.015
    assert "saddle" in labels(shown) and not picture("siv-treatment", "portrait", portrait={"dynamics": False}).lines


@pytest.mark.parametrize(("kind", "rate"), [("map", "{}/2"), ("flow", "-log(2)*{}")])
def test_the_time_to_arrive_is_that_of_halving(kind, rate):
    halving = make_model(kind, {"x": (0.5, 0, 1), "y": (0.5, 0, 1)}, {name: rate.format(name) for name in "xy"})
    shown = picture(halving, "basins", basins={"arrival": True})
    assert [marks.label for marks in shown.marks] == ["1", "2", "3", "4"]
    for halvings, line in enumerate(shown.lines, 1):
        # Contours are interpolated between starts that lie up to 1/28 apart.
        np.testing.assert_allclose(np.hypot(line.x, line.y), 0.05 * 2**halvings, atol=0.1 / 28)
    near, far = (shown.raster.image[place] - 1 for place in ((2, 2), (-1, -1)))
    assert shown.raster.alphas[near] == 1 > shown.raster.alphas[far] and ", over 4 " in shown.raster.names[far]


def test_the_saddle_that_was_born_with_a_cycle_is_marked():
    (saddle,) = (marks for marks in picture("influenza", "portrait").marks if marks.note == "saddle of period 3")
    points = np.column_stack([saddle.x, saddle.y])
    orbit = reference.iterate(reference.influenza, points[0], 3, **load_model("influenza").params)
    np.testing.assert_allclose(orbit, points[[0, 1, 2, 0]], atol=1e-9)
    assert np.ptp(points[:, 0]) > 0.05


def test_an_extinction_that_attracts_is_not_marked_as_a_saddle_too():
    notes = {marks.note for marks in picture("sis-geometric", "portrait").marks}
    assert "extinction" in notes and "saddle" not in notes


def test_a_forced_flows_saddle_is_a_closed_curve():
    """Between the two wells of x, at x = 0, y follows its forcing as (cos t + sin t)/2."""
    states = {"x": (0.5, -2, 2), "y": (0.1, -1, 1)}
    wells = make_model("flow", states, {"x": "x - x^3", "y": "cos(t) - y"}, top='forcing_period = "2*pi"')
    (loop,) = (line for line in picture(wells, "portrait").lines if line.dash == "dashed")
    assert np.nanmax(np.abs(loop.x)) < 1e-6
    assert [np.nanmin(loop.y), np.nanmax(loop.y)] == pytest.approx([-(0.5**0.5), 0.5**0.5], abs=2e-3)


def test_a_cycles_points_are_numbered_in_the_order_visited():
    model = load_model("sir-logistic")
    numbered = {int(m.label): (m.x[0], m.y[0]) for m in picture(model, "portrait", (512, 320)).marks if m.label}
    expected = reference.iterate(reference.sir_logistic, numbered[1], 9, **model.params)
    np.testing.assert_allclose([numbered[k] for k in range(1, 11)], expected, atol=1e-6)


def test_bands_are_found_only_where_there_are_some():
    def orbit(r):
        values = [0.3]
        for _ in range(3000):
            values.append(r * values[-1] * (1 - values[-1]))
        return np.column_stack([values[1000:-1], values[1001:]])

    # The logistic map's four bands merge into two at r = 3.5926, and those into one at 3.6786.
    assert [len(band_centres(orbit(r))) for r in (3.585, 3.65, 3.7)] == [4, 2, 0]


def test_the_papers_figures_get_no_additions():
    for model in map(load_model, PAPERS):
        for view in (preset.view for name, preset in model.presets.items() if name.startswith("fig")):
            assert not (view.panes[0] == "portrait" and view.portrait.dynamics)
            assert not (view.panes[0] == "series" and view.series.exponents)


def test_the_running_exponent_is_the_mean_log_slope_so_far():
    (strip,) = picture(reference.logistic_map(3.2), "series", series={"x_range": [0, 50]}).strips
    values = [0.3]
    for _ in range(49):
        values.append(3.2 * values[-1] * (1 - values[-1]))
    expected = np.cumsum(np.log(np.abs(3.2 * (1 - 2 * np.array(values))))) / np.arange(1, 51)
    np.testing.assert_allclose([strip.lines[0].x, strip.lines[0].y], [np.arange(1, 51), expected], rtol=1e-9)
    assert labels(strip) == [f"λ₁ so far −{-expected[-1]:.3g}"]


def test_transients_and_undecided_sets_stretch_no_axis():
    far = picture("influenza", "portrait", starts=[{"x": 0.9, "y": 0.05}], parameters={"r0": 2})
    near = picture("influenza", "portrait", parameters={"r0": 2})
    assert (far.x, far.y) == (near.x, near.y)
    sets = _Group(chosen=np.ones(3, bool), values=np.array([[1, 2], [-50, 900], [0, 3.0]]), solid=False)
    assert _extremes([sets], np.array([True, False, True])).tolist() == [0, 3, 1]
    assert _extremes([sets], np.zeros(3, bool)).tolist() == [-50, 900, 1]
    # The logistic map diverges above r = 4.
    escaping = picture(reference.logistic_map(3.2), "diagram", diagram={"x_range": [3.9, 4.1], "mode": "starts"})
    assert -0.1 < escaping.y.low < 0 and 1 < escaping.y.high < 1.1


def test_the_boundary_parts_the_starts_of_the_two_levels():
    def final_level(*start):
        orbit = reference.iterate(reference.siv_treatment, start, 1500, **load_model("siv-treatment").params)
        return round(orbit[-1, 0], 2)

    shown = picture("siv-treatment", "portrait", (512, 200))
    lines = [line for line in shown.lines if line.ink == "ink"]
    points = np.concatenate([np.column_stack([line.x, line.y]) for line in lines])
    points = points[np.isfinite(points[:, 0]) & (points.sum(axis=1) < 0.98) & (points[:, 1] > 0.02)]
    assert "boundary" in labels(shown) and len(points) > 10
    for infected, vaccinated in points[:: len(points) // 8]:
        assert {final_level(infected + shift, vaccinated) for shift in (-0.004, 0.004)} == {0.18, 0.37}
    assert "boundary" not in labels(picture("siv-treatment", "portrait", parameters={"beta": 0.7}))


def test_the_boundary_through_a_saddle_cycle_is_the_edge_of_the_basins():
    shown = picture("influenza", "portrait")
    points = np.concatenate([np.column_stack([line.x, line.y]) for line in shown.lines if line.width == 1.1])
    side = 0.2
    cells = 200
    image = compute.basins(load_model("influenza"), ("x", 0, side), ("y", 0, side), (cells, cells)).labels.values
    between_columns = np.argwhere(np.diff(image.T, axis=0)) + np.array([1, 0.5])
    between_rows = np.argwhere(np.diff(image.T, axis=1)) + np.array([0.5, 1])
    gaps = cdist(np.concatenate([between_columns, between_rows]), points[(points < side).all(axis=1)] * cells / side)
    assert gaps.min(axis=0).max() < 1.5  # cells, from each point of the line
    # The line's points are a few cells apart, and one cell falls on a sliver that is too thin to be drawn.
    assert np.quantile(gaps.min(axis=1), 0.99) < 3
