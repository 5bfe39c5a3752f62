"""Running recipes for everyone on a server: off the caller's thread, once each, and only while somebody wants them."""

from __future__ import annotations

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from ...models import ModelError
from ..common.execution import Cancelled, pause
from ..common.results import Stage, finished
from .memory import MemoryCache
from .recipe import Recipe
from .scheduler import FIRST, INSTANT, REFINING, JobControl, Owner, awaiting_result, current_job, scheduled
from .workers import Unavailable, Workers

T = TypeVar("T")
Listener = Callable[[Stage[Any] | Exception], None]
_LOG = logging.getLogger("epiphase.jobs")
_MOST_THREADS = 4096  # each job has one, on which it mostly waits
_POLL_SECONDS = 0.05
_CROWD = 32  # jobs


class Busy(ModelError):
    """The server has too many jobs to take another."""


class Store(Protocol):
    """Somewhere that outlives the process. Neither method may raise."""

    def get(self, key: str) -> Any | None: ...
    def put(self, key: str, value: Any) -> None: ...


@dataclass(eq=False)
class _Job:
    recipe: Recipe[Any]
    control: JobControl
    is_heavy: bool  # a picture, or an analysis that another job builds on
    listeners: list[Listener] = field(default_factory=list)
    latest: Stage[Any] | None = None


def _no_withdrawal() -> None:
    """For a request that was answered at once."""


class Jobs:
    """One cache and one table of running jobs. Listeners are called on a job's thread, and must return at once.

    Heavy jobs go to `workers`, if there are any. They wait for as long as `waiting_for` names something, in words
    that a page can show.
    """

    def __init__(self, memory_bytes: int = 256_000_000, most_jobs: int = 400):
        self.memory = MemoryCache(memory_bytes)
        self.most_jobs = most_jobs
        self.disk: Store | None = None
        self.workers: Workers | None = None
        self.waiting_for = ""
        self._running: dict[str, _Job] = {}
        self._lock = threading.RLock()
        self._threads = ThreadPoolExecutor(max_workers=_MOST_THREADS, thread_name_prefix="epiphase-job")

    def __len__(self) -> int:
        return len(self._running)

    @property
    def is_crowded(self) -> bool:
        """Whether more jobs are running or waiting than a few pages ask for."""
        return len(self) > _CROWD

    def is_ready(self, recipe: Recipe[Any]) -> bool:
        """Whether its result is in memory."""
        return self.memory.get(recipe.key) is not None

    def submit(self, recipe: Recipe[Any], owner: Owner, listener: Listener) -> Callable[[], None]:
        """Send each stage, or the error, to `listener`. Returns a function that withdraws the request."""
        with self._lock:
            if len(self) >= self.most_jobs and recipe.key not in self._running and not self.is_ready(recipe):
                listener(Busy(f"The server is at its limit of {self.most_jobs} queued jobs. Try again in a moment."))
                return _no_withdrawal
            return self._subscribe(recipe, JobControl(owner, recipe.rank), listener, is_heavy=recipe.durable)

    def _subscribe(
        self, recipe: Recipe[Any], control: JobControl, listener: Listener, is_heavy: bool
    ) -> Callable[[], None]:
        with self._lock:
            if (result := self.memory.get(recipe.key)) is not None:
                listener(Stage(result))
                return _no_withdrawal
            if (job := self._running.get(recipe.key)) is None:
                job = _Job(recipe=recipe, control=control, is_heavy=is_heavy)
                self._running[recipe.key] = job
                self._threads.submit(self._run, job)
            job.listeners.append(listener)
            # A job is as urgent as its most urgent listener, who needs no first picture if there is one already.
            rank = control.rank if job.latest is None else max(control.rank, REFINING)
            job.control.rank = min(job.control.rank, rank)
            if job.latest is not None:
                listener(job.latest)
        return lambda: self._withdraw(job, listener)

    def _withdraw(self, job: _Job, listener: Listener) -> None:
        with self._lock:
            if listener in job.listeners:
                job.listeners.remove(listener)
            if not job.listeners:
                job.control.cancel()
                self._close(job)

    def _close(self, job: _Job) -> None:
        if self._running.get(job.recipe.key) is job:
            del self._running[job.recipe.key]

    def cancel_all(self) -> None:
        """Stop every job, and tell its listeners."""
        with self._lock:
            for job in list(self._running.values()):
                job.control.cancel()
                self._publish(job, Cancelled())

    def _publish(self, job: _Job, news: Stage[Any] | Exception) -> None:
        if isinstance(news, Stage) and news.done >= 1:
            self.memory.put(job.recipe.key, news.result)
        with self._lock:
            if isinstance(news, Stage) and news.done < 1:
                job.latest = news
                # An instant stage is a glimpse, so the first picture is still to come.
                job.control.rank = FIRST if job.control.rank == INSTANT else max(job.control.rank, REFINING)
            else:
                self._close(job)
            for listener in list(job.listeners):
                listener(news)

    def _run(self, job: _Job) -> None:
        recipe = job.recipe
        disk = self.disk if recipe.durable else None
        try:
            if disk and (result := disk.get(recipe.key)) is not None:
                self._publish(job, Stage(result))
                return
            while self.waiting_for and job.is_heavy and not job.control.cancelled:
                time.sleep(_POLL_SECONDS)
            began = time.perf_counter()
            result = self._compute(job)
            _LOG.debug("%s took %.3f s", recipe.name, time.perf_counter() - began)
            if disk:
                disk.put(recipe.key, result)
        except (Cancelled, ModelError) as error:
            self._publish(job, error)
        except Exception as error:  # one job's bug must reach its page and the log, and stop nothing else
            _LOG.exception("The job %s failed", recipe.name)
            self._publish(job, error)

    def _compute(self, job: _Job) -> Any:
        if self.workers and job.is_heavy:
            with contextlib.suppress(Unavailable):
                return self._publish_all(job, self.workers.stages(job.recipe, job.control))
        with scheduled(job.control):
            return self._publish_all(job, job.recipe.stages(*job.recipe.args))

    def _publish_all(self, job: _Job, stages: Iterator[Stage[Any]]) -> Any:
        for stage in stages:
            self._publish(job, stage)
            if stage.done < 1:
                pause()
        return stage.result

    def stream(self, recipe: Recipe[T]) -> Iterator[Stage[T]]:
        """The stages of a recipe, for a job that builds on it or for a script. A slow reader skips to the newest."""
        news: queue.SimpleQueue[Stage[Any] | Exception] = queue.SimpleQueue()
        caller = current_job()
        withdraw = self._subscribe(recipe, _control_for(recipe, caller), news.put, is_heavy=True)
        try:
            while True:
                item = _newest(news, caller)
                if isinstance(item, Exception):
                    raise item
                yield item
                if item.done >= 1:
                    return
        finally:
            withdraw()

    def result(self, recipe: Recipe[T]) -> T:
        """The last stage's result, once it is there."""
        return finished(self.stream(recipe))


def _control_for(recipe: Recipe[Any], caller: JobControl | None) -> JobControl:
    if caller is None:
        return JobControl(rank=recipe.rank)
    # What only a refinement waits for must not go before other people's first pictures.
    rank = max(recipe.rank, caller.rank) if caller.rank >= REFINING else recipe.rank
    return JobControl(owner=caller.owner, rank=rank, promoted=caller.rank == FIRST)


def _newest(news: queue.SimpleQueue[Any], caller: JobControl | None) -> Stage[Any] | Exception:
    def stop() -> None:
        news.put(Cancelled())

    if caller and news.empty():
        caller.on_cancel.append(stop)
        if caller.cancelled:
            stop()
        with awaiting_result():
            item = news.get()
        caller.on_cancel.remove(stop)
    else:
        item = news.get()
    while not news.empty():
        item = news.get()
    return item


JOBS = Jobs()
