"""Moving and measuring between single places in scaled coordinates, and telling that one lies on a known branch."""

from __future__ import annotations

import math

import numpy as np

from .single import entry, scaled_offset, shifted, unit


@entry
def move(z: np.ndarray, weight: np.ndarray, by: np.ndarray, moved: np.ndarray) -> None:
    for k in range(len(z)):
        moved[k] = shifted(z[k], weight[k], by[k])


@entry
def find_heading(z: np.ndarray, weight: np.ndarray, tangent: np.ndarray, heading: np.ndarray) -> None:
    square = 0.0
    for k in range(len(z)):
        heading[k] = tangent[k] / unit(z[k], weight[k])
        square += heading[k] ** 2
    for k in range(len(z)):
        heading[k] /= math.sqrt(square)


@entry
def find_chord(z: np.ndarray, weight: np.ndarray, target: np.ndarray, chord: np.ndarray) -> float:
    """Fill in the move that takes z to the target, and give its length."""
    square = 0.0
    for k in range(len(z)):
        chord[k] = scaled_offset(z[k], weight[k], target[k])
        square += chord[k] ** 2
    return math.sqrt(square)


@entry
def judge_step(
    guess: np.ndarray, weight: np.ndarray, ahead: np.ndarray, z: np.ndarray, tangent: np.ndarray
) -> tuple[float, float]:
    """How far a solution has strayed from its guess, and the angle by which its tangent has turned from `ahead`."""
    strayed = 0.0
    along = 0.0
    square = 0.0
    for k in range(len(z)):
        strayed += scaled_offset(guess[k], weight[k], z[k]) ** 2
        speed = tangent[k] / unit(z[k], weight[k])
        along += ahead[k] * speed
        square += speed**2
    return math.sqrt(strayed), math.acos(min(max(along / math.sqrt(square), -1.0), 1.0))


@entry
def mark_on_branch(
    z: np.ndarray, tangent: np.ndarray, weight: np.ndarray, places: np.ndarray, near: float, is_on: np.ndarray
) -> None:
    """Mark the places that are within a scaled distance of the cubics through a branch's steps (step, coordinate)."""
    for place in range(len(places)):
        target = places[place]
        for step in range(len(z) - 1):
            if is_on[place] or (z[step, -1] - target[-1]) * (z[step + 1, -1] - target[-1]) > 0:
                continue
            # Each coordinate is a cubic in the share of the chord, whose slopes at both ends are the tangents'.
            square = 0.0
            share = 0.0
            first_speed = 0.0
            last_speed = 0.0
            for k in range(len(target)):
                chord = scaled_offset(z[step, k], weight[step, k], z[step + 1, k])
                square += chord**2
                share += chord * scaled_offset(z[step, k], weight[step, k], target[k])
                first_speed += chord * tangent[step, k] / unit(z[step, k], weight[step, k])
                last_speed += chord * tangent[step + 1, k] / unit(z[step + 1, k], weight[step, k])
            share /= square
            miss = 0.0
            for k in range(len(target)):
                chord = scaled_offset(z[step, k], weight[step, k], z[step + 1, k])
                first = square / first_speed * tangent[step, k] / unit(z[step, k], weight[step, k]) - chord
                last = square / last_speed * tangent[step + 1, k] / unit(z[step + 1, k], weight[step, k]) - chord
                cubic = share * (chord + (1 - share) * ((1 - share) * first - share * last))
                miss += (cubic - scaled_offset(z[step, k], weight[step, k], target[k])) ** 2
            is_on[place] = 0 <= share <= 1 and miss < near**2
