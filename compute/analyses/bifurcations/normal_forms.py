"""Normal-form coefficients on the centre manifold, by the projection method, with ‖q‖ = 1 and ⟨p, q⟩ = 1.

The formulas are those of Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4. A is the linear part, B and C
are the second and third derivatives, and q and p the right and left critical vectors. The algebra is done in scaled
coordinates, where it is well conditioned, and brought to the model's units at the end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...common.caching import cached_property
from .multilinear import Forms, forms_at
from .problem import Problem
from .scaling import units
from .spectra import linear_part

_DISTINCT_EIGENVALUES = 1e-9  # as a share of the largest
_DISTINCT_MULTIPLIERS = 1e-5
_RESONANT = 1e-6
_NEGLIGIBLE = 1e-9  # of the critical vector's largest component


class NormalForm(NamedTuple):
    kind: str
    coefficient: float | None = None
    criticality: str | None = None


class CentreManifold:
    """The critical direction of a solution whose multiplier or eigenvalue nearest to `value` is neutral."""

    def __init__(self, problem: Problem, solution: np.void, value: complex, rough: bool = False):
        self._problem = problem
        self._solution = solution
        self._rough = rough
        self._kind = problem.kind
        _, self._independent, basis = problem.conservation
        self._units = units(solution["z"], solution["weight"])[self._independent]
        self._lift = basis * self._units
        self._linear = linear_part(problem, solution) * self._units / self._units[:, None]
        self._identity = np.eye(len(self._independent))

        values = np.linalg.eigvals(self._linear)
        order = np.argsort(np.abs(values - value))
        self.value = values[order[0]]
        self._slowest = np.abs(values).min()
        apart = _DISTINCT_EIGENVALUES * np.abs(values).max() if self._kind.is_equilibrium else _DISTINCT_MULTIPLIERS
        self.is_simple = len(values) == 1 or bool(abs(values[order[1]] - self.value) > apart)
        shift = self.value if self.value.imag else self.value.real
        left, _, right = np.linalg.svd(self._linear - shift * self._identity)
        self.q = self._oriented(right[-1].conj())
        self.p = left[:, -1].conj()
        if self.is_simple:
            self.p = self.p / (self.p @ self.q)
        self.direction = self._lift @ self.q  # in all states and the model's units
        self._length = float(np.linalg.norm(self.direction))

    def _oriented(self, q: np.ndarray) -> np.ndarray:
        """A quadratic coefficient changes sign with q, so q points out of a subspace into the domain, or upwards."""
        along = self._lift @ q / self._problem.scale
        leaving = np.where(self._solution["free"] == 0, along, 0.0)
        pointer = leaving if np.abs(leaving).max() > _NEGLIGIBLE * np.abs(along).max() else along
        return q * np.sign(pointer[np.abs(pointer).argmax()].real or 1.0)

    @cached_property
    def _forms(self) -> Forms:
        return forms_at(self._problem, self._solution, self._rough)

    @property
    def _is_reliable(self) -> bool:
        return self.is_simple and self._forms.are_complete

    def _b(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._forms.bilinear(self._lift @ u, self._lift @ v)[self._independent] / self._units

    def _c(self, u: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self._forms.trilinear(self._lift @ u, self._lift @ w)[self._independent] / self._units

    def _response(self, value: complex, drive: np.ndarray) -> np.ndarray:
        """(value − A)⁻¹ drive, or NaN at a resonance."""
        try:
            return np.linalg.solve(value * self._identity - self._linear, drive)
        except np.linalg.LinAlgError:
            return drive * np.nan

    def _cubic(self, kind: str, terms: list[complex], gentle: float) -> NormalForm:
        """The form whose coefficient sums these terms, and is supercritical if its sign is that of `gentle`."""
        total = float(np.sum(terms).real)
        if not (self._is_reliable and np.isfinite(total)):
            return NormalForm(kind)
        if abs(total) <= self._forms.accuracy * np.abs(terms).sum():
            return NormalForm(kind, total / self._length**2, "degenerate")
        return NormalForm(kind, total / self._length**2, "supercritical" if total * gentle > 0 else "subcritical")

    def _real_terms(self, curvature: np.ndarray) -> list[complex]:
        return [self.p @ self._c(self.q, self.q) / 6, self.p @ self._b(self.q, curvature) / 2]

    def fold(self) -> NormalForm:
        """a = ½⟨p, B(q, q)⟩."""
        quadratic = float((self.p @ self._b(self.q, self.q)).real / 2 / self._length)
        return NormalForm("fold", quadratic if self._is_reliable and np.isfinite(quadratic) else None)

    def branching(self) -> NormalForm | None:
        """Transcritical with a = ½⟨p, B(q, q)⟩, or where that vanishes a pitchfork with its cubic coefficient.

        None if several directions are critical at once, when neither name is known to be right.
        """
        if not self.is_simple:
            return None
        square = self._b(self.q, self.q)
        quadratic = float((self.p @ square).real / 2)
        if not np.isfinite(quadratic):
            return None
        # Adding q pᵀ makes the singular matrix regular and leaves it alone on the other directions.
        regular = self._kind.steady_value * self._identity - self._linear
        regular = regular + self._problem.scales.rate * np.outer(self.q, self.p)
        terms = self._real_terms(np.linalg.solve(regular, square - 2 * quadratic * self.q))
        if abs(quadratic) < self._kind.blur * abs(np.sum(terms)):  # no more than an error in the state would give it
            return self._cubic("pitchfork", terms, -1)
        if not self._is_reliable:
            return NormalForm("transcritical")
        return NormalForm("transcritical", quadratic / self._length, None if quadratic else "degenerate")

    def flip(self) -> NormalForm:
        """c = ⅙⟨p, C(q, q, q)⟩ + ½⟨p, B(q, (I − A)⁻¹B(q, q))⟩."""
        return self._cubic("flip", self._real_terms(self._response(1.0, self._b(self.q, self.q))), 1)

    def oscillation(self) -> NormalForm:
        """A Neimark–Sacker point's d, or a Hopf point's first Lyapunov coefficient."""
        q = self.q
        value = self.value
        if self._kind.is_equilibrium:
            if self._slowest < _DISTINCT_EIGENVALUES * abs(value):
                return NormalForm("hopf", None, "degenerate")  # a zero-Hopf point has another normal form
            name = "hopf"
            second_harmonic = 2 * value
            factor = 0.5 / abs(value.imag)
        elif min(abs(value**3 - 1), abs(value**4 - 1)) < _RESONANT:
            return NormalForm("neimark-sacker", None, "degenerate")  # a strong resonance has another normal form
        else:
            name = "neimark-sacker"
            second_harmonic = value**2
            factor = 0.5 / value
        mean = self._response(self._kind.steady_value, self._b(q, q.conj()))
        harmonic = self._response(second_harmonic, self._b(q, q))
        parts = (self._c(q, q.conj()), 2 * self._b(q, mean), self._b(q.conj(), harmonic))
        return self._cubic(name, [factor * self.p @ part for part in parts], -1)
