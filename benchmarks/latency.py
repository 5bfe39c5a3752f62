"""From a slider to the first new picture in Chromium, against a Panel page that sends a ready-made image."""

import shutil
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from epiphase.models import load_model
from playwright.sync_api import sync_playwright

from .timing import Row, duration, within

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from dashboard import Dashboard
from support import CHROMIUM_FLAGS, PAPERS, free_port, running_server

MOVES = 11
# Each time runs to the second animation frame after the data arrives, by when Bokeh has painted it. A portrait of fixed
# points is all marks, so its image stays as it was whenever the census overtakes the first look.
TIMED = """async (move) => {
    const doc = Bokeh.documents[0]
    const painted = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))
    const arrival = (name) => new Promise((done, fail) => {
        const layers = name == "portrait image" ? [name, "portrait marks"] : [name]
        const changes = layers.map((layer) => doc.get_model_by_name(layer)?.data_source.properties.data.change)
        const slot = () => { setTimeout(() => changes.forEach((change) => change?.disconnect(slot))); done() }
        changes.forEach((change) => change?.connect(slot))
        setTimeout(() => fail(new Error(`No new ${name} came.`)), 30000)
    }).then(painted).then(() => (performance.now() - began) / 1000)
    const times = Promise.all(move.watched.map(arrival)), began = performance.now()
    if (move.slider) {
        if (move.exact) move.slider.step = "any"
        move.slider.value = move.value
        move.slider.dispatchEvent(new Event("input", {bubbles: true}))
    } else [...doc.all_models].find((model) => model.type.endsWith("Slider")).value = move.value
    return await times
}"""


def ready_made(browser, size: tuple[int, int]) -> float:
    port = free_port()
    process = subprocess.Popen(
        [sys.executable, Path(__file__).with_name("ready_image.py"), *map(str, (port, *size))],
        stdout=subprocess.DEVNULL,
    )
    try:
        for _ in range(300):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        page.locator(".noUi-handle").wait_for()
        times = []
        for value in range(1, 2 * MOVES):
            time.sleep(0.4)
            times += page.evaluate(TIMED, {"watched": ["portrait image"], "value": value})
        page.close()
        return statistics.median(times)
    finally:
        process.terminate()


def moves(page: Dashboard, parameter: str, values: np.ndarray) -> np.ndarray:
    """Median times to the first new portrait and the first new basins."""
    times = []
    for value in values:
        if page.control("Model").input_value() != "seirs-seasonal":
            page.finished("portrait", "basins", "diagram")
        time.sleep(0.6)
        move = {
            "watched": ["portrait image", "basins image"],
            "slider": page.control(parameter).element_handle(),
            "value": value,
        }
        times.append(page.page.evaluate(TIMED, move))
    return np.median(times, axis=0)


def run() -> Iterator[Row]:
    with running_server() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        baseline = None
        for name in PAPERS:
            model, page = load_model(name), Dashboard(browser, f"{server.url}?model={name}")
            page.finished("portrait", "basins", "diagram")
            size = page.page.evaluate(
                "Bokeh.documents[0].get_model_by_name('basins image').data_source.data.image[0].shape"
            )
            baseline = baseline or ready_made(browser, size[::-1])
            parameter = model.view.diagram.x
            values = model.params[parameter] - float(page.control(parameter).get_attribute("step")) * np.arange(
                1, MOVES + 1
            )
            first, basins = moves(page, parameter, values)
            yield within(
                f"{name}: slider to first picture, against a ready-made image",
                first,
                baseline,
                8 if model.kind == "flow" else 2,
            )
            yield f"{name}: slider to first basins, census included", duration(basins), "", True
            page.context.close()
