"""All that follows from a model's text alone, above all its compiled kernels, so that a slider never compiles."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...models import Model
from ..common.caching import cached_property
from ..common.execution import idle
from ..kernels.flows.source import FieldSource
from ..kernels.flows.workspace import Flow
from ..kernels.layout import Layout
from ..kernels.program import Program
from ..kernels.records import as_record
from ..kernels.source import KernelSource
from ..kernels.store import compile_kernel
from .invariants import as_written, stays_zero
from .siphons import find_siphons

_DIVERGED_BEYOND = 1e15  # times the ranges
_ROUNDING_AT_EDGE = 1e-10  # of the widest range


class StepKernel(NamedTuple):
    """Machine code for one whole step of a map, or of a flow by a Runge–Kutta method."""

    address: int
    layout: Layout
    source: str
    lines: int  # a measure of the work in a step
    forcing_parameters: list[int]  # the positions of those that its tabulated forcing terms depend on


class FieldKernel(NamedTuple):
    """Machine code for a flow's vector field."""

    address: int
    parts: FieldSource
    source: str
    lines: int


class Structure:
    def __init__(self, model: Model):
        self.model = model
        self.size = len(model.states)
        self.low, self.high = np.array([state.range for state in model.states.values()]).T
        self.ranges = self.high - self.low
        self.ceiling = min(_DIVERGED_BEYOND * max(1.0, *np.abs(self.low), *np.abs(self.high)), 1e300)
        self.edge_tolerance = _ROUNDING_AT_EDGE * float(self.ranges.max())
        self._kernels: dict[tuple[int, bool], StepKernel] = {}
        self._field: FieldKernel | None = None
        self._plain_flow: Flow | None = None

    @cached_property
    def forcing_parameters(self) -> list[int]:
        """The positions of the parameters that the tabulated forcing terms of the given step depend on."""
        return Program(self.model).forcing_parameters()

    @cached_property
    def is_smooth(self) -> bool:
        """Whether the equations have no kink or jump that depends on the states."""
        return Program(self.model).is_smooth

    @cached_property
    def sticky_states(self) -> int:
        """Bits of a map's states that stay zero alone, and so reach it only by underflow."""
        return sum(stays_zero(self.model, name) << k for k, name in enumerate(self.model.states))

    def kernel(self, vectors: int, is_high_order: bool = False) -> StepKernel:
        """The step kernel that carries this many tangent vectors."""
        key = (vectors, is_high_order)
        if key not in self._kernels:
            with idle():  # compiling cannot pause, so it must not keep a core from others
                source = KernelSource(Program(self.model, is_high_order), vectors)
                text = source.text
                self._kernels[key] = StepKernel(
                    address=compile_kernel(text).address,
                    layout=source.layout,
                    source=text,
                    lines=text.count("\n"),
                    forcing_parameters=source.program.forcing_parameters(),
                )
        return self._kernels[key]

    @property
    def field(self) -> FieldKernel:
        """The kernel of a flow's vector field."""
        if self._field is None:  # a cached_property would make all models wait while one compiles
            with idle():
                jumping = find_siphons(self.model, varied=self.model.parameters).jumping
                source = FieldSource(self.model, np.flatnonzero(jumping).tolist())
                text = source.text
                self._field = FieldKernel(
                    address=compile_kernel(text).address, parts=source, source=text, lines=text.count("\n")
                )
        return self._field

    def flow(self, vectors: int) -> Flow:
        """The field kernel as the compiled loops take it, with this many tangent vectors."""
        field = self.field
        return Flow(
            kernel=field.address,
            rows=field.parts.rows(vectors),
            states=self.size,
            vectors=vectors,
            unknowns=self.size * (1 + vectors),
            observables=len(self.model.observables),
            conditions=len(field.parts.gaps),
            is_timed=field.parts.is_timed,
            renormalise=False,
            tolerance=0.0,
        )

    @property
    def plain_flow(self) -> Flow:
        """The record of `flow` without tangent vectors."""
        if self._plain_flow is None:
            self._plain_flow = as_record(self.flow(0))
        return self._plain_flow


@lru_cache(maxsize=128)
def _structure(written: Model) -> Structure:
    return Structure(written)


def structure_of(model: Model) -> Structure:
    return _structure(as_written(model))
