import re

import numpy as np
import pytest
from playwright.sync_api import expect

# For each model: its attractors; a parameter's new value; and the attractors then.
MOVES = {
    "influenza": (["3(0,0,+)", "chaos"], "r0", "2", ["fixed point"]),
    "sir-logistic": (["period 10"], "r", "2.5", ["quasiperiodic"]),
    "siv-treatment": (["fixed point A", "fixed point B"], "beta", "0.4", ["disease-free fixed point"]),
    "sis-periodic": (["chaos"], "alpha", "50", ["period 2"]),
    "seirs-seasonal": (["period 1", "period 3", "period 5"], "beta1", "0", ["fixed point"]),
}
FAILURES = re.compile("left the domain|diverged|undecided")


def attractors_are(page, names):
    expect(page.pane("table").locator("td:first-child").filter(has_not_text=FAILURES)).to_have_text(names)
    colours = [page.colours()[name] for name in names]
    for pane, least in (("portrait", 20), ("basins", 500)):
        assert page.eventually(
            lambda pane=pane, least=least: all(page.shows(pane, colour) > least for colour in colours)
        ), pane
    return colours


@pytest.mark.parametrize("name", MOVES)
def test_pick_a_model_move_a_slider_zoom_and_click(follow, name):
    before, parameter, value, after = MOVES[name]
    page = follow()
    page.control("Model").select_option(name)
    colours = attractors_are(page, before)
    assert page.eventually(lambda: all(page.shows("diagram", colour) > 40 for colour in colours))
    assert page.page.locator(".equations svg").count() >= 2

    page.control(parameter).fill(value)
    expect(page.control(f"{parameter} value")).to_have_value(value)
    attractors_are(page, after)

    left, right, bottom, top = page.window("basins")
    corners = [(left + share * (right - left), bottom + share * (top - bottom)) for share in (0.05, 0.3)]
    page.drag("basins", *corners)
    page.link_holds("basins.y_range=[0.0" if name != "sis-periodic" else "basins.y_range=[2")
    zoomed = page.window("basins")
    assert zoomed == pytest.approx(np.array(corners).T.ravel(), abs=0.01 * max(right - left, top - bottom))
    assert page.eventually(
        lambda: page.data("basins", "image", "dw") == pytest.approx([zoomed[1] - zoomed[0]], rel=1e-3)
    )

    start = np.mean(corners, axis=0)
    page.click("basins", *start)
    expect(page.legend("portrait")).to_contain_text("start")
    marks = zip(page.data("basins", "marks", "x"), page.data("basins", "marks", "shape"), strict=True)
    assert [place for place, shape in marks if shape == "x"] == pytest.approx([start[0]], rel=0.02)
    assert page.window("basins") == zoomed


def test_the_diagram_and_the_slider_move_each_other_and_the_zoom_stays(follow):
    page = follow("?model=influenza")
    page.finished("diagram")
    page.click("diagram", 1.35, 0.25)
    expect(page.pane("table")).to_contain_text("8(0,")
    value = float(page.control("r0 value").input_value())
    assert value == pytest.approx(1.35, abs=0.003)
    assert page.page.evaluate("Bokeh.documents[0].get_model_by_name('diagram height').location") == value
    page.drag("diagram", (1.1, 0.02), (1.3, 0.2))
    page.link_holds("diagram.y_range")
    zoomed = page.window("diagram")
    assert page.eventually(lambda: page.data("diagram", "image", "dw") == pytest.approx([0.2], abs=0.005))
    page.finished("diagram")
    image = page.data("diagram", "image", "image")
    assert len(image[0]) > 150_000
    page.control("c1").press("ArrowRight")
    expect(page.control("c0 value")).to_have_value("0.101")
    assert page.eventually(lambda: page.data("diagram", "image", "image") != image) and page.window("diagram") == zoomed
    page.button("Reset").click()
    assert page.eventually(lambda: page.window("diagram")[:2] == [1, 2])


def test_a_basins_colour_is_its_attractors_and_hovering_names_it(follow):
    page = follow("?model=influenza")
    page.finished("basins", "table")
    colours = page.colours()
    assert page.eventually(lambda: page.colour_at("basins", 0.25, 0.3) == colours["3(0,0,+)"])
    assert page.colour_at("basins", 0.55, 0.1) == colours["chaos"]
    page.page.mouse.move(*page.screen_point("basins", 0.55, 0.1), steps=3)
    expect(page.page.locator(".bk-tooltip-content").filter(has_text="chaos")).to_contain_text("0.5")
    expect(page.pane("table")).to_contain_text("Basin entropy")


def test_bad_input_gets_a_message_beside_its_control_and_the_picture_stays(follow):
    page = follow("?model=influenza")
    page.finished("basins")
    picture = page.data("basins", "image", "image")
    for text, words in (("0.95", "c2 + c3 <= 1"), ("many", "not a number")):
        page.type("c2 value", text)
        expect(page.page.locator(".slider", has=page.control("c2 value")).get_by_role("alert")).to_contain_text(words)
        expect(page.control("c2 value")).to_have_value(text)
    page.control("Options: Basins of attraction").click()
    page.type("Basins of attraction: x to", "0")
    expect(page.pane("basins").get_by_role("alert")).to_contain_text("empty")
    assert page.data("basins", "image", "image") == picture


def test_divergence_is_shown_as_such(follow):
    page = follow("?model=sir-logistic&p.r=3.6&p.beta=3.3")
    expect(page.pane("portrait").locator(".banner")).to_contain_text("100% of starts diverged")
    expect(page.legend("basins")).to_have_text("diverged 100.0%")


def test_the_plane_sets_both_sliders_and_the_theory_follows(follow):
    page = follow("?model=siv-treatment&plane.measure=lyapunov")
    page.page.get_by_role("tab", name="Parameter plane").click()
    assert page.eventually(lambda: page.window("plane") == [0.3, 1, 0, 0.5])
    page.click("plane", 0.5, 0.05)
    link = page.link_holds("p.I0")
    assert [float(link["p.beta"]), float(link["p.I0"])] == pytest.approx([0.5, 0.05], abs=0.005)
    page.page.get_by_role("tab", name="Theory").click()
    expect(page.page.locator(".condition:not(.off)").first).to_contain_text("Type II")


def test_an_event_moves_the_slider_and_cycles_get_their_circle(follow):
    page = follow("?model=sir-logistic")
    page.control("Branches to continue").select_option("1")
    page.pane("diagram").locator("li", has_text="supercritical Neimark–Sacker").click()
    expect(page.control("r value")).to_have_value("2.1875")
    assert {"solid", "dashed"} <= set(page.data("diagram", "lines", "dash"))
    page.control("Options: Phase portrait").click()
    page.control("Phase portrait: cycles to mark").select_option("1")
    expect(page.pane("portrait").locator("li").first).to_contain_text("fixed point")
    expect(page.page.locator(".circle canvas").first).to_be_visible()


def test_running_longer_and_halving_the_step(follow):
    page = follow("?model=sir-logistic&p.r=2.1874")
    page.button("Run longer").click()
    expect(page.pane("table").locator("td").first).to_have_text("fixed point")
    page = follow("?model=seirs-seasonal&p.beta1=0&diagram.x=beta0&diagram.mode=starts")
    page.button("Check at half the step").click()
    expect(page.pane("table")).to_contain_text("The attractors are the same")


NOTE_LETTERING = """() => {
    const pen = CanvasRenderingContext2D.prototype, write = pen.fillText
    window.lettering = []
    pen.fillText = function (text, ...place) { lettering.push(text); write.call(this, text, ...place) } }"""


def test_a_log_axis_on_the_time_series(follow):
    page = follow("?model=seirs-seasonal&panes=series&series.x_range=0,3")
    page.finished("series")
    page.page.evaluate(NOTE_LETTERING)
    page.pane("series").get_by_label("log axis", exact=True).check()
    assert page.eventually(lambda: page.window("series")[3] < 0)
    assert page.eventually(lambda: any(text.startswith("10⁻") for text in page.page.evaluate("lettering")))
    assert np.nanmin(np.array(page.data("series", "lines", "ys")[0], dtype=float)) < -7
    # HoloViews draws the strip of exponents, which must line up with the series and follow its zoom.
    assert page.eventually(lambda: page.window("series strip 0")[:2] == [0, 3])
    assert page.screen_point("series strip 0", 2, 0)[0] == pytest.approx(page.screen_point("series", 2, 0)[0], abs=1)


def test_a_network_says_which_panes_do_not_apply(follow):
    page = follow("?model=siv-network&network.size=100")
    expect(page.pane("table")).to_contain_text("does not apply to a network")
    expect(page.pane("series")).to_be_visible()
    expect(page.pane("basins")).to_be_hidden()
    expect(page.pane("diagram").locator("li").first).to_contain_text("jump going up")
    expect(page.legend("portrait")).to_contain_text("mean-field map")
