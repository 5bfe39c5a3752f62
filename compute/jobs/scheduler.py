"""Sharing the cores among the jobs of a server.

There are as many slots as threads were asked for, and a job's thread computes only while it holds one. At each
`pause` it stops if it was cancelled, and is pre-empted if a waiting job is more urgent: first pictures go before
refinements, and within a rank the owner who has had the least time goes first.

Python runs one thread at a time. So an instant picture gets an extra slot at once, and while it is made or a page is
answered, other jobs wait as soon as they leave compiled code.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ..common.execution import THREAD_POOL, Cancelled, current_executor, executing, get_threads

# Ranks: a picture that takes milliseconds, any other first picture, a refinement, and work that nobody waits for.
INSTANT, FIRST, REFINING, BACKGROUND = range(4)

_INSTANT_SECONDS = 0.05  # after this much work a job is not instant, whatever it claimed
_FIRST_PICTURE_SECONDS = 1.0  # after this much work a job counts as refining, picture or not
_STALE_SECONDS = 1.2  # after this long a wait for a first picture, newer requests go before it
_STARVATION_SECONDS = 2.0  # after this long a wait a job gets one time slice, whatever its rank
# With shorter time slices, a crowd's pictures would all be half done when its sliders move on.
_FIRST_SLICE_SECONDS = 0.3
_REFINING_SLICE_SECONDS = 0.1
_CHECK_SECONDS = 0.002  # between two looks at the queue, which take its lock
_MOST_HELD_BACK_SECONDS = 0.05  # for which one pause leaves the interpreter to pages and instant pictures

# Within a rank, jobs go by their owners' use of time. These stand in for it, and go before any owner.
_PROMOTED = -1.0
_WITHIN_SLICE = -2.0


class Priority(NamedTuple):
    """The lower goes first."""

    rank: int
    seconds_used: float


@dataclass(eq=False)
class Owner:
    """Someone whose jobs share one allowance of time, such as an open page."""

    seconds_used: float = 0.0


@dataclass(eq=False)
class JobControl:
    """A job as the scheduler sees it. A `promoted` job is one that a first picture is waiting for."""

    owner: Owner = field(default_factory=Owner)
    rank: int = FIRST
    promoted: bool = False
    cancelled: bool = False
    seconds_used: float = 0.0
    on_cancel: list[Callable[[], None]] = field(default_factory=list)
    asked_at: float = field(default_factory=time.perf_counter)
    owner_had_used: float | None = None  # when the job first asked for a slot

    def cancel(self) -> None:
        """Stop the job at its next pause."""
        self.cancelled = True
        for callback in list(self.on_cancel):
            callback()

    @property
    def priority(self) -> Priority:
        """A job that runs longer than its rank allows drops to the next."""
        rank = self.rank
        if self.seconds_used > _FIRST_PICTURE_SECONDS:
            rank = max(rank, REFINING)
        elif self.seconds_used > _INSTANT_SECONDS:
            rank = max(rank, FIRST)
        return Priority(rank, self.owner.seconds_used)


class _SlotRequest:
    """A thread's wait for a slot, and then its time slice."""

    def __init__(self, job: JobControl, promoted: bool):
        self.job = job
        self.promoted = promoted
        self.made_at = time.perf_counter()
        self.rank_asked = job.rank
        self.rank_granted = job.priority.rank
        self.seconds_used = 0.0
        self.granted = threading.Event()

    def priority(self, now: float) -> Priority:
        if self.job.cancelled:  # it needs a slot only to unwind
            return Priority(INSTANT, math.inf)
        rank, seconds_used = self.job.priority
        waited = now - self.made_at
        if rank > INSTANT and waited > _STARVATION_SECONDS:
            return Priority(FIRST, _PROMOTED)
        if rank != FIRST:
            return Priority(rank, seconds_used)
        if self.promoted:
            return Priority(FIRST, _PROMOTED)
        # Requests go in turn, so that a burst leaves nobody out. Once a crowd has made one stale, those after it are
        # likelier to be wanted still when they are done. The pictures of one move keep one place in the queue, or each
        # would push the next back, and many moves would end half served.
        age = now - self.job.asked_at
        place = age if age > _STALE_SECONDS else _STALE_SECONDS - age
        return Priority(FIRST, (self.job.owner_had_used or 0.0) + place)

    @property
    def is_within_slice(self) -> bool:
        if self.rank_asked != self.job.rank:  # it has shown a picture since
            return False
        is_first = self.job.priority.rank <= FIRST
        return self.seconds_used < (_FIRST_SLICE_SECONDS if is_first else _REFINING_SLICE_SECONDS)


class _Scheduler:
    """The slots and the queue for them."""

    def __init__(self) -> None:
        self.waiting: list[_SlotRequest] = []
        self.running: set[_SlotRequest] = set()
        self.running_instant: set[_SlotRequest] = set()
        self.virtual_time = 0.0  # the use of the least served owner who is at work, as in fair queueing
        self.answering_until = 0.0
        self.lock = threading.Lock()

    def acquire(self, job: JobControl, promoted: bool) -> _SlotRequest:
        request = _SlotRequest(job, promoted)
        with self.lock:
            # Time spent idle earns little credit, or a newcomer would shut out everyone else.
            job.owner.seconds_used = max(job.owner.seconds_used, self.virtual_time - _FIRST_PICTURE_SECONDS)
            if job.owner_had_used is None:
                job.owner_had_used = job.owner.seconds_used
            self.waiting.append(request)
            self.grant()
        try:
            request.granted.wait()
        except BaseException:
            self.release(request)
            raise
        return request

    def release(self, request: _SlotRequest) -> None:
        with self.lock:
            if not request.granted.is_set():
                self.waiting.remove(request)
            self.running.discard(request)
            self.running_instant.discard(request)
            self.grant()

    def grant(self) -> None:
        """Fill the free slots. The caller holds the lock."""
        now = time.perf_counter()
        while candidates := self._candidates():
            request = min(candidates, key=lambda request: request.priority(now))
            request.rank_granted = request.priority(now).rank
            holders = self.running_instant if request.rank_granted == INSTANT else self.running
            if len(holders) >= get_threads():
                return
            least_served = min(other.job.owner.seconds_used for other in self.waiting)
            self.virtual_time = max(self.virtual_time, least_served)
            self.waiting.remove(request)
            holders.add(request)
            request.granted.set()

    def _candidates(self) -> list[_SlotRequest]:
        """The requests that a free slot might go to. Ranking a whole crowd each time would cost a tenth of its work."""
        if len(self.running) < get_threads():
            return self.waiting
        return [request for request in self.waiting if request.job.rank == INSTANT or request.job.cancelled]

    def must_yield(self, request: _SlotRequest) -> bool:
        own = request.job.priority
        if request.rank_granted == INSTANT:
            return own.rank > INSTANT
        if len(self.running) > get_threads():  # a worker process's share of the threads has shrunk
            return True
        if request.is_within_slice:
            if request.rank_granted == FIRST:
                return False
            own = Priority(request.rank_granted, _WITHIN_SLICE)
        now = time.perf_counter()
        with self.lock:  # instant jobs have slots of their own
            return any(Priority(FIRST, _PROMOTED) <= other.priority(now) < own for other in self.waiting)

    def hold_back(self) -> None:
        """Leave the interpreter to pages and instant pictures for a moment."""
        limit = time.perf_counter() + _MOST_HELD_BACK_SECONDS
        while (now := time.perf_counter()) < limit and (self.running_instant or now < self.answering_until):
            time.sleep(_CHECK_SECONDS)


_scheduler = _Scheduler()


class _ScheduledThread:
    """The executor of one thread of a job."""

    def __init__(self, job: JobControl, may_spread: bool):
        self.job = job
        self._may_spread = may_spread
        self._checked_at = 0.0
        self._is_idle = False
        self._acquire(job.promoted)

    def _acquire(self, promoted: bool) -> None:
        self._slot = _scheduler.acquire(self.job, promoted)
        self._charged_at = time.perf_counter()

    def release(self) -> None:
        self._charge()
        _scheduler.release(self._slot)

    def _charge(self) -> None:
        now = time.perf_counter()
        seconds = now - self._charged_at
        self._slot.seconds_used += seconds
        self.job.seconds_used += seconds
        self.job.owner.seconds_used += seconds
        self._charged_at = now

    @contextmanager
    def idle(self, promoted: bool = False) -> Iterator[None]:
        if self._is_idle:
            yield
            return
        self.release()
        self._is_idle = True
        try:
            yield
        finally:
            self._is_idle = False
            self._acquire(promoted)

    def pause(self, compiled: bool) -> None:
        if not (self._is_idle or self.job.cancelled):
            self._give_way(compiled)
        if self.job.cancelled:
            raise Cancelled

    def _give_way(self, compiled: bool) -> None:
        self._charge()
        is_time_to_check = self._slot.rank_granted == INSTANT or self._charged_at > self._checked_at + _CHECK_SECONDS
        if is_time_to_check:
            self._checked_at = self._charged_at
            if _scheduler.must_yield(self._slot):
                self.release()
                self._acquire(promoted=False)
        if not compiled and not self.job.cancelled and self._slot.rank_granted != INSTANT:
            _scheduler.hold_back()
            self._charged_at = time.perf_counter()

    def spare_threads(self) -> int:
        return get_threads() if self._may_spread and not _scheduler.waiting else 1

    def run_on_threads(self, work: Callable[[], None], count: int) -> None:
        def run() -> None:
            with scheduled(self.job, may_spread=False):
                work()

        futures = [THREAD_POOL.submit(run) for _ in range(count)]
        with self.idle():
            for future in futures:
                future.result()


@contextmanager
def scheduled(job: JobControl, may_spread: bool = True) -> Iterator[None]:
    """Compute for a job inside the block, holding a slot except while pre-empted or idle."""
    thread = _ScheduledThread(job, may_spread)
    try:
        with executing(thread):
            thread.pause(compiled=False)
            yield
    finally:
        thread.release()


def current_job() -> JobControl | None:
    """The job that this thread computes for, if any."""
    executor = current_executor()
    return executor.job if isinstance(executor, _ScheduledThread) else None


@contextmanager
def awaiting_result() -> Iterator[None]:
    """As `idle`, for a job that waits for another's result. It then goes before its equals, or that work is wasted."""
    executor = current_executor()
    with executor.idle(promoted=True) if isinstance(executor, _ScheduledThread) else executor.idle():
        yield


def others_are_waiting() -> bool:
    """Whether this thread computes for a job while those of other owners wait."""
    job = current_job()
    with _scheduler.lock:
        return job is not None and any(request.job.owner is not job.owner for request in _scheduler.waiting)


def make_way(seconds: float) -> None:
    """Keep jobs out of the interpreter for a moment, while the caller answers a page."""
    _scheduler.answering_until = max(_scheduler.answering_until, time.perf_counter() + seconds)
