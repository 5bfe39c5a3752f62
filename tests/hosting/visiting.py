"""Ways to reach a server in these tests: plain requests, the load benchmark's light visitor, and a browser."""

import asyncio
import http.client
import importlib.util
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

from epiphase.compute.kernels.store import cache_folder
from support import ROOT, RunningServer

_spec = importlib.util.spec_from_file_location("load_client", ROOT / "benchmarks" / "load_client.py")
client = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(client)


def ask(url, form=None, **headers):
    """The response, with its `text`. Redirects are not followed."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    headers |= {"Content-Type": "application/x-www-form-urlencoded"} if form else {}
    target = parts.path + f"?{parts.query}" * bool(parts.query)
    connection.request("POST" if form else "GET", target, form and urlencode(form), headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def play(scenario):
    """Run a coroutine on a thread of its own, since Playwright may hold this thread's event loop."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, asyncio.wait_for(scenario, 300)).result()


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)
    return result


def cache_with_kernels(folder):
    """A cache folder with no results, which shares the compiled kernels."""
    (cache_folder() / "kernels").mkdir(parents=True, exist_ok=True)
    (folder / "kernels").symlink_to(cache_folder() / "kernels", target_is_directory=True)
    return folder


@contextmanager
def started(command, log_path, **options):
    """A server from any command."""
    with log_path.open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, **options)
    try:
        eventually(lambda: process.poll() is not None or "Epiphase is at" in log_path.read_text(), 180)
        assert process.poll() is None, log_path.read_text()
        yield RunningServer(re.search(r"Epiphase is at (\S+)", log_path.read_text())[1], process, log_path)
    finally:
        process.terminate()
        process.wait(30)


@contextmanager
def tab(browser, home, width=1440, height=900):
    """A page, which must meet no error and ask for nothing outside `home`."""
    context, faults = browser.new_context(viewport={"width": width, "height": height}), []
    page = context.new_page()
    page.set_default_timeout(180_000)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url.startswith((home, "blob:", "data:")) or faults.append(request.url))
    page.on("response", lambda response: response.status == 404 and faults.append(response.url))
    try:
        yield page
    finally:
        context.close()
    assert not faults


_IMAGE = """name => Bokeh.documents[0].get_model_by_name(`${name} image`).data_source.data.image[0] ?? []"""
_SUM = f"name => ({_IMAGE})(name).reduce((sum, value, k) => (sum + value * (k % 997)) % 1e9, 0)"


def drawn(page, pane="diagram"):
    """Wait until every pane is complete, and give a checksum of one pane's image."""
    for name in ("diagram", "portrait", "basins", "table"):
        page.locator(f"section.pane.{name}[data-state=ready]").wait_for()
    return page.evaluate(_SUM, pane)


def check_redraws(page):
    """The open page of sir-logistic has a diagram, and draws another for another transmission rate."""
    before = drawn(page)
    assert before > 0
    page.locator("input[type=range]").nth(1).press("PageDown")
    page.wait_for_function(f"before => ({_SUM})('diagram') != before", arg=before)
    assert drawn(page) not in (0, before)
