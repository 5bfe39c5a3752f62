"""The segments of a chain z, as in `multiple`, put through `lockstep` in bundles of WIDTH."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..jit import inner
from ..vector import WIDTH, call_kernel, put, splat
from . import lockstep
from .layout import LENGTH, RESOLVE
from .lockstep import SETTINGS, STEPS_TAKEN, lay_out
from .single import FADED_TANGENT, entry


class Bundle(NamedTuple):
    """A model's kernel, and room for `lockstep` to work in."""

    address: int
    integrator: int  # the address of `lockstep`, or 0 for a model with switches
    size: int
    swept: np.ndarray  # (parameter, 2): its row in a block, and that of its rate
    floors: np.ndarray  # of the tangents by those parameters
    blocks: np.ndarray
    work: np.ndarray


@inner
def advance(bundle: Bundle, z: np.ndarray, first: int, directions: int, accuracy: float, longest: float) -> bool:
    """Integrate the segments from `first` on, and say whether that succeeded. Spare lanes repeat the last segment."""
    if not bundle.integrator:
        return False
    size = bundle.size
    work = bundle.work
    rows = lay_out(size, directions)
    end = len(z) - len(bundle.swept)
    for row in range(size, size * (1 + directions)):
        put(work, rows.current + row, splat(1.0 if row // size == 1 + row % size else 0.0))
    for j in range(directions - size):
        put(work, rows.tangent_floors + size + j, splat(bundle.floors[j]))
    for moving in range(len(bundle.blocks) if directions else 1):
        block = bundle.blocks[moving]
        for j in range(len(bundle.swept)):
            put(block, bundle.swept[j, 0], splat(z[end + j]))
            put(block, bundle.swept[j, 1], splat(1.0 if moving == 1 + j else 0.0))
        call_kernel(bundle.address, RESOLVE, block, block, (0, 0, 0, 0))
        for lane in range(WIDTH):
            block[LENGTH, lane] = z[min((first + lane + 1) * (size + 1), end) - 1]
    for lane in range(WIDTH):
        own = min((first + lane) * (size + 1), end - size - 1)
        for k in range(size):
            value = z[own + k]
            work[rows.current + k, lane] = value
            if directions:
                usual = work[rows.sizes + k, 0] if value == 0 else abs(value) + work[rows.floors + k, 0]
                work[rows.tangent_floors + k, lane] = FADED_TANGENT / usual
    work[SETTINGS, lockstep.ACCURACY] = accuracy
    work[SETTINGS, lockstep.LONGEST_STEP] = longest
    arguments = (bundle.address, size, directions, len(work))
    call_kernel(bundle.integrator, bundle.blocks.shape[1], bundle.blocks, work, arguments)
    return work[SETTINGS, STEPS_TAKEN] > 0


@entry
def find_ends(bundle: Bundle, z: np.ndarray, accuracy: float, ends: np.ndarray) -> bool:
    """Fill in the end (segment, state) of each segment, and say whether that succeeded."""
    current = lay_out(bundle.size, 0).current
    for segment in range(len(ends)):
        if segment % WIDTH == 0 and not advance(bundle, z, segment, np.int64(0), accuracy, 1.0):
            return False
        for k in range(bundle.size):
            ends[segment, k] = bundle.work[current + k, segment % WIDTH]
    return True


@entry
def sample(bundle: Bundle, z: np.ndarray, accuracy: float, longest: float, samples: np.ndarray) -> int:
    """Fill in the samples (time and then each state, sample) at every step, none longer than a share of its segment.

    Gives their number, or 0 for a failure. There must be room for `lockstep.MOST_STEPS` in each segment.
    """
    size = bundle.size
    work = bundle.work
    path = lay_out(size, 0).path
    count = 0
    began = 0.0
    for segment in range((len(z) - len(bundle.swept)) // (size + 1)):
        lane = segment % WIDTH
        if lane == 0 and not advance(bundle, z, segment, np.int64(0), accuracy, longest):
            return 0
        duration = z[segment * (size + 1) + size]
        previous = -1.0
        for step in range(int(work[SETTINGS, STEPS_TAKEN])):
            record = path + step * (1 + size)
            if previous < work[record, lane] < 1:  # otherwise the step was refused, or the lane had finished
                previous = work[record, lane]
                samples[0, count] = began + previous * duration
                for k in range(1, 1 + size):
                    samples[k, count] = work[record + k, lane]
                count += 1
        began += duration
    return count
