"""Where the server does Bokeh's work itself, the outcome is Bokeh's."""

import asyncio
import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from bokeh import models
from bokeh.core.properties import validate
from bokeh.core.property.bases import validation_on
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.document import Document
from bokeh.plotting import figure
from epiphase.app import dashboard
from epiphase.app.hosting import bokeh_hooks, site, websocket
from epiphase.app.hosting.bokeh_hooks import remember_defaults
from epiphase.app.page import shell
from hosting.visiting import client, play


@pytest.mark.parametrize("known", [True, False])
def test_a_page_works_with_the_hooks_and_without(monkeypatch, known):
    """If this fails where `known`, the libraries have changed: the server works, but more slowly."""
    outcomes = {}

    def watch(module, name):
        hook = getattr(bokeh_hooks, name)
        monkeypatch.setattr(module, name, lambda *args: outcomes.setdefault(name, hook(*args)))

    async def discard(server):
        outcomes["discard_sessions"] = await bokeh_hooks.discard_sessions(server)

    async def ping(socket):
        """Only the server's own thread may write to its sockets."""
        socket._ping()

    def note_and_open(socket):
        running.append((socket, asyncio.get_running_loop()))
        return opened(socket)

    async def scenario():
        visitor = await client.Visitor.open(shown.url)
        await visitor.settle()
        socket, loop = running[0]
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(ping(socket), loop))
        await visitor.close()
        return visitor.images

    running, opened = [], websocket.PageSocket.open
    monkeypatch.setattr(websocket.PageSocket, "open", note_and_open)
    monkeypatch.setattr(site, "discard_sessions", discard)
    watch(site, "send_in_batches")
    watch(websocket, "bytes_on_wire")
    watch(shell, "skip_busy_indicator")
    watch(shell, "send_in_turn")
    if not known:
        assert bokeh_hooks.validate_by_thread()  # it is decided once for the process
        monkeypatch.setattr("panel.__version__", "2.0.0")
        monkeypatch.setattr("bokeh.__version__", "4.0.0")
        assert not remember_defaults.__wrapped__()
    with dashboard("siv-treatment") as shown:
        images = play(scenario())
    assert images["diagram"] > 0 and images["basins"] > 0
    assert outcomes["send_in_batches"] == outcomes["skip_busy_indicator"] == outcomes["send_in_turn"] == known
    assert outcomes["discard_sessions"] and outcomes["bytes_on_wire"] > 10_000


def test_a_thread_that_skips_validation_leaves_it_on_for_the_others():
    """As when HoloViews is imported while a page draws, and the drawing ends first."""

    with ThreadPoolExecutor(1) as other:
        with bokeh_hooks.without_validation():
            assert not validation_on() and other.submit(lambda: bool(validation_on())).result()
            skipping = other.submit(validate, False).result()
        assert validation_on()
        other.submit(skipping.__exit__, None, None, None).result()
    assert validation_on()


def written_page(theme):
    """A document's JSON, with its models numbered in order of appearance."""
    document, plot = Document(), figure(tools="box_zoom,hover", width=321)
    document.theme = theme
    plot.line([0, 1], [2, 3], line_width=4)
    document.add_root(plot)
    text, numbers = json.dumps(document.to_json(deferred=False), default=str), {}
    read = [plot.background_fill_color, plot.height, plot.xaxis[0].axis_line_color]
    return re.sub(r'"p\d+"', lambda found: str(numbers.setdefault(found[0], len(numbers))), text), read


def test_remembered_defaults_change_no_page(monkeypatch):
    themes = (None, "dark_minimal", None)
    plain = [written_page(theme) for theme in themes]
    assert plain[0] != plain[1]
    for name in ("_get_default", "has_unstable_default"):
        monkeypatch.setattr(PropertyDescriptor, name, getattr(PropertyDescriptor, name))  # to be put back
    assert remember_defaults.__wrapped__()
    assert [written_page(theme) for theme in themes] == plain
    one, other = models.Plot(), models.Plot()
    one.tags.append("mine")
    assert (one.tags, other.tags) == (["mine"], [])
    assert one.x_range is one.x_range is not other.x_range
