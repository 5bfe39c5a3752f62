"""Guessing the period of an orbit from a window of its samples. Newton's method has the last word."""

from __future__ import annotations

import numpy as np

from ...kernels.jit import inner, jit

_NEAR = 1e-2  # of the states' ranges; a worse return is no candidate
_PLACES = 8


@inner
def _first_good(mismatch: np.ndarray, count: int, exact: float) -> int:
    """The first return that is about as close as the best, since every multiple of a period returns too."""
    best = np.inf
    for k in range(count):
        best = min(best, mismatch[k])
    for k in range(count if best < _NEAR else 0):
        if mismatch[k] <= 3 * best + exact:
            return k
    return -1


@jit
def likely_periods(samples: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For samples (orbit, period, state), the shift that best maps each window onto itself, or 0.

    Several places are compared, as a rare infection looks constant for a while before it breaks out.
    """
    orbits, window, size = samples.shape
    periods, mismatch, weight = np.zeros(orbits, np.int64), np.empty(window // 2), 1 / scale
    for orbit in range(orbits):
        tried = 0
        for shift in range(1, window // 2 + 1):
            worst = 0.0
            for place in range(_PLACES):
                at = window - 1 - place * (window - 1 - shift) // (_PLACES - 1)
                for k in range(size):
                    gap = abs(samples[orbit, at, k] - samples[orbit, at - shift, k]) * weight[k]
                    worst = gap if not gap <= worst else worst
                if not worst < _NEAR:
                    worst = np.inf
                    break
            mismatch[tried], tried = worst, tried + 1
            if worst < 1e-13:
                break
        periods[orbit] = _first_good(mismatch, tried, 1e-13) + 1
    return periods


@inner
def _cubic(samples: np.ndarray, orbit: int, at: int, k: int, x: float) -> float:
    """Lagrange interpolation at x between samples `at` and `at` + 1."""
    a, b, c, d = samples[orbit, at - 1, k], samples[orbit, at, k], samples[orbit, at + 1, k], samples[orbit, at + 2, k]
    return (x * (x - 1) * (d * (x + 1) - a * (x - 2)) + 3 * (x + 1) * (x - 2) * (b * (x - 1) - c * x)) / 6


@jit
def likely_returns(samples: np.ndarray, velocity: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For a flow's samples, the time in samples after which each orbit is back at its first one, or 0.

    Returns are crossings of the plane through that point, normal to the `velocity` there.
    """
    orbits, window, size = samples.shape
    times, mismatch, moments = np.zeros(orbits), np.empty(window), np.empty(window)
    for orbit in range(orbits):
        normal, count, side = velocity[orbit] / scale**2, 0, 0.0
        for at in range(1, window - 2):
            before, side = side, 0.0
            for k in range(size):
                side += (samples[orbit, at + 1, k] - samples[orbit, 0, k]) * normal[k]
            if before < 0 <= side:
                x = before / (before - side)
                for _ in range(3):
                    offset = 0.0
                    for k in range(size):
                        offset += (_cubic(samples, orbit, at, k, x) - samples[orbit, 0, k]) * normal[k]
                    x -= offset / (side - before)
                mismatch[count], moments[count] = 0.0, at + x
                for k in range(size):
                    gap = abs(_cubic(samples, orbit, at, k, x) - samples[orbit, 0, k]) / scale[k]
                    mismatch[count] = max(mismatch[count], gap)
                count += 1
        chosen = _first_good(mismatch, count, 1e-6)
        times[orbit] = moments[chosen] if chosen >= 0 else 0.0
    return times


@jit
def least_periods(samples: np.ndarray, periods: np.ndarray, reach: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For exact cycles, the least divisor of each period after which the whole cycle repeats to 1e-8 of `reach`."""
    least = periods.copy()
    for orbit in range(len(periods)):
        for shift in range(periods[orbit] // 2, 0, -1):
            back, at = periods[orbit] % shift == 0, 0
            # Two laps can all but coincide at one point and still part visibly at another.
            while back and at + shift < periods[orbit]:
                for k in range(samples.shape[2]):
                    unit = scale[k] if at else reach[orbit, k]
                    back &= abs(samples[orbit, at + shift, k] - samples[orbit, at, k]) <= 1e-8 * unit
                at += 1
            if back:
                least[orbit] = shift
    return least


@jit
def lap_counts(samples: np.ndarray, lengths: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For a flow's exact cycles of `lengths` samples, how many times each seems to go round in that time."""
    laps = np.ones(len(lengths), np.int64)
    for orbit in range(len(lengths)):
        for count in range(2, lengths[orbit] // 8):
            at, back = int(lengths[orbit] / count), True
            for k in range(len(scale)):
                value = _cubic(samples, orbit, at, k, lengths[orbit] / count - at)
                back &= abs(value - samples[orbit, 0, k]) < 2e-4 * max(scale[k], abs(value))
            if back:
                laps[orbit] = count
    return laps


@jit
def supports(samples: np.ndarray, lengths: np.ndarray, directions: np.ndarray, smooth: bool) -> np.ndarray:
    """How far each cycle reaches in each of the `directions`, which is the same from whatever phase it starts.

    In generic directions only the same cycle reaches equally far. If it is `smooth`, its samples are interpolated.
    """
    reach, height = np.empty((len(lengths), len(directions))), np.empty(samples.shape[1])
    for orbit in range(len(lengths)):
        length = lengths[orbit]
        for which in range(len(directions)):
            top = 0
            for at in range(length):
                height[at] = 0.0
                for k in range(samples.shape[2]):
                    height[at] += samples[orbit, at, k] * directions[which, k]
                top = at if height[at] > height[top] else top
            before, after = height[(top - 1) % length], height[(top + 1) % length]
            bend = 2 * height[top] - before - after
            reach[orbit, which] = height[top] + ((after - before) ** 2 / (8 * bend) if smooth and bend > 0 else 0.0)
    return reach
