"""How long cycles, branches and curves take on one thread. They have no target."""

from collections.abc import Iterator
from functools import partial
from math import pi

from epiphase import compute
from epiphase.models import load_model

from .timing import Row, best_of, duration, threads

CALLS = (
    (compute.continuation, "influenza", ("r0", 1, 2)),
    (compute.continuation, "siv-treatment", ("beta", 0.4, 0.8)),
    (compute.continuation, "sir-logistic", ("r", 1, 4.1)),
    (compute.continuation, "sis-periodic", ("alpha", 5, 300)),
    (compute.continuation, "seirs-seasonal", ("omega", 2 * pi, 6 * pi)),
    (compute.cycles, "influenza", 3),
    (compute.cycles, "seirs-seasonal", 3),
    (compute.bifurcation_curves, "sir-logistic", ("r", 1, 4.2), ("beta", 0.5, 4)),
)


def run() -> Iterator[Row]:
    with threads(1):
        for analysis, name, *arguments in CALLS:
            seconds, _ = best_of(2, partial(analysis, load_model(name), *arguments))
            yield f"{analysis.__name__} of {name}: {', '.join(map(str, arguments))}", duration(seconds), "", True
