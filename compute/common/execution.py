"""How an analysis yields the processor, spreads over threads and is cancelled, without knowing who runs it.

An analysis calls the functions here. They are served by the `Executor` that its caller installed with `executing`:
the server installs its scheduler, and a script or notebook gets plain `Threads`.
"""

from __future__ import annotations

import contextvars
import ctypes
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol, TypeVar

from ...models.reading.fields import read_count

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 1024


class Cancelled(Exception):
    """Raised inside a computation that nobody waits for any more."""


class Executor(Protocol):
    """What runs a computation on the current thread."""

    def pause(self, compiled: bool) -> None:
        """Raise `Cancelled` if the computation was cancelled, and let more urgent work go first."""

    def idle(self) -> AbstractContextManager[None]:
        """A block in which the thread waits, and needs no core."""

    def spare_threads(self) -> int:
        """How many threads the computation may use now."""

    def run_on_threads(self, work: Callable[[], None], count: int) -> None:
        """Call `work` on each of `count` threads, and wait for them. None of them may spread further."""


def _default_thread_count() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return read_count(os.environ.get("EPIPHASE_THREADS") or usable or 1, 1, MAX_THREADS, "EPIPHASE_THREADS")


_settings = {"threads": _default_thread_count()}
THREAD_POOL = ThreadPoolExecutor(max_workers=MAX_THREADS, thread_name_prefix="epiphase")


def get_threads() -> int:
    """The most threads that an analysis computes on at once.

    Returns
    -------
    int
        What `set_threads` was given, or else EPIPHASE_THREADS, or else the number of usable cores.

    Examples
    --------
    >>> get_threads() >= 1
    True
    """
    return _settings["threads"]


def set_threads(count: int) -> None:
    """Compute on at most this many threads at once. Results do not depend on it.

    Parameters
    ----------
    count : int
        From 1 to 1024.

    Examples
    --------
    >>> before = get_threads()
    >>> set_threads(3)
    >>> get_threads()
    3
    >>> set_threads(before)
    """
    _settings["threads"] = read_count(count, 1, MAX_THREADS, "The number of threads")


class Threads:
    """The plain executor: up to `limit` threads, or `get_threads()`, until any of the events in `stops` is set."""

    def __init__(self, limit: int | None = None, stops: Iterable[threading.Event] = ()):
        self._limit = limit
        self._stops = tuple(stops)

    def pause(self, compiled: bool) -> None:
        for stop in self._stops:
            if stop.is_set():
                raise Cancelled

    def idle(self) -> AbstractContextManager[None]:
        return nullcontext()

    def spare_threads(self) -> int:
        return self._limit or get_threads()

    def run_on_threads(self, work: Callable[[], None], count: int) -> None:
        abandoned = threading.Event()

        def run() -> None:
            with executing(Threads(limit=1, stops=(*self._stops, abandoned))):
                work()

        try:
            for future in [THREAD_POOL.submit(run) for _ in range(count)]:
                future.result()
        finally:  # after an error, or Ctrl-C in a notebook, the other threads must stop too
            abandoned.set()


_PLAIN = Threads()
_installed: contextvars.ContextVar[Executor] = contextvars.ContextVar("executor", default=_PLAIN)


@contextmanager
def executing(executor: Executor) -> Iterator[None]:
    """Let `executor` run whatever this thread computes inside the block."""
    token = _installed.set(executor)
    try:
        yield
    finally:
        _installed.reset(token)


def current_executor() -> Executor:
    """The executor of this thread."""
    return _installed.get()


def pause(compiled: bool = False) -> None:
    """Raise `Cancelled` if nobody wants the result, and let more urgent work go first. Call it every few milliseconds.

    A caller that goes on in `compiled` code does not hold the GIL, so it need not wait for those who want that.
    """
    _installed.get().pause(compiled)


def idle() -> AbstractContextManager[None]:
    """A block in which this thread waits, for a lock or for another process, so that others may have its core."""
    return _installed.get().idle()


def spare_threads() -> int:
    """How many threads the caller may spread its work over."""
    return _installed.get().spare_threads()


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order, computed on all the threads that the caller can get."""
    pending = deque(enumerate(items))
    results: dict[int, R] = {}

    def take_items() -> None:
        try:
            while (entry := _next_of(pending)) is not None:
                index, item = entry
                results[index] = function(item)
                pause()
        except BaseException:
            pending.clear()
            raise

    threads = min(spare_threads(), len(pending))
    if threads <= 1:
        take_items()
    else:
        _installed.get().run_on_threads(take_items, threads)
    return [results[index] for index in range(len(results))]


def _next_of(pending: deque[T]) -> T | None:
    try:
        return pending.popleft()
    except IndexError:
        return None


_polls = threading.local()


class Poll:
    """`pause` as a C function at `address`, for compiled loops. It returns 1 when the loop must stop."""

    _SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64)

    def __init__(self) -> None:
        self._errors: list[BaseException] = []
        answers = self._answers(self._errors)
        next(answers)
        self._function = self._SIGNATURE(answers.__next__)
        self.address = ctypes.c_void_p.from_buffer(self._function).value

    @staticmethod
    def _answers(errors: list[BaseException]) -> Generator[int, None, None]:
        # A generator resumes inside its `try`, so even a Ctrl-C that is pending on entry is caught here.
        # From a plain function it would escape to ctypes, which prints and drops it.
        try:
            while True:
                yield 0
                pause(compiled=True)
        except (Cancelled, KeyboardInterrupt, SystemExit) as error:
            errors.append(error)
        yield 1

    @staticmethod
    def of_this_thread() -> Poll:
        """One that has not said to stop yet. Making one takes longer than a short run of a map."""
        poll = getattr(_polls, "own", None)
        if poll is None or poll._errors:
            poll = _polls.own = Poll()
        return poll

    def raise_cause(self) -> None:
        """Raise what stopped the loop."""
        _polls.own = None
        raise self._errors.pop()
