import pytest
import reference
from playwright.sync_api import expect
from support import running_server

MARKUP = "<img src=x onerror=alert(1)>"
LOGISTIC = reference.logistic_map(3.2).text


def test_the_editor_from_template_to_mistake_to_link(follow, visit):
    page = follow()
    page.button("Edit model").click()
    page.control("Start from").select_option("*template")
    expect(page.legend("portrait")).to_contain_text("dI/dt = 0")
    page.finished("portrait")
    assert page.data("portrait", "marks", "x")[:1] == pytest.approx([0.3 / 0.9])

    text = page.control("Model text").input_value()
    page.control("Model text").fill(mistaken := text.replace('"beta*S*I', '"bta*S*I'))
    page.button("Apply").click()
    expect(page.page.locator(".editor").get_by_role("alert")).to_have_text(
        "Line 22: bta is not defined; did you mean beta?"
    )
    assert page.control("Model text").input_value() == mistaken and page.data("portrait", "marks", "x")[
        :1
    ] == pytest.approx([1 / 3])

    page.control("Model text").fill(text.replace("value = 0.9", "value = 0.6"))
    page.control("Model text").press("Control+Enter")
    assert page.eventually(lambda: page.data("portrait", "marks", "x")[:1] == pytest.approx([0.5]))

    page.control("gamma").fill("0.15")
    page.link_holds("p.gamma=0.15")
    elsewhere = visit(url=page.page.evaluate("location.href"))
    assert elsewhere.eventually(lambda: elsewhere.data("portrait", "marks", "x")[:1] == pytest.approx([0.25]))
    expect(visit().control("Model")).not_to_contain_text("My model")


def test_an_upload_in_utf_16_whose_words_are_markup(follow):
    words = f'title = "{MARKUP}"\nabout = "{MARKUP}"\nsource = "{MARKUP}"\ntime_unit = "{MARKUP}"\n'
    text = (
        words
        + LOGISTIC.replace("range = [0, 1]", f'range = [0, 1], about = "{MARKUP}"')
        + f'[conditions.a]\ntitle = "{MARKUP}"\n'
    )
    page = follow()
    page.button("Edit model").click()
    page.control("Upload a model file").set_input_files(
        {"name": "a.toml", "mimeType": "text/plain", "buffer": text.encode("utf-16")}
    )
    expect(page.pane("portrait").locator("h2")).to_have_text("Cobweb plot")
    expect(page.pane("table").locator("td").first).to_have_text("period 2")
    page.page.mouse.move(*page.screen_point("portrait", 0.5, 0.5), steps=3)
    page.page.get_by_role("tab", name="Theory").click()
    expect(page.pane("theory")).to_contain_text(MARKUP)
    assert page.page.locator("img").count() == 0 and not any(url.endswith("/x") for url in page.requests)
    with page.page.expect_download() as saved:
        page.button("Save file").click()
    assert saved.value.path().read_text(encoding="utf-8") == text


def test_a_step_that_is_too_large_is_refused_with_one_that_works(follow):
    page = follow()
    page.button("Edit model").click()
    page.control("Model text").fill(reference.lorenz().text.replace("0.005", "0.5"))
    page.button("Apply").click()
    expect(page.page.locator(".editor").get_by_role("alert")).to_contain_text("Line 2: The step 0.5 is too large")


def test_a_served_file_is_reloaded_when_saved(visit, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(LOGISTIC)
    with running_server(path) as server:
        page = visit(url=server.url)
        first = page.pane("table").locator("td").first
        expect(first).to_have_text("period 2")
        path.write_text(LOGISTIC.replace("3.2", "3.5"))
        expect(first).to_have_text("period 4")
        path.write_text(LOGISTIC.replace("r*x", "r x"))
        expect(page.page.locator(".notice")).to_contain_text("write r*x")
        path.write_text(LOGISTIC.replace("3.2", "2.5"))
        expect(first).to_have_text("fixed point")
        expect(page.page.locator(".notice")).to_have_count(0)
        page.page.goto("about:blank")


def test_pasted_equations_become_a_model_file(follow):
    page = follow()
    page.button("Edit model").click()
    page.control("Model text").fill("x(t+1) = r x(t)(1 − x(t))")
    page.button("Apply").click()
    expect(page.page.locator(".editor").get_by_role("alert")).to_contain_text("No value was given for r")
    page.control("Model text").fill(page.control("Model text").input_value().replace("r = 1", "r = 3.2"))
    page.button("Apply").click()
    expect(page.pane("table").locator("td").first).to_have_text("period 2")


def test_an_sbml_upload_in_a_guessed_encoding(follow):
    text = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model name="麻疹模型">
    <listOfParameters><parameter id="k" value="0.75"/><parameter id="x" value="0.1" constant="false"/>
    </listOfParameters><listOfRules><rateRule variable="x"><math xmlns="http://www.w3.org/1998/Math/MathML">
    <apply><minus/><ci>k</ci><ci>x</ci></apply></math></rateRule></listOfRules></model></sbml>"""
    page = follow()
    page.button("Edit model").click()
    upload = {"name": "a.xml", "mimeType": "text/xml", "buffer": text.encode("gbk")}
    page.control("Upload a model file").set_input_files(upload)
    expect(page.page.locator(".editor").get_by_role("note")).to_contain_text("Simplified Chinese (GBK)")
    assert 'title = "麻疹模型"' in page.control("Model text").input_value()
    expect(page.pane("table")).to_contain_text("0.75")
