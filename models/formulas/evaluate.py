"""Expression trees evaluated with NumPy, on numbers or arrays. Orbits use compiled kernels instead."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .expression import Expression, Name, Number

Values = Mapping[str, Any]
_NEWTON_STEPS = 8  # of `final_size`, which reach the last digit for every R


def final_size(reproduction: ArrayLike) -> np.ndarray:
    """The root in (0, 1) of z = 1 − exp(−Rz), or 0 for R ≤ 1.

    Newton's method from an upper bound, from which it falls monotonically. The closed form through
    Lambert's W loses half its digits near R = 1.
    """
    R = np.asarray(reproduction, dtype=float)
    with np.errstate(all="ignore"):
        z = np.minimum(1.0, 2.0 * (R - 1.0))
        for _ in range(_NEWTON_STEPS):
            escaped = np.expm1(-R * z)
            slope = (1.0 - R) - R * escaped
            z = np.where(slope > 0, z - (z + escaped) / slope, z)
    return np.where(R <= 1, 0.0, z)


def _cycle(time: Any, *values: Any) -> np.ndarray:
    phase = np.mod(np.floor(time), len(values))
    return np.select([phase == k for k in range(len(values))], list(values), np.nan)


def _factorial(x: float) -> float:
    """Γ(x + 1), for x > −1."""
    try:
        return math.gamma(x + 1) if x > -1 else math.nan
    except OverflowError:
        return math.inf


OPERATIONS: dict[str, Callable[..., Any]] = {
    "pi": lambda: np.pi,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "floor", "mod")},
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "where": lambda test, yes, no: np.where(test != 0, yes, no),
    "atan": np.arctan,
    "factorial": np.vectorize(_factorial, otypes=[float]),
    "cycle": _cycle,
    "final_size": final_size,
}


def evaluate(expression: Expression, values: Values) -> np.ndarray:
    """The value as float64, broadcast over the arrays in `values`. A condition gives 1 or 0; 0/0 gives NaN."""
    with np.errstate(all="ignore"):
        return _evaluate(expression, values)


def _evaluate(node: Expression, values: Values) -> np.ndarray:
    if isinstance(node, Number):
        result = node.value
    elif isinstance(node, Name):
        result = values[node.name]
    else:
        result = OPERATIONS[node.op](*[_evaluate(arg, values) for arg in node.args])
    return np.asarray(result, dtype=float)
