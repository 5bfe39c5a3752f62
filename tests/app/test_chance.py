"""Stochastic runs and interventions on the page and in charts."""

import holoviews as hv
import numpy as np
import pytest
from epiphase import compute
from epiphase.app import view as chart_of
from epiphase.app.export.numbers import csv_bytes, netcdf_bytes, numbers_of
from epiphase.app.export.script import python_script
from epiphase.app.library import Library
from epiphase.app.panes.registry import finished_picture
from epiphase.app.pictures.chance import table_for
from epiphase.app.state import PageState
from epiphase.compute.analyses.stochastic.population import size_for
from epiphase.compute.jobs.service import JOBS
from epiphase.models import load_model, parse_model

SIV = load_model("siv-treatment")
SIS = parse_model("""
kind = "flow"
infected = ["I"]
parameters = { beta = 1.5 }
states = { S = 900, I = 100 }
[transitions]
infection = { from = "S", to = "I", rate = "beta*S*I/(S + I)" }
recovery = { from = "I", to = "S", rate = "I" }
""")


def viewed(model, **changes):
    view = model.view.changed(model, changes)
    return view.apply(model), view


def picture(model, pane, **changes):
    return finished_picture(*viewed(model, **changes), pane, (200, 120))


def test_each_feature_shows_only_where_it_applies_and_travels_in_links():
    state = PageState(Library(["influenza"]))
    assert not {"chance", "intervention"} & set(state.tabs)
    state.choose_model("seirs-seasonal")
    assert "chance" in state.tabs and state.view.chance.population is None
    assert state.type_in("chance.population", "200,000") and not state.type_in("chance.population", "0.5")
    assert state.change("intervention", {"intervention": {"x_range": [0, 1], "shows": "basins", "give": "s"}})
    view = state.read_address(state.address).view
    assert view == state.view and view.chance.population == 200_000 and view.intervention.x_range == (0, 1)


def test_a_population_is_shared_out_over_shares_or_counts():
    sizes = [size_for(model, 2e5) for model in (load_model("seirs-seasonal"), load_model("seirs-counts"), SIS)]
    assert sizes == pytest.approx([2e5, 0.2, 200])


def test_the_band_of_runs_has_the_width_of_the_linear_noise_approximation():
    shown = picture(SIS, "series", chance={"population": 4000}, series={"x_range": [0, 30], "y_range": [280, 380]})
    rows = shown.raster.image[:, 120:].astype(bool)
    deviation = np.sqrt(4000 / 1.5) / 4  # the variance is N/R0, and a unit is four people
    assert rows.mean() * 100 == pytest.approx(2 * 1.645 * deviation, rel=0.1)
    assert 280 + 100 * np.nonzero(rows)[0].mean() / 120 == pytest.approx(1000 / 3, abs=3)
    assert picture(SIS, "portrait", chance={"population": 4000}).raster.image.any()


def test_the_critical_community_size_is_that_of_the_master_equation():
    # By the master equation, 49% of the runs from 17 cases among 50 people end by t = 72.
    shown = picture(SIS, "chance", chance={"x_range": [10, 250], "horizon": 72})
    (finding,) = shown.findings
    assert 40 <= int(finding.detail.split()[-2]) <= 60
    assert shown.marks[0].y[0] < 0.05 and shown.marks[0].y[-1] > 0.95


def test_the_town_and_the_country_of_the_seirs_lesson():
    model = load_model("seirs-seasonal")
    table = JOBS.result(table_for(model, model.lesson[-1].view))
    town = [int(row.cells[1].partition("%")[0]) for row in table.rows[:3]]
    assert table.headings[1].startswith("Fades out (within 20 years")
    assert 55 < town[0] < 80 < town[1] < town[2] == 100
    assert [note for note in table.notes if "Below one" in note] == [
        "Below one person: among 200,000, the trough of period 5 is 0.0017 of a person."
    ]
    assert ["< 1 person" in row.cells[-2] for row in table.rows[:3]] == [False, False, True]
    country = compute.survival(model, 5e7, duration=20, runs=24, moves=False).fade_out.values[:, 0]
    assert country[0] == country[1] == 0 and country[2] > 0.8


def test_a_map_warns_of_a_trough_below_one_person_without_runs():
    warned = [len(JOBS.result(table_for(*viewed(SIV, chance={"population": people}))).notes) for people in (2, 4, 6)]
    assert warned == [2, 1, 0]  # the levels are 18% and 37%


def test_an_intervention_leads_with_the_reliable_push_and_draws_its_arrow():
    shown = picture(SIV, "intervention")
    assert [finding.title[:8] for finding in shown.findings] == ["Works in", "Least of", "Peak I", "Mean I"]
    assert shown.findings[1].detail.startswith("I −0.152, V +0.0362") and "−51%" in shown.findings[2].detail
    before, after, _ = shown.lines
    assert before.y == pytest.approx(0.367, abs=1e-3) and after.y[-1] == pytest.approx(0.18, abs=0.01)
    for pane in ("basins", "intervention"):
        basins = picture(SIV, pane, panes=["intervention"], intervention={"shows": "basins"})
        left, right, bottom, top = basins.raster.extent
        rows, columns = basins.raster.image.shape
        ends = zip(basins.lines[-1].x[:2], basins.lines[-1].y[:2], strict=True)
        cells = [
            (int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)) for x, y in ends
        ]
        assert [basins.raster.inks[basins.raster.image[cell] - 1] for cell in cells] == [1, 0]
    assert "No push along this direction" in picture(SIV, "intervention", intervention={"give": "V"}).banner


def test_resilience_fades_towards_the_fold():
    shown = picture(SIV, "diagram", diagram={"resilience": True, "x_range": [0.59, 0.63]})
    high = max(shown.strips[2].lines, key=lambda line: line.y.max())
    assert np.interp(0.61, high.x, high.y) == pytest.approx(0.15585, rel=0.03)
    assert high.x[0] == pytest.approx(0.595, abs=1e-3) and high.y[0] < 0.05


def test_the_new_results_download_and_chart():
    for model, pane in ((SIV, "intervention"), (SIS, "chance")):
        data = numbers_of(*viewed(model, chance={"x_range": [10, 100], "horizon": 5}), pane, (8, 8))
        assert b"# model_text" in csv_bytes(data) and netcdf_bytes(data)
    low, high = compute.attractors(SIV)
    push = compute.smallest_intervention(SIV, high, low, error=0)
    assert chart_of(push).Curve.I["I"][0] == pytest.approx(high.state["I"])
    assert chart_of(push, x="I", y="V").Path.I.array()[1, 0] == pytest.approx(high.state["I"] - 0.1516, abs=1e-4)
    assert [type(layer) for layer in chart_of(data)] == [hv.Area, hv.Curve]
    assert isinstance(chart_of(compute.stochastic_runs(SIS, 1, 3), y="I"), hv.Curve)


def test_copied_python_repeats_the_push_and_the_runs():
    names = {}
    exec(python_script(SIV, viewed(SIV, intervention={"take": "I", "error": 0})[1], {"intervention": (8, 8)}), names)
    assert names["push"].change["I"] == pytest.approx(-0.15998, abs=1e-5)
    view = viewed(SIS, chance={"population": 55}, series={"x_range": [0, 1], "exponents": False})[1]
    exec(python_script(SIS, view, {"series": (8, 8)}), names)
    assert (0.055 * (names["runs"].S + names["runs"].I)).values == pytest.approx(55)
