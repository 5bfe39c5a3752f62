"""The newest stage of whatever recipe a part of the page wants now."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import INSTANT, Owner
from ...compute.jobs.service import JOBS
from ...models import ModelError

T = TypeVar("T")
GRACE_SECONDS = 0.25
_FAULT = "This could not be computed, through a fault in Epiphase. The server's log has the details."


class Feed(Generic[T]):
    """A newer recipe replaces the running one, and stops it unless someone else wants it too.

    A `patient` feed first lets a job that has only just begun show one picture, or a slider that is being dragged would
    cancel every job before it showed anything. It also keeps its last result until there is a new one.
    """

    def __init__(self, owner: Owner, wake: Callable[[], None], patient: bool = False):
        self.result: T | None = None
        self.result_key = ""
        self.error = ""
        self.done = 0.0
        self._owner = owner
        self._wake = wake
        self._patient = patient
        self._wanted: Recipe[T] | None = None
        self._running: Recipe[T] | None = None
        self._withdraw: Callable[[], None] = lambda: None
        self._began = 0.0
        self._first_at = 0.0  # when the running recipe's first stage came
        self._first_done = 0.0
        self._inbox: list[tuple[Recipe[T], Stage[T] | Exception]] = []
        self._lock = threading.Lock()

    @property
    def is_current(self) -> bool:
        return self._wanted is not None and self.result_key == self._wanted.key

    @property
    def is_working(self) -> bool:
        return self._wanted is not None and not self.error and not (self.is_current and self.done >= 1)

    @property
    def awaits_glimpse(self) -> bool:
        """Whether it wants a recipe whose first stage takes only milliseconds, and has yet to get that."""
        return self._wanted is not None and self._wanted.rank == INSTANT and not (self.is_current or self.error)

    @property
    def is_holding(self) -> bool:
        """Whether a newer recipe is waiting for its turn, which `update` must be called again to give it."""
        return _key(self._wanted) != _key(self._running)

    @property
    def seconds_left(self) -> float | None:
        """An estimate from the pace since the first stage, once there is one."""
        spent = time.perf_counter() - self._first_at
        if not self.is_current or spent < 1 or not self._first_done < self.done < 1:
            return None
        return spent * (1 - self.done) / (self.done - self._first_done)

    def clear(self) -> None:
        self._start(None)
        self._wanted = None
        self._forget_result()

    def _forget_result(self) -> None:
        self.result = None
        self.result_key = ""

    def update(self, recipe: Recipe[T] | None) -> None:
        """Want this recipe, and take in what has arrived."""
        self._wanted = recipe
        self._collect()
        if self.is_holding and not self._lets_running_job_show(recipe):
            self._start(recipe)
            self._collect()

    def _lets_running_job_show(self, newer: Recipe[T] | None) -> bool:
        if not self._patient or newer is None or self._running is None or self.error:
            return False
        has_shown = self.result_key == self._running.key
        is_young = time.perf_counter() - self._began < GRACE_SECONDS
        return is_young and not has_shown and not JOBS.is_ready(newer)

    def _start(self, recipe: Recipe[T] | None) -> None:
        self._withdraw()
        self._withdraw = lambda: None
        self._running = recipe
        self._began = time.perf_counter()
        self.error = ""
        if not self._patient:
            self._forget_result()
        if recipe and not (self.result_key == recipe.key and self.done >= 1):
            self._first_at = 0.0
            self._withdraw = JOBS.submit(recipe, self._owner, lambda news: self._receive(recipe, news))

    def _receive(self, recipe: Recipe[T], news: Stage[Any] | Exception) -> None:
        with self._lock:
            if recipe is self._running:
                self._inbox = [(recipe, news)]
        self._wake()

    def _collect(self) -> None:
        with self._lock:
            inbox = self._inbox
            self._inbox = []
        for recipe, news in inbox:
            if recipe is not self._running:
                continue
            if isinstance(news, Exception):
                self.error = str(news) if isinstance(news, ModelError) else _FAULT
                continue
            if not self._first_at:
                self._first_at = time.perf_counter()
                self._first_done = news.done
            self.result = news.result
            self.result_key = recipe.key
            self.done = news.done


def _key(recipe: Recipe[Any] | None) -> str:
    return recipe.key if recipe else ""
