"""The SEIRS paper's basin image at its full 1000×1000 cells, on every core. It takes minutes."""

import resource
import time
from collections.abc import Iterator

from epiphase import compute
from epiphase.models import load_model

from .timing import Row, duration


def run() -> Iterator[Row]:
    model = load_model("seirs-seasonal")
    compute.attractors(model)
    began = time.perf_counter()
    result = compute.basins(model, ("i", 0, 0.1), ("e", 0, 0.1), (1000, 1000))
    spent, memory = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    shares = ", ".join(f"{share:.2%}" for share in result.shares.values())
    yield "SEIRS basins, 1000×1000", f"{duration(spent)}, {memory:.0f} MB for the process; shares {shares}", "", True
