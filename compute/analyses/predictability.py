"""How well a start that is known only roughly predicts its outcome, from an image of basin labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.outcomes import OUTSIDE_DOMAIN, UNDECIDED

BOX = 5
_LEAST_PAIRS = 10


@dataclass(frozen=True)
class Predictability:
    """`entropy` is the mean Shannon entropy (natural log) of the outcomes in boxes of 5×5 cells, and `boundary_entropy`
    the same over mixed boxes only (Daza et al., Sci. Rep. 6:31416, 2016). The share of starts whose outcome changes
    when they move by ε grows as ε to the `uncertainty_exponent` (Grebogi et al., Phys. Lett. A 99:415, 1983): 1 for a
    smooth boundary, near 0 for a thoroughly mixed one, NaN if the window holds too little boundary to tell.
    """

    entropy: float
    boundary_entropy: float
    uncertainty_exponent: float


def predictability(labels: np.ndarray) -> Predictability:
    """Cells outside the domain or undecided are left out. Any other outcome, such as diverging, counts as a basin."""
    valid = (labels != OUTSIDE_DOMAIN) & (labels != UNDECIDED)
    return Predictability(*_entropies(labels, valid), _uncertainty_exponent(labels, valid))


def _entropies(labels: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    rows = labels.shape[0] // BOX
    columns = labels.shape[1] // BOX

    def per_box(cells: np.ndarray) -> np.ndarray:
        return cells[: rows * BOX, : columns * BOX].reshape(rows, BOX, columns, BOX).sum(axis=(1, 3))

    totals = per_box(valid)
    used = totals > 0
    entropy = np.zeros(used.sum())
    for label in np.unique(labels[valid]):
        share = per_box(labels == label)[used] / totals[used]
        entropy -= share * np.log(np.where(share > 0, share, 1))
    mixed = entropy > 0
    return float(entropy.mean()) if used.any() else np.nan, float(entropy[mixed].mean()) if mixed.any() else 0.0


def _uncertainty_exponent(labels: np.ndarray, valid: np.ndarray) -> float:
    distances = []
    shares = []
    for distance in (1, 2, 4, 8):
        if 8 * distance > min(labels.shape):
            break
        differing = pairs = 0
        for cells, usable in ((labels, valid), (labels.T, valid.T)):
            both = usable[distance:] & usable[:-distance]
            differing += int((both & (cells[distance:] != cells[:-distance])).sum())
            pairs += int(both.sum())
        if differing >= _LEAST_PAIRS:
            distances.append(distance)
            shares.append(differing / pairs)
    return float(np.polyfit(np.log(distances), np.log(shares), 1)[0]) if len(distances) > 1 else np.nan
