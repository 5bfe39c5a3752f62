"""Taking turns on the processor.

A thread computes only while it holds one of the turns, of which there are as many as threads were asked for.
Every few milliseconds it calls `pause`, where it stops if its job was cancelled, and gives way if another job
deserves the turn more: first pictures before refinements, then the owner who has had least. Kernels call
`pause` from inside their loop, so analyses are plain sequential code.
"""

from __future__ import annotations

import contextvars
import ctypes
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from ...models.fields import read_count

T = TypeVar("T")
R = TypeVar("R")

# Ranks: a picture that takes milliseconds, any other first picture, a refinement, and work that nobody waits for.
INSTANT, FIRST, REFINING, BACKGROUND = range(4)
_FIRST_PICTURE_SECONDS = 1.0  # after this much work a job counts as refining, picture or not
_PATIENCE_SECONDS = 2.0  # after this long a wait a job gets one turn, whatever its rank
_FAIRNESS_SECONDS = 0.02  # a lead that is not worth a switch


class Cancelled(Exception):
    """Raised inside a job that nobody waits for any more."""


@dataclass(eq=False)
class Owner:
    """Someone whose jobs share one allowance, such as an open page."""

    used: float = 0.0


@dataclass(eq=False)
class Ticket:
    """A job's claim on the processor. A lower `rank` goes first."""

    owner: Owner = field(default_factory=Owner)
    rank: int = FIRST
    cancelled: bool = False
    used: float = 0.0

    @property
    def standing(self) -> tuple[int, float]:
        return max(self.rank, REFINING * (self.used > _FIRST_PICTURE_SECONDS)), self.owner.used


class _Turns:
    def __init__(self) -> None:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.count = read_count(os.environ.get("EPIPHASE_THREADS") or usable or 1, 1, 1024, "EPIPHASE_THREADS")
        self.taken = 0
        self.waiting: dict[threading.Event, tuple[Ticket, float]] = {}  # with the time at which each began to
        self.clock = 0.0  # the use of the least served owner who is at work
        self.lock = threading.Lock()

    def acquire(self, ticket: Ticket) -> None:
        with self.lock:
            # Time spent idle earns little credit, or a newcomer would shut out everyone else.
            ticket.owner.used = max(ticket.owner.used, self.clock - _FIRST_PICTURE_SECONDS)
            granted = threading.Event()
            self.waiting[granted] = ticket, time.perf_counter()
            self._grant()
        try:
            granted.wait()
        except BaseException:
            with self.lock:
                self.taken -= self.waiting.pop(granted, None) is None
                self._grant()
            raise

    def release(self) -> None:
        with self.lock:
            self.taken -= 1
            self._grant()

    def _standing(self, waiter: threading.Event) -> tuple[int, float]:
        ticket, since = self.waiting[waiter]
        if ticket.cancelled:  # it only needs its turn to unwind
            return INSTANT, -1.0
        return (FIRST, -1.0) if time.perf_counter() - since > _PATIENCE_SECONDS else ticket.standing

    def _grant(self) -> None:
        while self.waiting and self.taken < self.count:
            granted = min(self.waiting, key=self._standing)
            self.clock = max(self.clock, min(ticket.owner.used for ticket, _ in self.waiting.values()))
            del self.waiting[granted]
            self.taken += 1
            granted.set()

    def outranked(self, ticket: Ticket) -> bool:
        rank, used = ticket.standing
        with self.lock:
            return any(self._standing(other) < (rank, used - _FAIRNESS_SECONDS) for other in self.waiting)


@dataclass
class _Turn:
    ticket: Ticket
    since: float
    shared: bool  # one of several threads on a job, which must not fan out again
    held: bool = True


_turns = _Turns()
_current: contextvars.ContextVar[_Turn | None] = contextvars.ContextVar("turn", default=None)
_helpers = ThreadPoolExecutor(max_workers=1024, thread_name_prefix="epiphase")


def get_threads() -> int:
    return _turns.count


def set_threads(count: int) -> None:
    """Compute on at most this many threads at once. The default is EPIPHASE_THREADS, or else every core."""
    _turns.count = read_count(count, 1, 1024, "The number of threads")


@contextmanager
def turn(ticket: Ticket, shared: bool = False) -> Iterator[None]:
    """Compute for a job, holding a turn except while giving way."""
    _turns.acquire(ticket)
    own = _Turn(ticket, time.perf_counter(), shared)
    token = _current.set(own)
    try:
        pause()
        yield
    finally:
        _current.reset(token)
        _charge(own)
        if own.held:
            _turns.release()


def _charge(own: _Turn) -> None:
    now = time.perf_counter()
    own.ticket.used += now - own.since
    own.ticket.owner.used += now - own.since
    own.since = now


@contextmanager
def idle() -> Iterator[None]:
    """Let others have this thread's turn while it waits for something."""
    own = _current.get()
    if own is None:
        yield
        return
    _charge(own)
    own.held = False
    _turns.release()
    try:
        yield
    finally:
        _turns.acquire(own.ticket)
        own.held, own.since = True, time.perf_counter()


def current_ticket() -> Ticket | None:
    own = _current.get()
    return own.ticket if own else None


def pause() -> None:
    """Raise Cancelled if the current job was cancelled, and give way to any job that outranks it."""
    own = _current.get()
    if own is None:
        return
    _charge(own)
    if _turns.waiting and _turns.outranked(own.ticket):
        with idle():
            pass
    if own.ticket.cancelled:
        raise Cancelled


def spare_threads() -> int:
    """How many threads the caller may spread its work over."""
    own = _current.get()
    return 1 if own is not None and (own.shared or _turns.waiting) else _turns.count


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order, computed on all the threads that the current job can get."""
    listed = list(items)
    threads = min(spare_threads(), len(listed))
    results: dict[int, R] = {}
    pending = list(enumerate(listed))[::-1]
    ticket = current_ticket() or Ticket()
    alone = current_ticket() is None

    def take_items() -> None:
        while pending:
            try:
                index, item = pending.pop()
            except IndexError:
                return
            results[index] = function(item)
            pause()

    def help_out() -> None:
        try:
            with turn(ticket, shared=True):
                take_items()
        except BaseException:
            pending.clear()
            raise

    if threads <= 1:
        take_items()
    else:
        futures = [_helpers.submit(help_out) for _ in range(threads)]
        try:
            with idle():
                for future in futures:
                    future.result()
        except BaseException:  # Ctrl-C in a notebook too
            ticket.cancelled |= alone
            raise
    return [results[index] for index in range(len(listed))]


class Poll:
    """`pause` as a C function for compiled code, which returns 1 when the loop must stop."""

    _KIND = ctypes.CFUNCTYPE(ctypes.c_int64)

    def __init__(self) -> None:
        self._errors: list[BaseException] = []
        answers = self._answers(self._errors)
        next(answers)
        self._function = self._KIND(answers.__next__)
        self.address = ctypes.c_void_p.from_buffer(self._function).value

    @staticmethod
    def _answers(errors: list[BaseException]) -> Generator[int, None, None]:
        # A generator resumes inside its `try`, so even a Ctrl-C that is pending on entry is caught here.
        # From a plain function it would escape to ctypes, which prints and drops it.
        try:
            while True:
                yield 0
                pause()
        except (Cancelled, KeyboardInterrupt, SystemExit) as error:
            errors.append(error)
        yield 1

    def raise_cause(self) -> None:
        raise self._errors.pop()
