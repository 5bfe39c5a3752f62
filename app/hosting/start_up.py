"""What a server and its worker processes load as they start, so that the first visitor does not wait for it."""

from __future__ import annotations

import gc
import importlib
import logging
import threading
import time
from functools import partial

# Loaded before any thread starts: Numba swaps the warning filters as it compiles, and would drop those set on import.
import datashader  # noqa: F401

from ...compute import get_threads
from ...compute.jobs.service import JOBS
from ...compute.jobs.workers import Workers, default_worker_count
from ...compute.sweeps.live import Cluster, use_cluster
from ...models import Model, parse_model
from ..pictures import raster
from ..pictures.abilities import is_continuous
from .first_start import FirstCompilation
from .kernels import SMALL_FLOW, compile_picture_loops, compile_stepping
from .process import favour_pages, give_way_to_pages, share_heaps, start_log
from .settings import Settings

_LOG = logging.getLogger("epiphase.server")
FIRST_RUN = (
    "Compiling for this machine. The first pictures take about 20 s; later starts reuse the result. "
    "`epiphase warm` prepares every model ahead of time."
)
_PROGRESS_SECONDS = 0.2
_FIRST_PICTURES_SECONDS = 5.0  # for which a page that is waiting goes before the rest of the loading


def _load_kernels(model: Model) -> None:
    compile_stepping(model)
    compile_picture_loops(parse_model(SMALL_FLOW) if is_continuous(model) else model)  # a flow's census can be slow


def _load_datashader() -> None:
    """First pictures have few points, and do without it."""
    raster.warm(joined=False)
    raster.warm(joined=True)


def _compile_first(model: Model, compilation: FirstCompilation) -> None:
    """Pictures wait meanwhile, or they would compile the same functions again."""
    is_over = threading.Event()

    def report() -> None:
        while not is_over.wait(_PROGRESS_SECONDS):
            JOBS.waiting_for = _waiting_words(compilation)

    reporter = threading.Thread(target=report, name="epiphase-progress", daemon=True)
    reporter.start()
    try:
        compile_stepping(model)
        importlib.import_module("scipy.stats")  # for the starts; later, the other cores would be waiting
        compilation.finish()
        _load_kernels(model)
    finally:
        is_over.set()
        reporter.join()
        JOBS.waiting_for = ""


def _waiting_words(compilation: FirstCompilation) -> str:
    progress = f" {compilation.done} of {len(compilation.missing)} parts are ready." if compilation.done else ""
    return f"Compiling for this machine, which takes about 20 seconds and happens once.{progress}"


def announce_compilation(compilation: FirstCompilation) -> None:
    """If there is compiling to do, say so in the terminal and on every page, and let pictures wait for it."""
    if compilation.missing:
        print(FIRST_RUN, flush=True)
        JOBS.waiting_for = _waiting_words(compilation)


def warm_up(model: Model, compilation: FirstCompilation, settings: Settings) -> None:
    """Load, in the order in which a page that opens at once needs it, and start the worker processes."""
    began = time.perf_counter()
    if settings.scheduler:
        use_cluster(Cluster(settings.scheduler))
    if compilation.missing:
        _compile_first(model, compilation)
    else:
        _load_kernels(model)
    deadline = time.monotonic() + _FIRST_PICTURES_SECONDS
    while len(JOBS) and time.monotonic() < deadline:
        time.sleep(_PROGRESS_SECONDS)
    workers = default_worker_count(get_threads()) if settings.workers is None else settings.workers
    if workers:
        setup = partial(prepare_worker, model, settings.log_level, settings.scheduler)
        JOBS.workers = Workers(min(workers, get_threads()), setup)
    else:
        _load_datashader()
    importlib.import_module("holoviews.plotting.bokeh")
    _LOG.info("Warmed up in %.1f s.", time.perf_counter() - began)


def prepare_worker(model: Model, log_level: str, scheduler: str) -> None:
    """What a worker process does before it takes jobs."""
    start_log(log_level)
    share_heaps()
    favour_pages()
    give_way_to_pages()
    if scheduler:
        use_cluster(Cluster(scheduler))
    importlib.import_module("..panes.registry", __package__)
    _load_kernels(model)
    _load_datashader()
    gc.collect()
    gc.freeze()
