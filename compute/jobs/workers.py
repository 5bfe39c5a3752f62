"""Worker processes for a server's jobs, so that neither its pages nor its jobs queue for one interpreter's GIL.

A worker has a job table and a scheduler of its own. Jobs of one model and family go to the same worker, where they
share its census or its scan. The server's threads are divided among the workers that are busy, so one job alone can
use them all.

Messages are pickles on the worker's standard input and output, and it ends when those close.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
import math
import pickle
import queue
import subprocess
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

from ...models import Model
from ..common.execution import Cancelled, get_threads
from ..common.results import Stage
from .recipe import Recipe
from .scheduler import FIRST, JobControl

_LOG = logging.getLogger("epiphase.jobs")
_THREADS_PER_WORKER = 3  # jobs hold the GIL for up to a third of their time
_LEAST_WORKERS = 2  # the diagram has a census of its own, so one page keeps two busy
_MOST_WORKERS = 32
_CROWDED = 4  # jobs on the least busy worker, from which another is started: more than one page gives it
_ONE_MOVE_SECONDS = 0.2  # within which a page asks for all its pictures
_MOST_REMEMBERED = 4096  # families whose worker is remembered
_MOST_DEATHS = 5  # after which no more workers are started

# The kinds of message. A worker is sent the first three, and sends the others.
START, STOP, THREADS, READY, NEWS = range(5)


class Unavailable(Exception):
    """No worker can do this job, so the server's own process must."""


def default_worker_count(threads: int) -> int:
    """Enough workers for the GIL to be no limit. One thread needs none."""
    if threads == 1:
        return 0
    return min(_MOST_WORKERS, max(_LEAST_WORKERS, math.ceil(threads / _THREADS_PER_WORKER)))


class _Worker:
    """The server's end of a worker. Threads of its own write and read, so that nobody waits on a pipe."""

    def __init__(self, setup: Callable[[], None], on_death: Callable[[_Worker], None]):
        self.is_ready = False
        self.threads = 0
        self.inboxes: dict[int, queue.SimpleQueue[Any]] = {}  # by the number of the request
        self.unanswered: dict[int, JobControl] = {}  # the requests that still lack their first picture
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._on_death = on_death
        command = [sys.executable, "-P", "-m", f"{__package__}.worker_process"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.send(setup)
        for work in (self._write, self._read):
            threading.Thread(target=work, name="epiphase-worker-pipe", daemon=True).start()

    def has_part_of(self, job: JobControl) -> bool:
        """Whether it is at work on another picture of the move that asked for this job."""
        return any(
            other.owner is job.owner and abs(other.asked_at - job.asked_at) < _ONE_MOVE_SECONDS
            for other in self.unanswered.values()
        )

    def send(self, message: Any) -> None:
        self._outbox.put(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def _write(self) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError), self.process.stdin as pipe:  # the reader reports a death
            while (content := self._outbox.get()) is not None:
                pipe.write(content)
                pipe.flush()

    def _read(self) -> None:
        assert self.process.stdout
        try:
            while True:
                kind, number, news = pickle.load(self.process.stdout)
                if kind == READY:
                    self.is_ready = True
                    _LOG.info("The worker process %d is ready.", self.process.pid)
                elif inbox := self.inboxes.get(number):
                    inbox.put(news)
        except (EOFError, OSError, pickle.UnpicklingError):
            pass
        finally:
            self.stop()
            self.process.stdout.close()
            self._on_death(self)

    def stop(self) -> None:
        self._outbox.put(None)
        self.process.kill()  # it holds nothing but caches, whose files appear whole or not at all
        self.process.wait()


class Workers:
    """Up to `limit` worker processes, of which the later ones are started only when the first are crowded.

    Each calls `setup`, which must be picklable, before it takes jobs. Until one is ready, jobs are `Unavailable`.
    """

    def __init__(self, limit: int, setup: Callable[[], None]):
        self._limit = limit
        self._setup = setup
        self._workers: list[_Worker] = []
        self._homes: OrderedDict[tuple[str, str], _Worker] = OrderedDict()  # by model and family
        self._numbers = itertools.count()
        self._deaths = 0
        self._lock = threading.RLock()
        with self._lock:
            for _ in range(min(limit, _LEAST_WORKERS)):
                self._start_one()

    @property
    def ready(self) -> list[int]:
        """The process ids of the workers that take jobs."""
        return [worker.process.pid for worker in self._workers if worker.is_ready]

    def close(self) -> None:
        """End every worker."""
        with self._lock:
            self._limit = 0
            workers = self._workers.copy()
        for worker in workers:
            worker.stop()

    def _start_one(self) -> None:
        if len(self._workers) >= self._limit or self._deaths >= _MOST_DEATHS:
            return
        try:
            self._workers.append(_Worker(self._setup, self._bury))
        except OSError as error:
            self._deaths += 1
            _LOG.warning("A worker process could not be started: %s. The server computes without it.", error)

    def _bury(self, worker: _Worker) -> None:
        with self._lock:
            self._workers.remove(worker)
            for inbox in worker.inboxes.values():
                inbox.put(Unavailable())
            if self._limit:
                self._deaths += 1
                process = worker.process
                _LOG.warning(
                    "The worker process %d ended with status %d. The server takes over its jobs.",
                    process.pid,
                    process.returncode,
                )
                self._start_one()

    def _home_of(self, recipe: Recipe[Any], job: JobControl) -> _Worker:
        ready = [worker for worker in self._workers if worker.is_ready]
        if not ready:
            raise Unavailable
        model = next((part.fingerprint for part in recipe.args if isinstance(part, Model)), recipe.key)
        family = (model, recipe.family)
        home = self._homes.pop(family, None)
        if home not in ready:
            home = min(ready, key=lambda worker: (len(worker.unanswered), len(worker.inboxes)))
            if home.unanswered:  # in a crowd, two workers would each serve their half of different moves
                home = next((worker for worker in ready if worker.has_part_of(job)), home)
            if len(home.inboxes) >= _CROWDED and len(ready) == len(self._workers):
                self._start_one()
        assert home
        self._homes[family] = home
        if len(self._homes) > _MOST_REMEMBERED:
            self._homes.popitem(last=False)
        return home

    def _divide_threads(self) -> None:
        busy = [worker for worker in self._workers if worker.inboxes]
        for position, worker in enumerate(busy):
            share = max(1, len(range(position, get_threads(), len(busy))))
            if share != worker.threads:
                worker.threads = share
                worker.send((THREADS, share, None))

    def stages(self, recipe: Recipe[Any], job: JobControl) -> Iterator[Stage[Any]]:
        """A recipe's stages from a worker. Raises the job's own error, `Cancelled`, or `Unavailable`."""
        inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            request = pickle.dumps((recipe, id(job.owner), job.rank), pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, AttributeError, TypeError):
            raise Unavailable from None
        with self._lock:
            worker = self._home_of(recipe, job)
            number = next(self._numbers)
            worker.inboxes[number] = inbox
            if job.rank <= FIRST:
                worker.unanswered[number] = job
            self._divide_threads()
            worker.send((START, number, request))
        job.on_cancel.append(lambda: inbox.put(Cancelled()))
        try:
            while not job.cancelled:
                news = inbox.get()
                if isinstance(news, Exception):
                    raise news
                yield news
                if job.rank > FIRST:
                    with self._lock:
                        worker.unanswered.pop(number, None)
                if news.done >= 1:
                    return
            raise Cancelled
        finally:
            with self._lock:
                del worker.inboxes[number]
                worker.unanswered.pop(number, None)
                worker.send((STOP, number, None))
                self._divide_threads()
