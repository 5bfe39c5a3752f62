"""Elementary functions on vectors, without branches or library calls.

Each reduces its argument and sums a power series to below rounding, and is good to a few units in the
last place. Limits: exp gives 0 below −708 and inf above 709.4; sin, cos and tan lose accuracy beyond
about 1e6; pow(a, b) is good to |b log a| units in the last place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from numpy.polynomial import Chebyshev, Polynomial

from .vector import Value, vector_function

# Adding 1.5·2^52 rounds to a whole number, which then stands in the low bits.
_ROUNDER = 1.5 * 2.0**52
# ln 2 and π/2 in parts that end in zero bits, so that their small multiples are exact.
_LN2_PARTS = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI_PARTS = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)


def _economised(coefficients: Sequence[float], reach: float, degree: int) -> list[float]:
    """A polynomial of lower degree that is nearly the same within `reach` of 0: its Chebyshev series, cut short."""
    series = Polynomial(coefficients).convert(kind=Chebyshev, domain=[-reach, reach])
    dropped = series - series.cutdeg(degree)
    return (Polynomial(coefficients) - dropped.convert(kind=Polynomial)).coef[: degree + 1].tolist()


# Of (exp(x) − 1 − x)/x², for a reduced argument. The terms that are dropped add under 2e-17 to exp(x).
_EXP_SERIES = _economised([1 / math.factorial(k) for k in range(2, 16)], math.log(2) / 2, degree=9)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Estrin's scheme, whose short chains of dependent operations overlap better than Horner's."""
    terms = [x.like(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        terms = [terms[k] + terms[k + 1] * x if k + 1 < len(terms) else terms[k] for k in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """A power of two and a small q, with exp(x) = power·(1 + q)."""
    rounded = x * (1 / math.log(2)) + (_ROUNDER + 1023)
    whole = rounded - (_ROUNDER + 1023)
    rest = x - whole * _LN2_PARTS[0] - whole * _LN2_PARTS[1]
    series = _polynomial(rest, _EXP_SERIES)
    return rounded.bits("shl", 52), rest + rest * rest * series


def _exp(x: Value) -> Value:
    power, q = _exp_parts(x)
    return (x < -708.0).choose(0.0, (x > 709.4).choose(math.inf, power + power * q))


def _expm1(x: Value) -> Value:
    power, q = _exp_parts((x < -60.0).choose(-60.0, x))
    return (x > 709.4).choose(math.inf, (power - 1.0) + power * q)


def _binary_parts(x: Value) -> tuple[Value, Value]:
    """The exponent, and the mantissa from 1 to 2, of a positive number that is not subnormal."""
    exponent = x.bits("lshr", 52).bits("or_", 0x433 << 52) - (2.0**52 + 1023)
    return exponent, x.bits("and_", (1 << 52) - 1).bits("or_", 0x3FF << 52)


def _rough_log2(x: Value) -> Value:
    """Exact at powers of two, and straight between them."""
    exponent, mantissa = _binary_parts(x)
    return exponent + (mantissa - 1.0)


def _log(x: Value) -> Value:
    subnormal = x < 2.3e-308
    exponent, mantissa = _binary_parts(subnormal.choose(x * 2.0**54, x))
    high = mantissa > math.sqrt(2)
    exponent = exponent + high.choose(1.0, 0.0) - subnormal.choose(54.0, 0.0)
    offset = high.choose(mantissa * 0.5, mantissa) - 1.0
    s = offset / (offset + 2.0)
    tail = s * s * _polynomial(s * s, [2 / (2 * k + 3) for k in range(10)])
    result = exponent * _LN2_PARTS[0] + (offset - s * (offset - tail) + exponent * _LN2_PARTS[1])
    return ((x > 0.0) & (x < math.inf)).choose(result, x.equals(0.0).choose(-math.inf, (x < 0.0).choose(math.nan, x)))


def _log1p(x: Value) -> Value:
    near = x + 1.0
    return _log(near) + (abs(x) < 0.5).choose((x - (near - 1.0)) / near, 0.0)


def _is_odd(whole: Value) -> Value:
    return (whole * 0.5).builtin("floor").differs(whole * 0.5)


def _sine(x: Value, quarter_turns: int) -> Value:
    """sin(x + quarter_turns·π/2)."""
    turns = (x * (2 / math.pi) + 0.5).builtin("floor")
    rest = x
    for part in _HALF_PI_PARTS:
        rest = rest - turns * part
    square = rest * rest
    sine = rest + rest * square * _polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)])
    cosine = 1.0 + square * _polynomial(square, [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)])
    turns = turns + quarter_turns
    value = _is_odd(turns).choose(cosine, sine)
    return _is_odd((turns * 0.5).builtin("floor")).choose(-value, value)


def _tanh(x: Value) -> Value:
    q = _expm1(abs(x) * -2.0)
    size = -q / (q + 2.0)
    return (x < 0.0).choose(-size, size)


def _atan(x: Value) -> Value:
    """By atan(x) = π/2 − atan(1/x) = π/4 + atan((x − 1)/(x + 1)), the series is summed within tan(π/8) of 0."""
    is_steep = abs(x) > 1.0
    slope = is_steep.choose(x.like(1.0) / abs(x), abs(x))
    is_turned = slope > math.tan(math.pi / 8)
    rest = is_turned.choose((slope - 1.0) / (slope + 1.0), slope)
    angle = rest * _polynomial(rest * rest, [(-1) ** k / (2 * k + 1) for k in range(21)])
    angle = is_turned.choose(angle + math.pi / 4, angle)
    angle = is_steep.choose(-angle + math.pi / 2, angle)
    return (x < 0.0).choose(-angle, angle)


def _pow(base: Value, power: Value) -> Value:
    size = _exp(power * _log(abs(base)))
    signed = power.builtin("floor").equals(power).choose(_is_odd(power).choose(-size, size), math.nan)
    return power.equals(0.0).choose(1.0, (base < 0.0).choose(signed, size))


def _mod(a: Value, b: Value) -> Value:
    rest = a - (a / b).builtin("floor") * b
    # The quotient can round up to a whole number, which leaves a remainder of the wrong sign.
    return (rest * b < 0.0).choose(rest + b, rest)


def _outbreak(reproduction: Value) -> Value:
    """The root other than 0 of z = 1 − exp(−Rz), by Newton's method from an upper bound."""
    z = (reproduction < 1.5).choose((reproduction - 1.0) * 2.0, 1.0)
    for _ in range(6):
        escaped = _expm1(-(reproduction * z))
        slope = (1.0 - reproduction) - reproduction * escaped
        z = slope.equals(0.0).choose(z, z - (z + escaped) / slope)
    return z


exp = vector_function(_exp)
expm1 = vector_function(_expm1)
log = vector_function(_log)
rough_log2 = vector_function(_rough_log2)
log1p = vector_function(_log1p)
sin = vector_function(lambda x: _sine(x, 0))
cos = vector_function(lambda x: _sine(x, 1))
tan = vector_function(lambda x: _sine(x, 0) / _sine(x, 1))
tanh = vector_function(_tanh)
atan = vector_function(_atan)
sqrt = vector_function(lambda x: x.builtin("sqrt"))
floor = vector_function(lambda x: x.builtin("floor"))
power = vector_function(_pow)
mod = vector_function(_mod)
outbreak = vector_function(_outbreak)
