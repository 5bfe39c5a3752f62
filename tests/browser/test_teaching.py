import pytest
from epiphase.models import load_model
from playwright.sync_api import expect


def test_a_lesson_sets_the_view_and_asks(follow):
    model, page = load_model("siv-treatment"), follow("?model=siv-treatment")
    page.button("Lesson").click()
    card = page.page.locator("section.lesson")
    for index, step in enumerate(model.lesson):
        expect(card).to_contain_text(step.question)
        expect(page.control("beta value")).to_have_value(f"{step.view.apply(model).params['beta']:.7g}")
        expect(page.pane(step.view.panes[0])).to_be_visible()
        expect(card.get_by_text(step.answer)).to_be_hidden()
        card.locator("summary").click()
        expect(card.get_by_text(step.answer)).to_be_visible()
        page.button("Next" if index + 1 < len(model.lesson) else "End the lesson").click()
    expect(card).to_have_count(0)


def test_the_gallery_opens_a_preset(follow):
    page = follow()
    page.button("Gallery").click()
    card = page.page.locator(".card", has=page.page.locator("[data-thumbnail='influenza/fig9']"))
    expect(card.locator("img")).to_have_js_property("naturalWidth", 320)
    card.click()
    expect(page.control("Preset")).to_have_value("fig9")
    expect(page.page.locator(".choice .about")).to_have_text(load_model("influenza").presets["fig9"].caption)


def test_presenting_playing_and_the_dark_theme(visit):
    page = visit("?model=influenza", size=(1280, 720))
    page.button("Present").click()
    page.control("Second pane").select_option("basins")
    expect(page.page.locator("section.pane:visible h2")).to_have_text(["Bifurcation diagram", "Basins of attraction"])
    expect(page.page.locator(".app")).to_have_css("font-size", "18px")
    page.finished("diagram")
    assert page.eventually(lambda: page.colour_at("diagram", 1.9, 0.27) == (255, 255, 255))
    page.button("Dark theme").click()
    assert page.eventually(lambda: max(page.colour_at("diagram", 1.9, 0.27)) < 60)
    page.button("Play r0").click()
    expect(page.legend("basins")).to_contain_text("fixed point")
    page.button("Play r0").click()
    assert float(page.control("r0 value").input_value()) > 1.5
    page.page.keyboard.press("Escape")
    expect(page.pane("table")).to_be_visible()


def test_the_first_model_of_any_course(follow):
    page = follow("?model=classic-outbreak")
    readout = page.page.locator(".reproduction")
    expect(readout).to_contain_text("R₀ = 2.5")
    expect(page.pane("table")).to_contain_text("32.063")
    page.finished("course", "diagram")
    page.click("diagram", 1.0, 0.3)
    expect(readout).not_to_contain_text("R₀ = 2.5")
    assert float(page.control("beta value").input_value()) == pytest.approx(1, abs=0.01)

    page.tab("Theory").click()
    expect(page.pane("theory").locator(".fraction")).to_have_text("βγ")
    page.tab("Boxes").click()
    name, path = page.download("Boxes", "SVG")
    assert name.endswith(".svg") and "β·S·I" in path.read_text(encoding="utf-8")
