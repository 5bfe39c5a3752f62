import gc
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from epiphase.app import dashboard
from epiphase.app.hosting.listening import listen
from epiphase.app.hosting.settings import Settings
from epiphase.app.page.page import Page
from epiphase.compute.jobs.service import JOBS
from epiphase.models import ModelError, load_model
from hosting.visiting import ask, client, eventually, play, tab


def alive(kind):
    gc.collect()
    return sum(type(item) is kind for item in gc.get_objects())


def test_a_closed_tab_cancels_its_work_and_frees_its_page():
    from bokeh.document import Document
    from bokeh.models import Plot

    async def visit():
        visitor = await client.Visitor.open(shown.url, "?effort=64")
        await visitor.until(lambda: visitor.images["portrait"] > 0)
        assert len(JOBS) > 0
        assert alive(Page) == before[0] + 1
        await visitor.close()

    kinds = (Page, Document, Plot)
    with dashboard("seirs-seasonal") as shown:
        before = list(map(alive, kinds))
        play(visit())
        eventually(lambda: len(JOBS) == 0)
        eventually(lambda: all(alive(kind) <= count for kind, count in zip(kinds, before, strict=True)))


def test_a_file_opens_on_its_preset_inside_a_running_event_loop(tmp_path):
    model = load_model("influenza")
    (tmp_path / "mine.toml").write_text(model.text)
    preset = next(iter(model.presets))

    async def cell():
        with dashboard(tmp_path / "mine.toml", preset=preset) as shown:
            home, query = shown.url.split("?")
            visitor = await client.Visitor.open(home, "?" + query)
            await visitor.until(lambda: bool(visitor.address))
            await visitor.close()
            return visitor.address

    assert f"model=mine&preset={preset}" in play(cell())


def test_stopping_frees_the_port_and_leaves_another_dashboard_alone():
    with dashboard() as first, dashboard() as second:
        first.stop()
        assert "stopped" in first._repr_html_()
        assert ask(second.url + "health").status == 200
        (socket,) = listen(Settings(port=urlsplit(first.url).port))
        socket.close()


def test_bad_arguments_are_explained():
    with pytest.raises(ModelError, match="influenza"):
        dashboard("influenze")
    with pytest.raises(ModelError, match="preset"):
        dashboard("influenza", preset="none")


def test_importing_the_package_does_not_load_panel(tmp_path):
    code = "import sys, epiphase.app; print(sorted({'panel', 'bokeh', 'numba'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "[]\n"


def test_a_model_shows_inline_with_its_values(chromium):
    with dashboard(load_model("influenza").with_params(r0=1.234)) as shown, tab(chromium, shown.url) as page:
        page.goto(shown.url + "health")  # any page on loopback can stand for the notebook's
        page.evaluate("html => document.body.innerHTML = html", shown._repr_html_())
        frame = page.frame_locator("iframe")
        frame.locator("section.pane.portrait[data-state=ready]").wait_for()
        assert "1.234" in [box.input_value() for box in frame.locator("aside input[type=text]").all()]
