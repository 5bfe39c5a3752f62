"""Phones, tablets, small screens, the keyboard, and a connection that breaks."""

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from epiphase.models import load_model
from playwright.sync_api import expect

PHONE = {"size": (390, 844), "has_touch": True, "is_mobile": True}
TABLET = {"size": (820, 1180), "has_touch": True, "is_mobile": True}

# Elements whose text runs out of them sideways, or which run out of their pane or the window.
CUT = """(nodes) => nodes.filter((node) => {
    const box = node.getBoundingClientRect(), frame = node.closest(".pane, aside, header, main").getBoundingClientRect()
    return node.scrollWidth > node.clientWidth + 1 || box.right > Math.min(frame.right, innerWidth) + 1
}).map((node) => node.textContent)"""
WORDS = "header, nav button, .head, .picker, .about, .slider, .legend, .sheet, th, td, button.primary, .lesson"


def cut_off(page):
    return page.page.locator(WORDS).filter(visible=True).evaluate_all(CUT)


@pytest.mark.parametrize("device", [PHONE, TABLET], ids=["phone", "tablet"])
def test_tap_drag_and_pinch_beside_the_sliders(visit, device):
    page = visit("?model=influenza", **device)
    page.finished("diagram")
    assert page.page.evaluate("innerWidth") == device["size"][0] and not cut_off(page)
    for part in (page.page.locator("[data-plot=diagram]"), page.control("r0"), page.control("c2")):
        expect(part).to_be_in_viewport(ratio=0.99)

    assert page.eventually(lambda: page.window("diagram")[:2] == [1, 2])
    page.page.touchscreen.tap(*page.screen_point("diagram", 1.7, 0.1))
    assert float(page.link_holds("p.r0")["p.r0"]) == pytest.approx(1.7, abs=0.01)

    def at(x):
        return page.screen_point("diagram", x, 0.15)

    page.touch((at(1.4), at(1.3)), (at(1.6), at(1.7)))
    assert page.eventually(lambda: page.data("diagram", "image", "dw")[0] < 0.7)
    low, high = page.window("diagram")[:2]
    assert (low, high) == pytest.approx((1.25, 1.75), abs=0.01)
    page.touch((at(1.6), at(1.4)))
    assert page.eventually(lambda: page.data("diagram", "image", "x")[0] == pytest.approx(low + 0.2, abs=0.01))

    slider = page.control("r0").bounding_box()
    start, end = (np.array([slider["x"] + share * slider["width"], slider["y"] + 15]) for share in (0.37, 0.75))
    page.touch((start, end))
    assert page.eventually(lambda: float(page.control("r0 value").input_value()) == pytest.approx(2.5, abs=0.2))


def test_a_lesson_to_its_end_on_a_phone(visit):
    lesson, page = load_model("siv-treatment").lesson, visit("?model=siv-treatment", **PHONE)
    page.button("Lesson").tap()
    card = page.page.locator("section.lesson")
    for index, step in enumerate(lesson):
        expect(card).to_contain_text(step.question)
        page.finished(step.view.panes[0])
        card.locator("summary").tap()
        expect(card.get_by_text(step.answer)).to_be_in_viewport()
        expect(page.control("beta")).to_be_in_viewport(ratio=0.99)
        assert page.pane(step.view.panes[0]).bounding_box()["height"] > 330 and not cut_off(page)
        if index == 1:
            page.tab("Table").tap()
            expect(page.pane("table")).to_contain_text("fixed point B")
        page.button("Next" if index + 1 < len(lesson) else "End the lesson").tap()
    expect(card).to_have_count(0)


def test_nothing_is_cut_on_a_projector_with_the_editor_and_long_names(visit):
    page = visit("?model=influenza", size=(1280, 720))
    page.finished("diagram", "portrait", "basins", "table")
    for name in ("diagram", "portrait", "basins", "table"):
        expect(page.pane(name)).to_be_in_viewport(ratio=0.99)
    assert not cut_off(page)
    page.control("Help: Basins of attraction").click()
    expect(page.page.get_by_text("Where colours are finely mixed")).to_be_in_viewport(ratio=0.99)

    page.button("Edit model").click()
    s, i, beta = "susceptibleschoolers", "infectiousschoolkids", "transmissionperhours"
    page.control("Model text").fill(
        f'kind = "map"\nprevalence = "{i}"\n[parameters]\n'
        f'{beta} = {{ value = 1.5, range = [0.5, 2], about = "{"a long description " * 5}" }}\nbeta_c = 0.5\n'
        f'[states]\n{s} = 0.5\n{i} = 0.1\n[equations]\n{s} = "{s}/2 + 0.25"\n{i} = "{beta}*{i}*(1 - {i})"'
    )
    page.button("Apply").click()
    expect(page.pane("table")).to_contain_text(f"Peak {i}")
    assert not cut_off(page)
    expect(page.page.locator(".slider sub")).to_have_text("c")


NOTE_FONTS = """() => {
    const pen = CanvasRenderingContext2D.prototype, font = Object.getOwnPropertyDescriptor(pen, "font")
    window.fonts = new Set()
    Object.defineProperty(pen, "font", {...font, set(name) { fonts.add(name); font.set.call(this, name) }}) }"""


def test_subscripts_are_lowered_on_the_canvas(follow):
    page = follow("?model=siv-treatment&panes=series")
    page.page.evaluate(NOTE_FONTS)
    page.tab("Overview").click()
    page.finished("diagram")
    assert "β\u2063c\u2063" in page.data("diagram", "labels", "text")
    assert page.eventually(lambda: any(font.startswith("8.8px") for font in page.page.evaluate("[...fonts]")))


OVERTAKE_LABELS = """async () => {
    const layer = Bokeh.documents[0].get_model_by_name("diagram labels"), source = layer.data_source
    const columns = Object.entries(source.data)
    const changed = (change) => Object.fromEntries(columns.map(([name, column]) => [name, change([...column])]))
    for (let delay = 0; delay < 40; delay++) {
        source.data = changed((column) => [...column, ...column])
        for (let moment = 0; moment < delay; moment++) await null
        source.data = changed((column) => column.slice(0, 1))
        await new Promise((resolve) => setTimeout(resolve))
    }
    return Bokeh.index.find_one(layer).glyph.labels.length }"""


def test_fewer_labels_may_overtake_an_update(follow):
    page = follow("?model=siv-treatment")
    page.finished("diagram")
    assert page.page.evaluate(OVERTAKE_LABELS) == 1
    assert not page.errors


def test_the_keyboard_reaches_plots_menus_and_dialogs(follow):
    page = follow("?model=influenza")
    page.finished("basins")
    assert page.page.evaluate("missedBokehHooks") == []
    keys = page.page.keyboard
    page.control("Enlarge: Basins of attraction").focus()
    for key in ["Tab", *["ArrowLeft"] * 12, *["ArrowDown"] * 8, "Enter"]:
        keys.press(key)
    page.link_holds("starts=")
    assert page.data("basins", "marks", "x") + page.data("basins", "marks", "y") == pytest.approx([0.2, 0.3])
    keys.press("+")
    assert page.eventually(lambda: page.window("basins") == pytest.approx([0.1, 0.6, 0.15, 0.65]))

    page.control("Options: Phase portrait").press("Enter")
    expect(page.control("Phase portrait: x from")).to_be_visible()
    keys.press("Escape")
    expect(page.control("Options: Phase portrait")).to_be_focused()
    page.button("Share").press("Enter")
    expect(page.button("Close")).to_be_focused()
    keys.press("Escape")
    expect(page.button("Share")).to_be_focused()


def serious_faults(page):
    violations = Axe().run(page.page).response["violations"]
    serious = [fault for fault in violations if fault["impact"] in ("serious", "critical")]
    return [(fault["id"], node["html"][:150]) for fault in serious for node in fault["nodes"]]


def test_axe_finds_no_serious_fault_in_either_theme(follow):
    page = follow("?model=siv-treatment&diagram.branches=1&portrait.cycles=1&p.r1=x")
    page.finished("diagram", "portrait", "basins", "table")
    page.button("Edit model").click()
    expect(page.control("Model text")).to_be_visible()
    page.control("Options: Phase portrait").click()
    assert serious_faults(page) == []
    page.button("Dark theme").click()
    expect(page.page.locator(".app.dark")).to_be_visible()
    assert serious_faults(page) == []
    for control in (page.button("Close the editor"), page.button("Lesson"), page.tab("Theory")):
        control.click()
    expect(page.pane("theory")).to_be_visible()
    page.finished("table")
    assert serious_faults(page) == []
    page.button("Dark theme").click()
    page.button("Share").click()
    expect(page.control("Link")).to_be_visible()
    assert serious_faults(page) == []


NOTE_SOCKET = """const send = WebSocket.prototype.send
    WebSocket.prototype.send = function (data) { window.socket = this; send.call(this, data) }"""


def test_the_page_reconnects_with_its_view_its_lesson_and_unsaved_text(visit):
    page = visit("?model=siv-treatment")
    page.page.evaluate(f"() => {{ {NOTE_SOCKET} }}")
    page.button("Lesson").click()
    page.button("Next").click()
    expect(page.page.locator(".lesson")).to_contain_text("2 of")
    page.type("beta value", "0.7")
    page.link_holds("p.beta=0.7")
    page.button("Edit model").click()
    page.control("Model text").fill("# half a thought")

    page.page.route("**/health", lambda route: route.abort())
    page.page.evaluate("socket.close()")
    expect(page.page.locator(".offline")).to_contain_text("Reconnecting")
    page.control("Model text").fill("# a whole thought")
    with page.page.expect_event("load"):
        page.page.unroute("**/health")
    expect(page.control("Model text")).to_have_value("# a whole thought")
    expect(page.control("beta value")).to_have_value("0.7")
    expect(page.page.locator(".lesson")).to_contain_text("2 of")
    expect(page.pane("table").locator("tbody tr")).to_have_count(1)
    # Chromium reports the refused requests, and any message that was on its way when the socket was closed here.
    page.errors[:] = [error for error in page.errors if "ERR_FAILED" not in error and "CLOSING or CLOSED" not in error]
