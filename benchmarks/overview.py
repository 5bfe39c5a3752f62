"""The census, the diagram and the basins together against the release: faster, and with no loss of truth.

The two sides take turns on one thread. Each round moves a parameter a little, so that no cache holds its results.
"""

import subprocess
import sys
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np

from .release import COMMIT, Side, both_sides
from .timing import Row, duration, faster, within

MAPS = ("influenza", "sir-logistic", "siv-treatment", "sis-periodic")
FLOW = "seirs-seasonal"
MAP_ROUNDS = 11
FLOW_ROUNDS = 3
SIR_ROUNDS = 41
NUDGE = 1e-4  # of a parameter's value, in each round
COARSE_COLUMNS = 64
REFERENCE_SHAPE = (64, 64)  # of the basins that are also run at a quarter of the step
UNMATCHED = -100  # a label that no outcome has
SIR_DIAGRAM = (("r", 3.9, 4.1), "I", 2000, [{}], 10_000, 500)
TIMING_NOISE = 1.05  # by which the same code differs from itself between two processes

Result = dict[str, Any]


def relabelled(basins: Result, like: Result) -> np.ndarray:
    """An image's labels in the other's numbering. An attractor is the other's nearest one of the same period."""
    labels = basins["labels"].copy()
    for number, (period, outline) in enumerate(zip(basins["periods"], basins["outlines"], strict=True)):
        alike = np.flatnonzero(np.isclose(like["periods"], period, rtol=1e-3))
        match = UNMATCHED
        if len(alike):
            match = alike[np.abs(like["outlines"][alike] - outline).sum(axis=1).argmin()]
        labels[basins["labels"] == number] = match
    return labels


def agreement(basins: Result, other: Result) -> float:
    return float((relabelled(basins, other) == other["labels"]).mean())


def _diagram_truth(name: str, ours: Result, theirs: Result) -> Iterator[Row]:
    """An attractor of the release is kept if one of its columns has one of ours with its period."""
    same_period = np.isclose(theirs["periods"][:, :, None], ours["periods"][:, None, :], rtol=1e-3)
    is_matched = (same_period & (ours["tracks"] >= 0)[:, None, :]).any(axis=2)
    is_attractor = theirs["tracks"] >= 0
    listed = set(theirs["tracks"][is_attractor].tolist())
    lost = listed - set(theirs["tracks"][is_attractor & is_matched].tolist())
    differing = (is_attractor & ~is_matched).any(axis=1).sum()
    measured = f"{len(lost)} of {len(listed)}; {differing} of {len(is_matched)} columns lack a period that it has"
    yield f"{name}: attractors of {COMMIT}'s diagram that are lost", measured, "0", not lost
    now = ours["undecided_columns"]
    before = theirs["undecided_columns"]
    yield f"{name}: undecided columns", f"{now} against {before}", "no more", now <= before


def _in_turns(sides: tuple[Side, Side], view: Result, rounds: int) -> tuple[Result, Result]:
    """The two sides' results in the round whose ratio of times is the median, as the machine's speed drifts."""
    for each in sides:
        each.call("overview", view, 0.0, True)
    runs = [[each.call("overview", view, NUDGE * (count + 1)) for each in sides] for count in range(rounds)]
    ours, theirs = sorted(runs, key=lambda pair: pair[0]["seconds"] / pair[1]["seconds"])[rounds // 2]
    return ours, theirs


def maps() -> Iterator[Row]:
    with both_sides() as sides:
        for name in MAPS:
            ours, theirs = _in_turns(sides, sides[1].call("opening", name), MAP_ROUNDS)
            yield faster(
                f"{name}: census, diagram and basins, against {COMMIT}", ours["seconds"], theirs["seconds"], 2.5
            )
            kept = agreement(ours["basins"], theirs["basins"])
            yield f"{name}: basin labels kept", f"{kept:.3%}", "≥ 99.9%", kept >= 0.999
            yield from _diagram_truth(name, ours, theirs)
        times = [
            [each.call("orbit_diagram_seconds", "sir-logistic", 3, *SIR_DIAGRAM) for each in sides]
            for _ in range(SIR_ROUNDS)
        ]
        typical = sorted(times, key=lambda pair: pair[0] / pair[1])[SIR_ROUNDS // 2]
        yield within(f"SIR orbit diagram, against {COMMIT}", *typical, TIMING_NOISE)


def flow() -> Iterator[Row]:
    with both_sides() as sides:
        current, release = sides
        view = release.call("opening", FLOW)
        ours, theirs = _in_turns(sides, view, FLOW_ROUNDS)
        yield faster(f"{FLOW}: census, diagram and basins, against {COMMIT}", ours["seconds"], theirs["seconds"], 5)

        seconds, columns = current.call("coarse_diagram", view, (FLOW_ROUNDS + 1) * NUDGE, COARSE_COLUMNS)
        what = f"{FLOW}: a diagram of {columns} columns, against {COMMIT}'s full one"
        yield faster(what, seconds, theirs["diagram_seconds"], 20)

        labels = relabelled(ours["basins"], theirs["basins"])
        before = theirs["basins"]["labels"]
        shift = max(abs((labels == code).mean() - (before == code).mean()) for code in np.union1d(labels, before))
        yield f"{FLOW}: largest change in a basin's share", f"{100 * shift:.2f} points", "≤ 0.5", shift <= 0.005

        reference = release.call("basins", view, NUDGE, REFERENCE_SHAPE, view["step"] / 4)
        now, then = (agreement(each.call("basins", view, NUDGE, REFERENCE_SHAPE, None), reference) for each in sides)
        what = f"{FLOW}: labels that agree with a quarter of {COMMIT}'s step"
        yield what, f"{now:.2%} against {then:.2%}", "no fewer", now >= then
        yield from _diagram_truth(FLOW, ours, theirs)


def verify() -> Iterator[Row]:
    began = perf_counter()
    status = subprocess.run([sys.executable, "-m", "epiphase.app", "verify"], capture_output=True).returncode
    yield "`epiphase verify`", f"status {status}, in {duration(perf_counter() - began)}", "passes", status == 0
