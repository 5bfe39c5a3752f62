"""Worker processes, and the processes that compile at a first start."""

import multiprocessing
import os
import queue
import re
import signal
import threading

import numpy as np
import psutil
import pytest
from epiphase import compute
from epiphase.app import dashboard
from epiphase.app.hosting import first_start
from epiphase.app.page import live_pane, page
from epiphase.app.pictures.shared import SWEEPS, census_recipe
from epiphase.compute.common.results import Stage
from epiphase.compute.jobs.recipe import Recipe
from epiphase.compute.jobs.scheduler import Owner
from epiphase.compute.jobs.service import JOBS, Jobs
from epiphase.compute.jobs.workers import Workers, default_worker_count
from epiphase.models import ModelError, load_model
from hosting.visiting import client, eventually, play
from support import running_server

STAGES = """
import os, time
from pathlib import Path
from epiphase.compute.common.execution import get_threads, pause
from epiphase.compute.common.results import Stage
from epiphase.models import ModelError

def where(*args):
    yield Stage((os.getpid(), get_threads()))

def refused():
    raise ModelError("No.", line=3)
    yield

def until_stopped(marker, server, *args):
    try:
        while os.getpid() != server:
            yield Stage((os.getpid(), get_threads()), 0.5)
            time.sleep(0.02)
        yield Stage((server, 0))
    finally:
        Path(marker).touch()
"""


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stages")
    (folder / "some_stages.py").write_text(STAGES)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield __import__("some_stages")


@pytest.fixture(scope="module")
def jobs(stages):
    threads, jobs = compute.get_threads(), Jobs()
    compute.set_threads(4)
    jobs.workers = Workers(2, os.getpid)
    try:
        eventually(lambda: len(jobs.workers.ready) == 2, 180)
        yield jobs
    finally:
        jobs.workers.close()
        compute.set_threads(threads)


def test_the_number_of_workers_follows_the_threads():
    assert list(map(default_worker_count, (1, 2, 8, 32, 1024))) == [0, 2, 3, 11, 32]


def test_a_worker_gives_the_same_result_and_the_same_error(jobs, stages):
    model = load_model("siv-treatment")
    (census, _), expected = jobs.result(census_recipe(model, 1)), compute.attractors(model)
    assert [each.state for each in census] == [each.state for each in expected] and len(census) > 0
    assert jobs.result(Recipe(stages.where))[0] in jobs.workers.ready
    with pytest.raises(ModelError, match="Line 3: No"):
        jobs.result(Recipe(stages.refused))


def test_what_cannot_be_sent_runs_in_the_server(jobs):
    def local():
        yield Stage(os.getpid())

    assert jobs.result(Recipe(local)) == os.getpid()


def test_busy_workers_share_the_threads_and_a_withdrawn_job_stops(jobs, stages, tmp_path):
    news, model = queue.Queue(), load_model("influenza")
    home = jobs.result(Recipe(stages.where, model, 1))
    recipe = Recipe(stages.until_stopped, str(tmp_path / "stopped"), os.getpid(), durable=True)
    withdraw = jobs.submit(recipe, Owner(), news.put)
    busy, threads = news.get(timeout=60).result
    assert threads == home[1] == 4
    (other,) = set(jobs.workers.ready) - {busy}
    assert jobs.result(Recipe(stages.where, model.with_params(r0=1.01))) == (other, 2)
    assert jobs.result(Recipe(stages.where, model, 2))[0] == home[0]
    assert not (tmp_path / "stopped").exists()
    withdraw()
    eventually((tmp_path / "stopped").exists)


def test_a_diagram_does_not_queue_behind_the_census_of_its_model(jobs, stages, tmp_path):
    news, model = queue.Queue(), load_model("sir-logistic")
    recipe = Recipe(stages.until_stopped, str(tmp_path / "stopped"), os.getpid(), model, durable=True)
    withdraw = jobs.submit(recipe, Owner(), news.put)
    busy, _ = news.get(timeout=60).result
    assert jobs.result(Recipe(stages.where, model, 1))[0] == busy
    assert jobs.result(Recipe(stages.where, model, 2, family=SWEEPS))[0] != busy
    withdraw()
    eventually((tmp_path / "stopped").exists)


def test_the_server_finishes_the_job_of_a_worker_that_dies(jobs, stages, tmp_path, caplog):
    stream = jobs.stream(Recipe(stages.until_stopped, str(tmp_path / "stopped"), os.getpid()))
    pid, _ = next(stream).result
    os.kill(pid, signal.SIGKILL)
    assert list(stream)[-1] == Stage((os.getpid(), 0))
    assert f"{pid} ended" in caplog.text
    eventually(lambda: len(jobs.workers.ready) == 2, 180)


def test_a_page_is_computed_by_workers_that_end_with_their_server():
    async def scenario():
        visitor = await client.Visitor.open(server.url)
        await visitor.settle()
        visitor.move("beta", 0.61)
        await visitor.settle()
        await visitor.close()
        return visitor

    with running_server("siv-treatment", "--threads", 2, "--workers", 1, "--log-level", "debug") as server:
        worker = psutil.Process(int(eventually(lambda: re.search(r"process (\d+) is ready", server.log), 300)[1]))
        before = worker.cpu_times().user
        visitor = play(scenario())
        assert len(visitor.overviews) == 1 and not visitor.errors and worker.cpu_times().user > before + 0.05
        assert not re.search("Traceback|ERROR|WARNING", server.log)
        server.process.kill()
        eventually(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_the_list_of_signatures_is_current():
    listed = first_start.SIGNATURES.read_text()
    assert listed.count("\n") > 10
    assert first_start.current_signatures() == listed, "Run `make signatures`."
    assert first_start.FirstCompilation(load_model("influenza")).missing == []


def test_listed_functions_are_compiled_and_outdated_entries_do_no_harm(monkeypatch, tmp_path):
    source = "from epiphase.compute.kernels.jit import jit\n@jit\ndef total(values):\n    return values[0] + 1\n"
    (tmp_path / "listed.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    array = '{"array": "float64", "ndim": 1, "layout": "C", "readonly": false}'
    entries = f'["listed:total", [{array}]], ["listed:total", ["float64"]], ["listed:total", []], ["listed:gone", []]'
    (tmp_path / "signatures.json").write_text(f'{{"map": [{entries}]}}')
    monkeypatch.setattr(first_start, "SIGNATURES", tmp_path / "signatures.json")
    monkeypatch.setattr(compute, "get_threads", lambda: 2)
    spawn = multiprocessing.get_context("spawn")  # as on macOS and Windows; this process has threads
    monkeypatch.setattr(multiprocessing, "get_context", lambda method: spawn)
    compilation = first_start.FirstCompilation(load_model("influenza"))
    eventually(lambda: compilation.done == 3, 180)
    compilation.finish()
    total = __import__("listed").total
    assert total(np.ones(1)) == 2 and total.stats.cache_hits and not total.stats.cache_misses


def test_a_page_says_what_it_waits_for_and_its_link_is_read_off_the_event_loop(monkeypatch):
    from epiphase.app import state

    readers, said, read = [], [], state.read_link
    monkeypatch.setattr(state, "read_link", lambda *args: readers.append(threading.current_thread()) or read(*args))
    show = client.Visitor._show
    monkeypatch.setattr(client.Visitor, "_show", lambda self, message: said.append(str(message)) or show(self, message))
    monkeypatch.setattr(JOBS, "waiting_for", "Compiling the test.")

    async def scenario():
        visitor = await client.Visitor.open(shown.url, "?p.beta=0.6123")
        await visitor.until(lambda: "Compiling the test." in "".join(said))
        assert not visitor.has_overview and "p.beta=0.6123" in visitor.address
        JOBS.waiting_for = ""
        await visitor.until(lambda: visitor.has_overview)
        await visitor.close()

    with dashboard("siv-treatment") as shown:
        play(scenario())
    assert [thread.name.startswith("epiphase-reader") for thread in readers] == [True]


def test_in_a_crowd_a_move_is_still_finished_with_its_overlays(monkeypatch):
    asked, submit = [], JOBS.submit
    monkeypatch.setattr(Jobs, "is_crowded", True)
    for module in (live_pane, page):
        monkeypatch.setattr(module, "REST_SECONDS", 0.4)
    monkeypatch.setattr(JOBS, "submit", lambda recipe, *rest: asked.append(recipe.name) or submit(recipe, *rest))

    async def scenario():
        visitor = await client.Visitor.open(shown.url)
        await visitor.settle()
        asked.clear()
        visitor.move("beta", 0.6234)
        await visitor.settle()
        await visitor.close()
        return visitor

    with dashboard("siv-treatment") as shown:
        visitor = play(scenario())
    assert len(visitor.overviews) == 1 and not visitor.errors
    assert asked.index("fan") > max(asked.index("basin_picture"), asked.index("attractor_table"))
    assert asked[-1] == "boundaries"
