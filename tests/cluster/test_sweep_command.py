"""`epiphase sweep` on local threads, and the store that it writes."""

import itertools
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from epiphase import compute
from epiphase.app.stored import open_sweep
from epiphase.compute.analyses.basins import BasinTask
from epiphase.compute.sweeps import cluster, writer
from epiphase.compute.sweeps import store as storage
from epiphase.models import ModelError, load_model
from support import make_model

FLU = load_model("influenza")
PLANE = ["influenza", "-x", "r0=1:3", "-y", "c2=0.5:0.8", "--resolution", "110x90", "--duration", "200"]
# Sends itself SIGKILL halfway through the file that follows the given number of whole ones.
DYING = """
import itertools, os, signal, sys
from epiphase.app.cli import main
count = itertools.count()
def fsync(file):
    if next(count) == int(sys.argv[1]):
        os.ftruncate(file, os.fstat(file).st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = fsync
main(sys.argv[2:])
"""


def assert_holds_the_plane(store):
    expected = compute.parameter_plane(FLU.view.apply(FLU), ("r0", 1, 3), ("c2", 0.5, 0.8), (90, 110), duration=200)
    xr.testing.assert_identical(xr.open_zarr(store)["lyapunov"].load(), expected)


@pytest.fixture
def computed(monkeypatch):
    """The tiles that are computed."""
    seen, compute_tile = [], cluster.compute_tile
    monkeypatch.setattr(cluster, "compute_tile", lambda task, tile: seen.append(tile) or compute_tile(task, tile))
    return seen


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("threads", [1, 3])
def test_a_plane_equals_the_functions(sweep, tmp_path, threads):
    status, said = sweep(*PLANE, "--threads", threads, "-o", tmp_path / "new" / "plane.zarr")
    assert status == 0 and "9,900/9,900 cells" in said and "left" in said
    assert_holds_the_plane(tmp_path / "new" / "plane.zarr")
    attrs = xr.open_zarr(tmp_path / "new" / "plane.zarr").attrs
    assert (attrs["epiphase_sweep"], attrs["finished"], attrs["model_text"]) == (1, True, FLU.text)


def test_basins_equal_the_functions(sweep, tmp_path):
    options = ["-x", "y=0:1/2", "-y", "x", "--set", "r0=1.21", "--effort", "2", "--resolution", "120x70"]
    assert sweep("influenza", *options, "-o", tmp_path)[0] == 0
    expected = compute.basins(FLU.with_params(r0=1.21), ("y", 0, 0.5), ("x", 0, 1), (70, 120), effort=2)
    stored = xr.open_zarr(tmp_path)
    xr.testing.assert_identical(stored["label"].load(), expected.labels)
    assert [a["mean"] for a in json.loads(stored.attrs["attractors"])] == [a.mean for a in expected.attractors]


def test_a_preset_gives_the_settings_and_options_change_them(sweep, tmp_path):
    options = ["-y", "beta0=100:110", "--resolution", "8", "--starts", "2", "--step", "0.002", "--start", "i=0.01"]
    assert sweep("seirs-seasonal", "fig10", *options, "-o", tmp_path)[0] == 0
    model = load_model("seirs-seasonal")
    model = model.presets["fig10"].view.apply(model).with_step(0.002).with_start(i=0.01)
    axes = ("omega", 0.1 * np.pi, 6 * np.pi), ("beta0", 100, 110)
    expected = compute.parameter_plane(model, *axes, (8, 8), "periodic_share", starts=2)
    xr.testing.assert_identical(xr.open_zarr(tmp_path)["periodic_share"].load(), expected)


def test_the_default_plane_is_the_files_sweep_and_not_the_pages(sweep, tmp_path):
    assert load_model("influenza").view.plane.y == "c1"
    assert sweep("influenza", "--measure", "period", "--resolution", 8, "-o", tmp_path)[0] == 0
    plane = open_sweep(tmp_path).view.plane
    assert (plane.x, plane.x_range, plane.y, plane.y_range) == ("r0", (1, 3), "c2", (0.5, 0.8))


@pytest.mark.parametrize(("preset", "beta"), [("fig3", 1.4), ("fig5", 2.4)])
def test_a_preset_that_shows_a_coefficient_sweeps_the_opening_images(sweep, tmp_path, preset, beta):
    assert sweep("sir-logistic", preset, "--resolution", 8, "-o", tmp_path / "basins")[0] == 0
    assert set(xr.open_zarr(tmp_path / "basins")["label"].dims) == {"S", "I"}
    assert open_sweep(tmp_path / "basins").view.parameters["beta"] == beta
    assert sweep("sir-logistic", preset, "--pane", "plane", "--resolution", 8, "-o", tmp_path / "plane")[0] == 0
    assert set(xr.open_zarr(tmp_path / "plane")["lyapunov"].dims) == {"r", "beta"}


def test_a_model_file_may_name_a_parameter_as_the_measure(sweep, tmp_path):
    model = make_model("map", {"u": 0.3}, {"u": "period*u*(1 - u) + b"}, {"period": (3, 2.5, 3.4), "b": (0, 0, 1e-3)})
    (tmp_path / "own.toml").write_text(model.text)
    assert sweep(tmp_path / "own.toml", "--measure", "period", "--resolution", "8", "-o", tmp_path / "store")[0] == 0
    (tmp_path / "own.toml").unlink()
    stored = xr.open_zarr(tmp_path / "store")
    assert (stored["period_"] == 1 + (stored["period"] > 3)).all()
    assert open_sweep(tmp_path / "store").model.text == model.text


def test_a_kill_in_the_middle_of_a_write_loses_only_that_tile(sweep, files, computed, tmp_path):
    store, whole_files = tmp_path / "store", 7 + 2 * 2 + 1  # the description, two tiles, and the values of a third
    args = [*PLANE, "--threads", "1", "-o", str(store)]
    died = subprocess.run([sys.executable, "-c", DYING, str(whole_files), "sweep", *args], cwd=tmp_path)
    assert died.returncode == -signal.SIGKILL and len(list(store.glob(".*.partial"))) == 1
    partial = xr.open_zarr(store)
    done = (partial["status"] != partial.attrs["pending"]).values
    assert not partial.attrs["finished"] and done.any(axis=1).sum() == done.all(axis=1).sum() == 2 * 18
    assert np.isfinite(partial["lyapunov"].values[done]).all() and np.isnan(partial["lyapunov"]).any()
    with pytest.raises(ModelError, match=r"unfinished, with 2 of 5 tiles.*resume"):
        open_sweep(store)

    before = files(store / "status", "c.*")
    assert sweep(*args)[0] == 0
    assert len(computed) == 3 and not any(done[tile].any() for tile in computed)
    assert before.items() <= files(store).items() and not list(store.glob(".*.partial"))
    assert_holds_the_plane(store)


def test_basins_resume_after_any_write_even_in_their_last_search(monkeypatch, files, tmp_path):
    # The basin of the third point is a strip far outside the states' ranges, which the census and the pilots miss.
    equations = {"u": "where(abs(u - 50) < 2, 25 + u/2, where(u < 0.5, u/2, (1 + u)/2))", "v": "v/2"}
    model = make_model("map", {"u": (0.3, 0, 1), "v": (0.3, 0, 1)}, equations)
    task = BasinTask.prepare(model, ("u", 0, 100), ("v", 0, 1), (6, 40))
    expected = compute.basins(model, ("u", 0, 100), ("v", 0, 1), (6, 40))
    assert (len(task.known), len(expected.attractors)) == (2, 3)
    monkeypatch.setattr(writer, "tile_shape", lambda _: (6, 20))  # the strip lies in both tiles
    put = storage._put
    for last in itertools.count():
        store, count = tmp_path / str(last), itertools.count()

        def failing(*args, count=count, last=last):
            if next(count) >= last:
                raise KeyboardInterrupt
            put(*args)

        monkeypatch.setattr(storage, "_put", failing)
        try:
            writer.write_sweep(task, store)
            break
        except KeyboardInterrupt:
            monkeypatch.setattr(storage, "_put", put)
        kept = len(files(store / "first_pass", "c.*"))
        assert writer.write_sweep(task, store) == 120 * (2 - kept)
        xr.testing.assert_identical(xr.open_zarr(store)["label"].load(), expected.labels)
    assert last == 7 + 2 + 2 + 7


def test_damaged_tiles_are_found_and_only_they_are_computed_again(sweep, computed, tmp_path):
    sweep(*PLANE, "-o", tmp_path)
    computed.clear()
    assert "already finished" in sweep(*PLANE, "-o", tmp_path)[1] and not computed
    cut, flipped = tmp_path / "lyapunov/c.0.0", tmp_path / "lyapunov/c.2.0"
    cut.write_bytes(cut.read_bytes()[:-1])
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 1
    flipped.write_bytes(data)
    (tmp_path / "status/c.3.0").write_bytes(b"")
    shutil.rmtree(tmp_path / "r0")
    assert sweep(*PLANE, "-o", tmp_path)[0] == 0
    assert sorted(tile[0].start // 18 for tile in computed) == [0, 2, 3]
    assert_holds_the_plane(tmp_path)


def test_other_settings_are_refused_and_named(sweep, files, tmp_path):
    store, edited = tmp_path / "store", tmp_path / "edited.toml"
    sweep(*PLANE, "-o", store)
    before = files(store)
    edited.write_text(FLU.text + "\n# edited\n")
    for args, named in [
        ([*PLANE, "--set", "c3=0.1"], "parameter c3 (0.2, now 0.1)"),
        ([*PLANE, "--set", "c0=0.1"], "parameter c0 (its formula, now 0.1)"),
        ([*PLANE, "--start", "x=0.25"], f"start of x ({FLU.start['x']}, now 0.25)"),
        ([*PLANE, "-x", "r0=1:2"], "x axis (r0=1.0:3.0, now r0=1.0:2.0)"),
        ([*PLANE, "--resolution", "90x110"], "resolution (110x90, now 90x110)"),
        ([*PLANE, "--transient", "5", "--effort", "2"], "transient (the default, now 5.0); effort (1, now 2)"),
        ([*PLANE[:-2], "--measure", "peak"], "measure (lyapunov, now peak); duration (200.0, now the default)"),
        (["influenza", "--pane", "basins"], "pane (plane, now basins)"),
        ([edited, *PLANE[1:]], "the model's text (influenza as it was then, now edited)"),
    ]:
        status, said = sweep(*args, "-o", store)
        assert status == 2 and f"other settings: {named}. Repeat" in said
    assert files(store) == before
    assert sweep(*PLANE, "--set", "c3=0.2", "-o", store)[0] == 0  # the file's own value


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_nothing_but_its_own_store_is_written_to(sweep, files, tmp_path):
    (tmp_path / "folder").mkdir()
    for name in ("file", "folder/thesis.tex"):
        (tmp_path / name).write_text("precious")
    xr.Dataset({"lyapunov": ("r0", [1.0])}).to_zarr(tmp_path / "zarr")
    before = files(tmp_path)
    for name in ("file", "folder", "zarr"):
        status, said = sweep(*PLANE, "-o", tmp_path / name)
        assert status == 2 and "is not an Epiphase sweep, so it is left as it is" in said
    assert "Cannot write to" in sweep(*PLANE, "-o", tmp_path / "file" / "below")[1]
    assert files(tmp_path) == before


def test_a_store_has_one_writer(sweep, tmp_path):
    with storage.claimed(tmp_path):
        assert "Another sweep is writing" in sweep(*PLANE, "-o", tmp_path)[1]
    assert sweep(*PLANE, "-o", tmp_path)[0] == 0


def test_a_full_disk_keeps_the_finished_tiles(sweep, computed, monkeypatch, tmp_path):
    count = itertools.count()

    def fsync(_):
        if next(count) >= 7 + 2:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(storage.os, "fsync", fsync)
        status, said = sweep(*PLANE, "--threads", "1", "-o", tmp_path)
    assert status == 2 and "No space left on device" in said
    computed.clear()
    assert sweep(*PLANE, "-o", tmp_path)[0] == 0 and len(computed) == 4
    assert_holds_the_plane(tmp_path)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("influensa", "did you mean influenza"),
        ("seirs-seasonal fig100", "did you mean fig10"),
        ("influenza --pane basin", "did you mean basins"),
        ("influenza --measure lyapunow", "did you mean lyapunov"),
        ("influenza -x R0", "did you mean r0"),
        ("influenza --set c22=1", "did you mean c2"),
        ("influenza --start X=1", "did you mean x"),
        ("influenza --set r0", "NAME=VALUE"),
        ("influenza -x r0=1", "NAME=LOW:HIGH"),
        ("influenza -x r0=2:1", "lower end first"),
        ("influenza -x r0 -y r0", "Both axes show r0"),
        ("influenza -x r0 --set r0=2", "r0 is on an axis"),
        ("influenza --pane basins --measure peak", "does not apply to basins"),
        ("influenza --measure peak --transient 9", "applies to lyapunov, not to peak"),
        ("influenza --measure attractors --starts 0", "starts must be a whole number"),
        ("influenza --resolution big", "is no resolution"),
        ("influenza --step 0.1", "A map has no integration step"),
        ("influenza --scheduler=", "address is empty"),
        ("siv-network --pane plane", "does not apply to a network"),
    ],
)
def test_bad_input_is_explained_before_anything_is_written(sweep, tmp_path, args, message):
    status, said = sweep(*args.split(), "-o", tmp_path / "store")
    assert status == 2 and message in said and not (tmp_path / "store").exists()


@pytest.mark.parametrize(("x", "y", "stored_as"), [("K", "k", ("k_", "K")), ("aux", "b", ("b", "aux_"))])
def test_a_store_can_be_kept_on_any_disk(sweep, tmp_path, x, y, stored_as):
    model = make_model("map", {"u": 0.3}, {"u": f"{x}*{y}*u"}, {x: (0.5, 0.2, 0.4), y: (0.5, 0.6, 0.9)})
    (tmp_path / "own.toml").write_text(model.text)
    store = tmp_path / "store"
    assert (
        sweep(tmp_path / "own.toml", "-x", x, "-y", y, "--measure", "lyapunov", "--resolution", 8, "-o", store)[0] == 0
    )
    names = [str(path).casefold() for path in store.rglob("*")]
    assert len(set(names)) == len(names)
    plane = xr.open_zarr(store)["lyapunov"]
    assert plane.dims == stored_as
    np.testing.assert_allclose(plane, np.log(plane[stored_as[0]] * plane[stored_as[1]]), rtol=1e-9)
    assert (open_sweep(store).view.plane.x, open_sweep(store).view.plane.y) == (x, y)
