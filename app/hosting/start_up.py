"""What a server loads in the background as it starts, so that its first visitor does not wait for it."""

from __future__ import annotations

import importlib
import logging
import time

# Loaded before any thread starts: Numba swaps the warning filters as it compiles, and would drop those set on import.
import datashader  # noqa: F401

from ...models import Model
from ..pictures import raster
from .kernels import compile_picture_loops, compile_stepping, on_first_miss

_LOG = logging.getLogger("epiphase.server")
FIRST_RUN = (
    "Compiling for this machine. The first pictures take 20 s or more; later starts reuse the result. "
    "`epiphase warm` prepares every model ahead of time."
)


def warm_up(model: Model) -> None:
    """In the order in which a page that opens at once needs them."""
    began = time.perf_counter()
    with on_first_miss(lambda: print(FIRST_RUN, flush=True)):
        compile_stepping(model)
        compile_picture_loops(model)
    for joined in (False, True):
        raster.warm(joined)
    importlib.import_module("holoviews.plotting.bokeh")
    _LOG.info("Warmed up in %.1f s.", time.perf_counter() - began)
