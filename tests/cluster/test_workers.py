"""A real scheduler and real worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from epiphase import compute
from epiphase.app.pictures.shared import axes_of, basins_recipe, plane_recipe
from epiphase.compute.analyses.plane import PlaneTask
from epiphase.compute.common.arguments import Axis
from epiphase.compute.common.results import finished
from epiphase.compute.jobs.scheduler import Owner
from epiphase.compute.jobs.service import Jobs
from epiphase.compute.sweeps import cluster as tiling
from epiphase.compute.sweeps import live
from epiphase.models import ModelError, load_model
from epiphase.models.presentation.panes import MEASURES
from hosting import visiting
from support import running_server

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
FLU = load_model("influenza")
PLANE = (("r0", 0.8, 3), ("c2", 0.5, 0.9))  # its upper edge is beyond the model's limits
SEIRS = load_model("seirs-seasonal").with_params(beta1=0.28)


def until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline, "The processes never reached the awaited state."
        time.sleep(0.02)
    return found


class Entry(NamedTuple):
    pid: int
    threads: int
    top: int
    left: int


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}

    def spawn(self, *args):
        env = {**os.environ, "GATE": str(self.folder), "EPIPHASE_THREADS": "4", "DASK_TEMPORARY_DIRECTORY": "."}
        with (self.folder / "output").open("a") as log:
            process = subprocess.Popen([sys.executable, "-m", *args], cwd=self.folder, env=env, stdout=log, stderr=log)
        self.processes[process.pid] = process
        return process

    def start(self):
        def address():
            with suppress(FileNotFoundError, ValueError):
                return json.loads((self.folder / "address").read_text())["address"]

        self.scheduler = self.spawn("dask", "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "address")
        self.address = until(address)

    def add_worker(self):
        options = ["--nthreads", "1", "--no-nanny", "--preload", str(Path(__file__).with_name("gate.py"))]
        self.spawn("dask", "worker", self.address, *LOOPBACK, *options)

    def kill(self, pid):
        self.processes[pid].kill()
        self.processes.pop(pid).wait()

    def permit(self, count):
        for k in range(count):
            (self.folder / f"permit-{k}").touch()

    def take_log(self):
        with (self.folder / "log").open("a+") as log:
            log.seek(0)
            entries = [Entry(*map(int, line.split())) for line in log]
            log.truncate(0)
        return entries


@contextmanager
def running(folder):
    cluster = Cluster(folder)
    try:
        cluster.start()
        yield cluster
    finally:
        for pid in list(cluster.processes):
            cluster.kill(pid)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=180)
        cluster.take_log()
        yield client


def test_the_cluster_listens_on_loopback_alone(cluster, client):
    sockets = [each for pid in cluster.processes for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize("measure", MEASURES)
def test_every_measure_equals_the_local_one(cluster, client, measure):
    shape = (13, 21) if measure in ("attractors", "periodic_share") else (37, 67)
    remote = compute.parameter_plane(FLU, *PLANE, shape, measure, client)
    xr.testing.assert_identical(remote, compute.parameter_plane(FLU, *PLANE, shape, measure))
    assert remote.isnull().any() and len(np.unique(remote.values[remote.notnull().values])) > 1
    log = cluster.take_log()
    assert len(log) > 1 and {entry.pid for entry in log} <= cluster.processes.keys()
    assert {entry.threads for entry in log} == {1}  # although each worker was allowed four


@pytest.mark.parametrize(
    ("shape", "measure", "settings"),
    [((11, 13), "lyapunov", {"transient": 10, "duration": 20}), ((7, 5), "periodic_share", {"starts": 8})],
)
def test_a_forced_flow_equals_the_local_one(cluster, client, shape, measure, settings):
    axes = ("omega", 3, 18), ("beta0", 100, 600)
    remote = compute.parameter_plane(SEIRS, *axes, shape, measure, client, **settings)
    xr.testing.assert_identical(remote, compute.parameter_plane(SEIRS, *axes, shape, measure, **settings))
    assert len(cluster.take_log()) > 1 and remote.std() > 0


@pytest.mark.parametrize(("name", "shape"), [("influenza", (101, 123)), ("seirs-seasonal", (19, 23))])
def test_basins_equal_the_local_ones(cluster, client, name, shape):
    remote, local = (compute.basins(load_model(name), shape=shape, client=where) for where in (client, None))
    xr.testing.assert_identical(remote.labels, local.labels)
    assert [a.mean for a in remote.attractors] == [a.mean for a in local.attractors]
    assert len(cluster.take_log()) > 1 and {0, 1} <= remote.shares.keys()


def test_the_scheduler_holds_only_a_few_tiles(client, monkeypatch):
    task = PlaneTask.prepare(FLU, *PLANE, (10, 10), "lyapunov")
    submitted, backlog, submit = [], [], client.submit

    def counted(*args, **options):
        submitted.append(args)
        return submit(*args, **options)

    monkeypatch.setattr(client, "submit", counted)
    places = tiling.tiles(task.shape, (1, 2))
    tiling.compute_tiles(task, places, lambda *_: backlog.append(len(submitted) - len(backlog)), client)
    assert len(backlog) == 50 and max(backlog) == 1 + 8  # the task itself, and the tiles in flight
    until(lambda: not client.who_has())


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(tiling, "version", lambda: "0.0.1")
    with pytest.raises(ModelError, match=r"the client 0\.0\.1.*same version"):
        compute.parameter_plane(FLU, *PLANE, (8, 8), client=client)


def test_a_sweep_outlives_a_worker_and_then_its_command(cluster, client, sweep, files, tmp_path):
    store, gate = tmp_path / "plane.zarr", cluster.folder
    args = ["influenza", "-x", "r0=0.8:3", "-y", "c2=0.5:0.9", "--resolution", "200x160", "--transient", "100"]
    args += ["--duration", "200", "-o", str(store), "--scheduler", cluster.address]

    def stored(count):
        return len(list(store.glob("status/c.*"))) == count

    (gate / "shut").touch()
    try:
        cluster.permit(3)
        command = cluster.spawn("epiphase.app", "sweep", *args)
        until(lambda: stored(3))
        victim = until(lambda: next(gate.glob("waiting-*"), None))  # it is in the middle of a tile
        cluster.kill(int(victim.name.removeprefix("waiting-")))
        cluster.add_worker()
        cluster.permit(4)
        until(lambda: stored(7))
        assert command.poll() is None
        cluster.kill(command.pid)
    finally:
        (gate / "shut").unlink()
    before = files(store, "c.*.*")
    height = xr.open_zarr(store).attrs["tile"][0]
    finished = {int(path.name.split(".")[1]) * height for path in before}
    cluster.take_log()

    status, said = sweep(*args)
    assert status == 0 and f"Resuming: {7 * height * 200:,} of 32,000" in said
    assert len(finished) == 7 and before.items() <= files(store).items()
    assert {entry.top for entry in cluster.take_log()} == set(range(0, 160, height)) - finished
    expected = compute.parameter_plane(FLU, *PLANE, (160, 200), transient=100, duration=200)
    np.testing.assert_array_equal(xr.open_zarr(store)["lyapunov"], expected)
    np.testing.assert_array_equal(xr.open_zarr(store)["status"], expected["status"])


def test_losing_the_scheduler_is_explained(sweep, tmp_path):
    with ThreadPoolExecutor(1) as thread, running(tmp_path) as empty:
        args = ["influenza", "--pane", "plane", "-o", tmp_path / "store", "--scheduler", empty.address]
        outcome = thread.submit(sweep, *args)
        with Client(empty.address, set_as_default=False) as watcher:
            until(lambda: watcher.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 1 + 8)
        empty.kill(empty.scheduler.pid)
        status, said = outcome.result(180)
    assert status == 2 and "Waiting for workers" in said and "scheduler was lost" in said


def test_an_unreachable_scheduler_is_explained(sweep, tmp_path):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, said = sweep("influenza", "-o", tmp_path / "store", "--scheduler", address)
    assert status == 2 and f"Cannot reach a Dask scheduler at {address}" in said
    assert not (tmp_path / "store").exists()


def test_what_is_no_working_client_is_explained(client):
    with pytest.raises(ModelError, match=r"must be a dask\.distributed\.Client, not str"):
        compute.basins(FLU, shape=(8, 8), client="a cluster")
    client.close()
    with pytest.raises(ModelError, match="client is closed"):
        compute.parameter_plane(FLU, *PLANE, (8, 8), client=client)


def test_dask_is_optional(sweep, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ModelError, match=r"epiphase\[cluster\]"):
        compute.parameter_plane(FLU, *PLANE, (8, 8), client=object())
    assert sweep("influenza", "--resolution", "8", "-o", tmp_path / "store")[0] == 0


@pytest.mark.parametrize("shape", [(1, 1), (7, 100_000), (100_000, 3), (1000, 1000), (10_000, 10_000)])
@pytest.mark.parametrize("measure", ["lyapunov", "periodic_share"])
def test_tiles_cover_any_image_in_bounded_number(shape, measure):
    for task in (
        PlaneTask.prepare(FLU, *PLANE, shape, measure),
        PlaneTask.prepare(SEIRS, ("omega", 3, 18), ("beta0", 100, 600), shape, measure, starts=100),
    ):
        places = tiling.tiles(shape, tiling.tile_shape(task))
        assert sum((up.stop - up.start) * (across.stop - across.start) for up, across in places) == np.prod(shape)
        assert len(places) <= 40_000


@contextmanager
def serving_from(address):
    """As `epiphase serve --scheduler` sets a process up."""
    connection = live.Cluster(address)
    live.use_cluster(connection)
    try:
        until(lambda: connection.is_up)
        yield connection
    finally:
        live.use_cluster(None)
        connection.close()


def page_plane(shape):
    return plane_recipe(FLU, Axis(*PLANE[0]), Axis(*PLANE[1]), shape[::-1], "lyapunov", 1)


def cell_tasks(client, states):
    def count(dask_scheduler):
        return sum("cells_on_worker" in str(key) and task.state in states for key, task in dask_scheduler.tasks.items())

    return client.run_on_scheduler(count)


def test_a_pages_images_come_from_the_workers_and_are_cancelled_with_its_view(cluster, client, monkeypatch):
    plane, basins = compute.parameter_plane(FLU, *PLANE, (20, 30)), compute.basins(FLU, shape=(20, 30))
    window = axes_of(FLU, FLU.view.basins)
    with serving_from(cluster.address), monkeypatch.context() as remote:
        remote.setattr(live, "compute_cells", None)  # which would compute locally
        np.testing.assert_array_equal(Jobs().result(page_plane((20, 30))), plane)
        np.testing.assert_array_equal(Jobs().result(basins_recipe(FLU, *window, (30, 20), 1)).labels, basins.labels)
        jobs = Jobs()
        withdraw = jobs.submit(page_plane((2000, 2000)), Owner(), lambda _: None)
        until(lambda: cell_tasks(client, ("processing",)))
        withdraw()
        until(lambda: not cell_tasks(client, ("processing", "waiting", "queued", "memory")))
        time.sleep(0.5)
        assert not cell_tasks(client, ("processing", "waiting", "queued", "memory"))


def test_a_server_whose_cluster_goes_away_says_so_and_computes_locally(tmp_path, caplog):
    shape = (100, 160)
    with running(tmp_path) as own:
        own.add_worker()
        with serving_from(own.address) as connection:
            caplog.clear()  # it had no workers at first
            stages = live.image_stages(PlaneTask.prepare(FLU, *PLANE, shape, "lyapunov"))
            assert next(stages).done < 1 and "not available" not in caplog.text
            own.kill(own.scheduler.pid)
            np.testing.assert_array_equal(finished(stages), compute.parameter_plane(FLU, *PLANE, shape))
            until(lambda: "computes locally" in caplog.text)
            assert not connection.is_up


def test_the_scheduler_flag_sends_a_pages_basins_to_the_workers(cluster, client):
    async def scenario():
        visitor = await visiting.client.Visitor.open(server.url)
        await visitor.settle()
        await visitor.close()
        return visitor

    def finished_tiles(dask_scheduler):
        prefixes = dask_scheduler.task_prefixes.items()
        return sum(prefix.state_counts["memory"] for name, prefix in prefixes if "cells_on_worker" in name)

    before = client.run_on_scheduler(finished_tiles)
    with running_server("siv-treatment", "--scheduler", cluster.address, "--workers", 0) as server:
        until(lambda: "Warmed up" in server.log and cluster.address in server.log)
        visitor = visiting.play(scenario())
    assert visitor.images["basins"] and not visitor.errors
    assert client.run_on_scheduler(finished_tiles) > before
