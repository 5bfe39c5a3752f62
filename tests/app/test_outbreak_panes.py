import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
from epiphase import compute
from epiphase.app import view as chart_of
from epiphase.app.export.figure import figure_bytes
from epiphase.app.export.numbers import csv_bytes, numbers_of
from epiphase.app.export.script import python_script
from epiphase.app.library import Library
from epiphase.app.page.editor import _check
from epiphase.app.panes.registry import ALL_PANES, finished_picture
from epiphase.app.pictures.readout import readout_recipe
from epiphase.app.pictures.reproduction import axis_ticks
from epiphase.app.state import PageState
from epiphase.compute.common.arguments import Axis
from epiphase.compute.common.results import finished
from epiphase.compute.dynamics.system import System
from epiphase.compute.jobs.service import JOBS
from epiphase.models import catalog, load_model, parse_model

SIR = load_model("classic-outbreak")
SIZE = (24, 16)


def test_a_model_without_an_attractor_opens_on_its_outbreak_and_any_can_be_switched():
    state = PageState(Library([SIR]))
    assert state.visible == ("diagram", "course", "table")
    assert not load_model("classic-endemic").view.outbreak
    state.choose_model("siv-treatment")
    assert "basins" in state.visible and state.set("outbreak", True) and "basins" not in state.visible
    again = PageState(Library())
    again.open_link(again.read_address(state.address))
    assert again.view == state.view
    assert not state.type_in("duration", "1e9") and "can be followed until" in state.problems["duration"]


def test_the_pictures_hold_the_closed_forms():
    view = SIR.view.changed(SIR, {"diagram": {"x_range": [0.2, 0.8], "ticks": "R₀"}})
    course = finished_picture(SIR, view, "course", SIZE)
    assert [key.label for key in course.keys] == ["S", "I", "R"] and 60 < course.x.high < 130
    assert course.lines[1].y.max() == pytest.approx(0.2335237, rel=1e-4)
    diagram = finished_picture(SIR, view, "diagram", SIZE)
    middle = [part.lines[0].y[150] for part in (diagram, *diagram.strips)]
    assert middle == pytest.approx([0.2335237, 0.9999 - 0.1073406, 32.0627], rel=1e-5)
    assert diagram.x_ticks.places == pytest.approx([0.2 * float(text) for text in diagram.x_ticks.texts])
    assert b"varies" in figure_bytes(diagram, "svg")
    (threshold,) = finished_picture(SIR, view, "plane", SIZE).lines
    np.testing.assert_allclose(threshold.x, threshold.y, rtol=0.01)


def test_an_axis_is_marked_only_in_what_is_monotone():
    model = load_model("siv-treatment")
    ticks = finished(axis_ticks(model, Axis("r1", 0.1, 0.8), "R₀")).x_ticks
    values = [0.244 / (place + 0.1) for place in ticks.places]
    assert len(values) > 3 and values == pytest.approx([float(text) for text in ticks.texts], rel=1e-3)
    constant = finished(axis_ticks(model, Axis("I0", 0.1, 0.8), "R₀"))
    assert constant.x_ticks is None and "steadily" in constant.notes[0]


def test_downloads_and_the_script_hold_the_measures():
    assert b"\nI,0.23352" in csv_bytes(numbers_of(SIR, SIR.view, "table", SIZE))
    assert b"beta,peak,peak_time,final_size" in csv_bytes(numbers_of(SIR, SIR.view, "diagram", SIZE))
    assert numbers_of(SIR, SIR.view, "theory", SIZE).sensitivity.values == pytest.approx([1, -1])
    script = python_script(SIR, SIR.view, dict.fromkeys(["diagram", "plane", "table"], SIZE))
    assert all(f"compute.{name}(" in script for name in ("outbreak", "outbreak_diagram", "outbreak_plane"))


def test_boxes_stand_in_the_order_of_the_flows_and_save_as_svg():
    root = ElementTree.fromstring(ALL_PANES["boxes"].drawing(load_model("seirs-counts")))
    places = {text.text: float(text.get("x")) for text in root.iter("{http://www.w3.org/2000/svg}text")}
    assert places["S"] < places["E"] < places["α·E"] < places["I"] < places["R"]
    assert len(list(root.iter("{http://www.w3.org/2000/svg}path"))) == 9


@pytest.mark.parametrize("name", [name for name in catalog() if load_model(name).transitions])
def test_no_label_of_a_box_diagram_covers_another_or_a_box(name):
    root = ElementTree.fromstring(ALL_PANES["boxes"].drawing(load_model(name)))
    frames = []
    for shape, text in root[0]:
        x, y = float(text.get("x")), float(text.get("y"))
        if shape.tag.endswith("rect"):
            left, top, width, height = (float(shape.get(key)) for key in ("x", "y", "width", "height"))
            frames.append((left, left + width, top, top + height))
        else:
            frames.append((x - 3.5 * len(text.text), x + 3.5 * len(text.text), y - 10, y + 2))
    assert len(frames) > 3
    for one, other in itertools.combinations(frames, 2):
        assert one[1] < other[0] or other[1] < one[0] or one[3] < other[2] or other[3] < one[2]


def test_a_files_final_sizes_are_drawn_only_over_a_variable_that_adds_up():
    model = load_model("influenza-season")
    shown = finished_picture(model, model.view, "diagram", SIZE)
    computed, exact, _ = shown.lines
    assert np.interp(3, computed.x, computed.y) == pytest.approx(np.interp(3, exact.x, exact.y), abs=1e-4)
    infected = finished_picture(model, model.view.changed(model, {"diagram": {"y": "I"}}), "diagram", SIZE)
    assert len(infected.lines) == 1 and [rule.value for rule in infected.rules] == [1.5]


def test_a_file_can_ask_for_the_long_run():
    assert not parse_model(SIR.text + "\n[view]\noutbreak = false").view.outbreak


def test_the_results_have_charts():
    assert list(chart_of(compute.reproduction_number(SIR))["sensitivity"]) in (
        pytest.approx([1, -1]),
        pytest.approx([-1, 1]),
    )
    curve = chart_of(compute.outbreak_diagram(SIR, ("beta", 0.5, 1), columns=2), y="peak_time")
    assert curve["peak_time"][0] == pytest.approx(32.0627, rel=1e-5)
    image = chart_of(compute.outbreak_plane(SIR, ("beta", 0.4, 1), ("gamma", 0.1, 0.3), shape=(2, 3)))
    assert image.dimension_values(2, flat=False).shape == (2, 3)


@pytest.mark.parametrize("name", ["influenza", "influenza-exact"])
def test_a_map_of_whole_seasons_shows_the_number_of_one_season(name):
    season = load_model("influenza-season").with_params(beta=2.55)
    assert compute.reproduction_number(season).value == pytest.approx(1.7)
    text, note = JOBS.result(readout_recipe(load_model(name).with_params(r0=1.7)))
    assert text == "R₀ = 1.7" and "its own formula" in note


@pytest.mark.parametrize("kind", ["flow", "map"])
def test_the_editor_takes_a_model_with_plain_time(kind):
    outcome = _check(
        f'kind = "{kind}"\nparameters = {{ k = 1 }}\nstates = {{ x = 1 }}\nequations = {{ x = "exp(-k*t)" }}'
    )
    assert not outcome.mistake and outcome.model.is_timed
    System(outcome.model).integrator.compile()  # as a server does for the model that it opens on
