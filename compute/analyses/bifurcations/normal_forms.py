"""Normal-form coefficients on the centre manifold, by the projection method, with ‖q‖ = 1 and ⟨p, q⟩ = 1.

A is the linear part, B and C the second and third derivatives, and q and p the right and left critical vectors.
The algebra is done in the station's chart, where it is well conditioned, and scaled to the model's units at the end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.shooting import FLOW
from .charts import units
from .multilinear import Forms
from .problem import Problem
from .spectra import independent_states, linear_part, steady_value

_CANCELLED = 1e-8  # a sum this much smaller than its terms is zero
_SYMMETRIC = 1e-5  # in the chart, the largest quadratic coefficient of a pitchfork as a share of the cubic one


class NormalForm(NamedTuple):
    kind: str
    coefficient: float | None = None
    criticality: str | None = None


class CentreManifold:
    """The critical direction of a station whose multiplier or eigenvalue `value` is neutral."""

    def __init__(self, problem: Problem, station: np.void, value: complex):
        self.is_flow, self.steady = problem.kind == FLOW, steady_value(problem)
        self.kept, basis = independent_states(problem)
        self.units = units(station["z"], station["weight"])[self.kept]
        self.lift = basis * self.units
        self.linear = linear_part(problem, station) * self.units / self.units[:, None]
        self.identity = np.eye(len(self.kept))
        values = np.linalg.eigvals(self.linear)
        order = np.argsort(np.abs(values - value))
        self.value = values[order[0]]
        apart = 1e-9 * np.abs(values).max() if self.is_flow else 1e-5
        self.is_simple = len(values) == 1 or bool(abs(values[order[1]] - self.value) > apart)
        shift = self.value if self.value.imag else self.value.real
        left, _, right = np.linalg.svd(self.linear - shift * self.identity)
        self.q, self.p = right[-1].conj(), left[:, -1].conj()
        # A quadratic coefficient changes sign with q, so q points into the domain from a face, or else upwards.
        along = self.lift @ self.q / problem.scale
        leaving = along * (station["free"] == 0)
        pointer = leaving if np.abs(leaving).max() > 1e-9 * np.abs(along).max() else along
        self.q = self.q * np.sign(pointer[np.abs(pointer).argmax()].real or 1.0)
        self.direction = self.lift @ self.q
        self.length = float(np.linalg.norm(self.direction))
        if self.is_simple:
            self.p = self.p / (self.p @ self.q)
        self._forms = Forms(problem, station)
        self._is_reliable = self.is_simple and self._forms.are_complete

    def _b(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._forms.bilinear(self.lift @ u, self.lift @ v)[self.kept] / self.units

    def _c(self, u: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self._forms.trilinear(self.lift @ u, self.lift @ w)[self.kept] / self.units

    def _response(self, value: complex, drive: np.ndarray) -> np.ndarray:
        """(value − A)⁻¹ drive, or NaN at a resonance."""
        try:
            return np.linalg.solve(value * self.identity - self.linear, drive)
        except np.linalg.LinAlgError:
            return drive * np.nan

    def _cubic(self, kind: str, terms: list[complex], gentle: float) -> NormalForm:
        """The form whose coefficient sums these terms, and is supercritical if its sign is that of `gentle`."""
        total = float(np.sum(terms).real)
        if not (self._is_reliable and np.isfinite(total)):
            return NormalForm(kind)
        if abs(total) <= _CANCELLED * np.abs(terms).sum():
            return NormalForm(kind, total / self.length**2, "degenerate")
        return NormalForm(kind, total / self.length**2, "supercritical" if total * gentle > 0 else "subcritical")

    def _real_terms(self, curvature: np.ndarray) -> list[complex]:
        return [self.p @ self._c(self.q, self.q) / 6, self.p @ self._b(self.q, curvature) / 2]

    def fold(self) -> NormalForm:
        """a = ½⟨p, B(q, q)⟩."""
        quadratic = float((self.p @ self._b(self.q, self.q)).real / 2 / self.length)
        return NormalForm("fold", quadratic if self._is_reliable and np.isfinite(quadratic) else None)

    def branching(self) -> NormalForm | None:
        """Transcritical with a = ½⟨p, B(q, q)⟩, or where that vanishes a pitchfork with its cubic coefficient.

        None if several directions are critical at once, when neither name is known to be right.
        """
        if not self.is_simple:
            return None
        square = self._b(self.q, self.q)
        quadratic = float((self.p @ square).real / 2)
        # Adding q pᵀ makes the singular matrix regular and leaves it alone on the other directions.
        regular = self.steady * self.identity - self.linear + np.outer(self.q, self.p)
        terms = self._real_terms(np.linalg.solve(regular, square - 2 * quadratic * self.q))
        if not np.isfinite(quadratic):
            return None
        if abs(quadratic) < _SYMMETRIC * abs(np.sum(terms)):
            return self._cubic("pitchfork", terms, -1)
        if not self._is_reliable:
            return NormalForm("transcritical")
        return NormalForm("transcritical", quadratic / self.length, None if quadratic else "degenerate")

    def flip(self) -> NormalForm:
        """c = ⅙⟨p, C(q, q, q)⟩ + ½⟨p, B(q, (I − A)⁻¹B(q, q))⟩."""
        return self._cubic("flip", self._real_terms(self._response(1.0, self._b(self.q, self.q))), 1)

    def oscillation(self) -> NormalForm:
        """A Neimark–Sacker point's d, or a Hopf point's first Lyapunov coefficient."""
        q, value = self.q, self.value
        if not self.is_flow and min(abs(value**3 - 1), abs(value**4 - 1)) < 1e-6:
            return NormalForm("neimark-sacker", None, "degenerate")  # a strong resonance has another normal form
        mean = self._response(self.steady, self._b(q, q.conj()))
        harmonic = self._response(2 * value if self.is_flow else value**2, self._b(q, q))
        parts = (self._c(q, q.conj()), 2 * self._b(q, mean), self._b(q.conj(), harmonic))
        factor = 0.5 / abs(value.imag) if self.is_flow else 0.5 / value
        return self._cubic("hopf" if self.is_flow else "neimark-sacker", [factor * self.p @ part for part in parts], -1)
