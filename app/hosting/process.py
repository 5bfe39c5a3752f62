"""What a command sets once for its whole process: threads, caches, the queue's length and the log."""

from __future__ import annotations

import ctypes
import gc
import logging
import os
import platform
import re
import sys
import traceback

from ...compute import set_threads
from ...compute.jobs.disk import DiskCache
from ...compute.jobs.service import JOBS
from .cache import open_cache
from .settings import Settings

# Bokeh warns of these when a tab closes with a picture or a callback on its way.
_ROUTINE = ("connection was closed", "came back to life")
_M_ARENA_MAX = -8  # from glibc's malloc.h
_HEAPS = 2
_SWITCH_SECONDS = 0.001  # Python's default of 5 ms would be added to each step of an answer
_WORKER_NICENESS = 5
_COLLECTION_THRESHOLDS = (20_000, 10, 100)


def share_heaps() -> None:
    """Each job has a thread, and glibc would give them eight heaps a core, each of which keeps its freed memory."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _HEAPS)


def favour_pages() -> None:
    """Hand the interpreter over sooner, and collect less often: a full collection of 30 pages halts them all."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(*_COLLECTION_THRESHOLDS)
    os.environ.setdefault("BOKEH_VALIDATE_DOC", "no")  # every page is built alike


def give_way_to_pages() -> None:
    """For a worker process. When every core is busy, the server's one thread for pages must not queue behind it."""
    if hasattr(os, "nice"):
        os.nice(_WORKER_NICENESS)


def _screen(record: logging.LogRecord) -> bool:
    """Bokeh quotes a browser's whole message beside an error, and that may hold someone's model."""
    if not record.name.startswith("bokeh.server"):
        return True
    if record.args:
        record.msg = re.sub(r"%[rsd]", "…", str(record.msg))
        record.args = ()
    if record.exc_info and (error := record.exc_info[1]):
        places = [f"{frame.filename}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)]
        record.msg = f"{record.msg} ({' at '.join([type(error).__name__, *places[-1:]])})"
        record.exc_info = None
    return not any(words in str(record.msg) for words in _ROUTINE)


def start_log(level: str) -> None:
    """One line an event, on standard error. Other packages only get to report trouble."""
    handler = logging.StreamHandler()
    handler.addFilter(_screen)
    logging.basicConfig(
        level=logging.WARNING,
        format="%(asctime)s %(levelname)s %(message)s",
        datefmt="%Y-%m-%d %H:%M:%S",
        handlers=[handler],
        force=True,
    )
    logging.getLogger("epiphase").setLevel(level.upper())


def configure(settings: Settings) -> DiskCache | None:
    """Returns the disk cache, if there is one."""
    start_log(settings.log_level)
    if settings.cache_dir:
        os.environ["EPIPHASE_CACHE_DIR"] = str(settings.cache_dir)
    if settings.threads:
        set_threads(settings.threads)
    disk = open_cache(settings.cache_size)
    JOBS.most_jobs = settings.max_jobs
    JOBS.disk = disk
    return disk
