"""The page as a user meets it, for the browser tests and the benchmarks."""

import io
import json
from urllib.parse import parse_qsl, urlsplit

import numpy as np
from PIL import Image
from playwright.sync_api import expect

TIMEOUT = 90_000
_PLOT = """(name) => Bokeh.documents[0].get_model_by_name(name)"""
_WINDOW = f"""(name) => {{ const plot = ({_PLOT})(name)
    return [plot.x_range.start, plot.x_range.end, plot.y_range.start, plot.y_range.end] }}"""
_SCREEN = f"""([name, x, y]) => {{
    const view = Bokeh.index.find_one(({_PLOT})(name)), box = view.el.getBoundingClientRect()
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)] }}"""
# As one text, since Playwright would take seconds to pass an image number by number. NaN becomes None.
_DATA = f"""([name, column]) => JSON.stringify(Array.from(({_PLOT})(name).data_source.data[column],
    (value) => value?.length && typeof value != "string" ? Array.from(value) : value))"""
# The page writes its own address once it shows the view. One that it still means to write must not pass for that.
_FOLLOW = """async (address) => {
    await new Promise((resolve) => setTimeout(resolve, 400))
    localStorage.clear()
    history.replaceState(null, "", `${location.pathname}${address}#utm_followed=1`)
    dispatchEvent(new Event("hashchange")) }"""
_ROWS = """(rows) => rows.map((row) =>
    [row.cells[0].textContent, getComputedStyle(row.querySelector("i")).backgroundColor])"""


class Dashboard:
    def __init__(self, browser, url, size=(1440, 900), **options):
        self.context = browser.new_context(viewport={"width": size[0], "height": size[1]}, **options)
        self.page = self.context.new_page()
        self.page.set_default_timeout(TIMEOUT)
        expect.set_options(timeout=TIMEOUT)
        self.errors, self.requests = [], []
        self.page.on("pageerror", lambda error: self.errors.append(error.stack or str(error)))
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)
        expect(self.control("Model")).to_be_attached()

    def follow(self, address=""):
        """Close whatever is open and show another address, as a link within the page does, without loading it anew."""
        while self.page.locator("details.menu[open], .dialog").count():
            self.page.keyboard.press("Escape")
            self.page.wait_for_timeout(200)
        if self.page.locator(".app.editing").count():
            self.button("Close the editor").click()
        self.page.mouse.move(0, 0)
        self.page.evaluate(_FOLLOW, address)
        self.page.wait_for_function("!location.hash.includes('utm_followed')")
        return self

    def control(self, label):
        return self.page.get_by_label(label, exact=True)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def pane(self, name):
        return self.page.locator(f"section.pane.{name}")

    def legend(self, name):
        return self.pane(name).locator(".legend")

    def finished(self, *panes):
        for name in panes:
            expect(self.pane(name)).to_have_attribute("data-state", "ready")

    def type(self, label, text):
        self.control(label).fill(text)
        self.control(label).press("Enter")

    def link_holds(self, text):
        self.page.wait_for_function("(text) => decodeURIComponent(location.href).includes(text)", arg=text)
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).query))

    def window(self, pane):
        return self.page.evaluate(_WINDOW, pane)

    def data(self, pane, layer, column):
        return json.loads(self.page.evaluate(_DATA, [f"{pane} {layer}", column]))

    def screen_point(self, pane, x, y):
        return self.page.evaluate(_SCREEN, [pane, x, y])

    def click(self, pane, x, y):
        self.page.mouse.click(*self.screen_point(pane, x, y))

    def drag(self, pane, start, end):
        self.page.mouse.move(*self.screen_point(pane, *start))
        self.page.mouse.down()
        self.page.wait_for_timeout(400)  # people hesitate
        self.page.mouse.move(*self.screen_point(pane, *end), steps=5)
        self.page.mouse.up()

    def touch(self, *paths):
        """Fingers that each move in a straight line between two points of the screen."""
        device = self.context.new_cdp_session(self.page)
        for step, share in enumerate(np.linspace(0, 1, 8)):
            places = [np.add(start, share * np.subtract(end, start)) for start, end in paths]
            fingers = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(places)]
            device.send(
                "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": fingers}
            )
        device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def tab(self, name):
        return self.page.get_by_role("tab", name=name, exact=True)

    def pixels(self, pane):
        """What the screen shows of a plot, as (row, column, RGB)."""
        self.page.mouse.move(0, 0)
        shot = self.page.screenshot(clip=self.page.locator(f"[data-plot={pane}]").bounding_box())
        return np.array(Image.open(io.BytesIO(shot)).convert("RGB")).astype(int)

    def colour_at(self, pane, x, y):
        box, (across, down) = self.page.locator(f"[data-plot={pane}]").bounding_box(), self.screen_point(pane, x, y)
        return tuple(self.pixels(pane)[int(down - box["y"]), int(across - box["x"])].tolist())

    def colours(self):
        """The colour of each row of the table of attractors, by its name."""
        listed = self.pane("table").locator("tbody tr").evaluate_all(_ROWS)
        return {name: tuple(map(int, colour[4:-1].split(","))) for name, colour in listed}

    def shows(self, pane, colour):
        return int((np.abs(self.pixels(pane) - colour).max(axis=2) < 24).sum())

    def eventually(self, condition):
        """The browser paints a moment after the page says that a picture is there."""
        for _ in range(TIMEOUT // 400):
            if condition():
                return True
            self.page.wait_for_timeout(200)
        return False

    def download(self, menu, kind):
        self.control(f"Download: {menu}").click()
        with self.page.expect_download() as pending:
            self.button(kind).click()
        return pending.value.suggested_filename, pending.value.path()
