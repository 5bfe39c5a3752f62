"""Timing, and the rows that report it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from epiphase import compute

Row = tuple[str, str, str, bool]  # what, measured, target, met


def best_of(repeats: int, work: Callable[[], Any]) -> tuple[float, Any]:
    """The least time in seconds, after one run that compiles, and the result."""
    result = work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def in_turns(
    rounds: int, *works: Callable[[], Any], clock: Callable[[], float] = time.perf_counter
) -> list[tuple[float, Any]]:
    """`best_of` for each, taking turns of half a second or one run, since a shared machine's speed drifts."""
    results = [work() for work in works]
    best = [float("inf")] * len(works)
    for k, work in [*enumerate(works)] * rounds:
        end = time.perf_counter() + 0.5
        while time.perf_counter() < end:
            began = clock()
            results[k] = work()
            best[k] = min(best[k], clock() - began)
    return list(zip(best, results, strict=True))


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = compute.get_threads()
    compute.set_threads(count)
    try:
        yield
    finally:
        compute.set_threads(before)


def duration(seconds: float) -> str:
    size, unit = next(
        (size, unit)
        for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
        if seconds >= size or unit == "ns"
    )
    return f"{seconds / size:.3g} {unit}"


def faster(what: str, ours: float, theirs: float, least: float | None) -> Row:
    """A row for how many times as fast we are. It has no target if `least` is None."""
    measured = f"{theirs / ours:.4g}× ({duration(ours)} against {duration(theirs)})"
    if least is None:
        return what, measured, "", True
    return what, measured, f"≥ {least:g}×", theirs >= least * ours


def within(what: str, ours: float, theirs: float, most: float) -> Row:
    return (
        what,
        f"{ours / theirs:.3g}× ({duration(ours)} against {duration(theirs)})",
        f"≤ {most:g}×",
        ours <= most * theirs,
    )
