"""The linear equations of multiple shooting, which form a cyclic band with a few more unknowns than equations.

Reflections eliminate one node after another, which is stable however the segments stretch errors (Wright, SIAM J.
Sci. Stat. Comput. 13:742, 1992). That leaves a small system in the first node and the parameters.

Each segment has a block of equations. Its columns are those of the segment's own unknowns, of the next segment's and of
the first segment's, which begin empty, then those of the parameters. The residual is last, after any zeros that
fill the rows up to whole vectors.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..jit import inner
from ..vector import WIDTH, load, store
from .job import inlined


@inlined
def _subtract(blocks: np.ndarray, offset: int, values: Any) -> None:
    store(blocks, offset, load(blocks, offset) - values)


def block_width(unknowns: int, parameters: int) -> int:
    """The columns of a block with so many unknowns in each segment."""
    return WIDTH * math.ceil((3 * unknowns + parameters + 1) / WIDTH)


@inlined
def _reflect(blocks: np.ndarray, segment: int, row: int) -> None:
    """Clear the column under a row's diagonal entry, in its own block and the first, by Householder's reflection."""
    _, size, width = blocks.shape
    square = 0.0
    for other in range(row + 1, size):
        square += blocks[segment, other, row] ** 2
    for other in range(size):
        square += blocks[0, other, row] ** 2
    diagonal = blocks[segment, row, row]
    length = math.copysign(math.sqrt(square + diagonal**2), diagonal)
    lead = diagonal + length  # with the entries under it, this is the normal of the mirror
    gain = 1 / (length * lead)
    # The columns go WIDTH at a time, and backwards, since the last of them overwrite that normal.
    for column in range(width - WIDTH, row - WIDTH, -WIDTH):
        own = segment * size * width + column
        overlap = lead * load(blocks, own + row * width)
        for other in range(row + 1, size):
            overlap = overlap + blocks[segment, other, row] * load(blocks, own + other * width)
        for other in range(size):
            overlap = overlap + blocks[0, other, row] * load(blocks, column + other * width)
        overlap = gain * overlap
        _subtract(blocks, own + row * width, lead * overlap)
        for other in range(row + 1, size):
            _subtract(blocks, own + other * width, blocks[segment, other, row] * overlap)
        for other in range(size):
            _subtract(blocks, column + other * width, blocks[0, other, row] * overlap)


@inner
def _condense(blocks: np.ndarray) -> None:
    """Make every later block triangular in its own unknowns, and leave the first with none but its own."""
    count, size, _ = blocks.shape
    for row in range(size):
        for k in range(size):
            blocks[0, row, 2 * size + k] = blocks[0, row, k]
    for segment in range(1, count):
        for row in range(size):
            for k in range(size):
                blocks[0, row, k] = blocks[0, row, size + k]
                blocks[0, row, size + k] = 0.0
        for row in range(size):
            _reflect(blocks, segment, row)
    for row in range(size):
        for k in range(size):
            blocks[0, row, 2 * size + k] += blocks[0, row, size + k]


@inner
def _reduce(blocks: np.ndarray, pivots: np.ndarray) -> float:
    """Gauss–Jordan elimination of the first block. Each of its unknowns gets the row that fixes it, or −1 if free.

    Gives the sign of the determinant of the columns that are fixed, times that of their order, or 0 for a lack of rank.
    """
    _, size, width = blocks.shape
    first = 2 * size
    sign = 1.0
    for k in range(len(pivots)):
        pivots[k] = -1
    for row in range(size):
        lead = 0.0
        chosen = 0
        for k in range(len(pivots)):
            if pivots[k] < 0 and abs(blocks[0, row, first + k]) > abs(lead):
                lead = blocks[0, row, first + k]
                chosen = k
        if not 0 < abs(lead) < np.inf:
            return 0.0
        sign *= math.copysign(1.0, lead)
        for k in range(chosen):
            if pivots[k] < 0:
                sign = -sign
        pivots[chosen] = row
        for column in range(first, width):
            blocks[0, row, column] /= lead
        for other in range(size):
            factor = blocks[0, other, first + chosen]
            if other != row:
                for column in range(first, width):
                    blocks[0, other, column] -= factor * blocks[0, row, column]
    return sign


@inner
def _substitute(blocks: np.ndarray, pivots: np.ndarray, free: int, solution: np.ndarray) -> None:
    """The solution in which one free unknown is 1, or if `free` is the residual's column, the one that cancels that."""
    count, size, width = blocks.shape
    first = 2 * size
    parameters = (count - 1) * size  # added to the position of a parameter among the first block's unknowns
    for k in range(len(pivots)):
        value = 1.0 if k == free else 0.0
        if pivots[k] >= 0:
            value = -blocks[0, pivots[k], first + free if free < len(pivots) else width - 1]
        solution[k if k < size else parameters + k] = value
    for segment in range(count - 1, 0, -1):
        own = segment * size
        following = (segment + 1) % count * size
        for row in range(size - 1, -1, -1):
            total = blocks[segment, row, width - 1] if free == len(pivots) else 0.0
            for k in range(row + 1, size):
                total += blocks[segment, row, k] * solution[own + k]
            for k in range(size):
                total += blocks[segment, row, size + k] * solution[following + k]
            for k in range(len(pivots)):
                total += blocks[segment, row, first + k] * solution[k if k < size else parameters + k]
            solution[own + row] = -total / blocks[segment, row, row]


@inner
def solve(blocks: np.ndarray, pivots: np.ndarray, solutions: np.ndarray) -> float:
    """Fill in a null vector for each parameter, and last a move that cancels the residual. The blocks are used up.

    Unknowns go segment by segment, and then come the parameters. Gives 0 if there are more null vectors. Otherwise,
    with one parameter, it gives the sign of the determinant with the null vector as a last row, up to a sign that
    depends on the blocks' shape alone.
    """
    _condense(blocks)
    sign = _reduce(blocks, pivots)
    if sign == 0:
        return sign
    for segment in range(1, len(blocks)):
        for row in range(blocks.shape[1]):
            sign *= math.copysign(1.0, blocks[segment, row, row])
    filled = 0
    for free in range(len(pivots) + 1):
        if free == len(pivots) or pivots[free] < 0:
            _substitute(blocks, pivots, free, solutions[filled])
            filled += 1
    return sign
