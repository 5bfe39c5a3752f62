"""A model's shooting kernel, compiled, and the numbers that it needs in its block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ....models import Model
from ....models.formulas.expression import names_in
from ...common.execution import idle
from ...kernels.graph import NUMPY_OPERATIONS, Graph
from ...kernels.shooting import layout
from ...kernels.shooting.source import ShootingProgram
from ...kernels.store import compile_kernel
from ...kernels.vector import WIDTH
from .kinds import cycle_kind_of

# The integrator and its two methods, as C functions. The last argument is the path's room, or a method's task.
_C_FUNCTION = f"""\
from numba import carray

from {layout.__package__}.{{module}} import {{names}}
from {layout.__package__}.job import job_of


def kernel(rows, block, memory, address, size, switches, last):
    work = carray(memory, (rows, {WIDTH}))
    block = carray(block, ({layout.STATE} + 2 * (size + switches), {WIDTH}))
    room = {{room}}
    job = job_of(block, work, carray(memory, rows * {WIDTH} + room * (1 + size)), address, size, room)
{{body}}
"""
_METHOD = f"""\
    clock = work[{layout.METHODS}, {layout.STEP_START}]
    step = work[{layout.METHODS}, {layout.STEP_LENGTH}]
    if last == {layout.TAKE_STEP}:
        work[{layout.METHODS}, {layout.ANSWER}] = take_step(job, clock, step)
    else:
        work[{layout.METHODS}, {layout.ANSWER}] = prepare(job, clock, step)"""
_LOCKSTEP = f"""\
from numba import carray

from {layout.__package__}.lockstep import LockstepJob, lay_out, run


def kernel(rows, blocks, work, address, size, directions, work_rows):
    blocks = carray(blocks, (1 + max(0, directions - size), rows, {WIDTH}))
    work = carray(work, (work_rows, {WIDTH}))
    run(LockstepJob(address, size, directions, blocks, work, lay_out(size, directions)))
"""
_COMPILED: set[Any] = set()  # asking Numba for a function's signatures takes longer than most calls


class Kernel(NamedTuple):
    address: int
    program: ShootingProgram
    lines: int  # a measure of the work in a step


def shooting_kernel(model: Model) -> Kernel:
    """The model's kernel, which is compiled once for all its parameter values."""
    return _kernel(model.as_written(), cycle_kind_of(model).has_fixed_step)


@lru_cache(maxsize=128)
def _kernel(model: Model, fixed_step: bool) -> Kernel:
    with idle():
        program = ShootingProgram(model, fixed_step)
        source = program.source()
        return Kernel(address=compile_kernel(source).address, program=program, lines=source.count("\n"))


class IntegratorAddresses(NamedTuple):
    """The addresses of the error-controlled integrator and of its methods, which all models share."""

    driver: int
    explicit: int
    implicit: int


@cache
def compiled_integrator() -> IntegratorAddresses:
    def address(**parts: str) -> int:
        return int(compile_kernel(_C_FUNCTION.format(**parts)).address)

    with idle():
        return IntegratorAddresses(
            driver=address(module="integrator", names="run", room="last", body="    run(job)"),
            explicit=address(module="explicit", names="prepare, take_step", room="0 * last", body=_METHOD),
            implicit=address(module="implicit", names="prepare, take_step", room="0 * last", body=_METHOD),
        )


@cache
def compiled_lockstep() -> int:
    """The address of the integrator of several segments at once, which only limit cycles need."""
    with idle():
        return int(compile_kernel(_LOCKSTEP).address)


def call(function: Any, *arguments: Any) -> Any:
    """Call a jitted function, without keeping a core from others if it has yet to be compiled."""
    if function in _COMPILED:
        return function(*arguments)
    with idle():
        result = function(*arguments)
    _COMPILED.add(function)
    return result


def zero_rows(count: int) -> np.ndarray:
    """Rows of WIDTH lanes, each on one cache line."""
    memory = np.zeros((count + 1) * WIDTH)
    first = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[first : first + count * WIDTH].reshape(count, WIDTH)


def filled_block(program: ShootingProgram, model: Model, swept: Mapping[str, float], sizes: np.ndarray) -> np.ndarray:
    """The kernel's block for a model whose `swept` parameters have these usual values, and its states these sizes."""
    rows = program.rows
    block = zero_rows(rows.total)
    for values, first, follows, fixed in (
        (model.params, rows.parameter, rows.parameter_follows, {*model.overrides, *swept}),
        (model.start, rows.start, rows.start_follows, {*model.start_overrides}),
    ):
        for k, (name, value) in enumerate(values.items()):
            block[first + k] = value
            block[follows + k] = name not in fixed and bool(names_in(model.variables[name].expression))
    parameters = model.resolve(swept, model.parameters)
    inputs = {"state": sizes, "parameter": [parameters[name] for name in model.parameters]}
    for first, compared in ((rows.gap_scale, program.switches.operands), (rows.limit_scale, program.limits)):
        for k, operands in enumerate(compared):
            block[first + k] = 1 / _magnitude(program.graph, operands, inputs)
    return block


def _magnitude(graph: Graph, operands: Sequence[int], inputs: Mapping[str, Any]) -> float:
    """The size of the terms in a comparison, with no cancelling, by which its rounding is judged."""
    sizes: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for node in graph.needed_for(operands):
            op, args, detail = graph.nodes[node]
            if op == "input":
                size = inputs[detail[0]][detail[1]] if detail[0] in inputs else 1.0
            elif op == "const":
                size = detail
            elif op in ("sub", "select"):
                size = sizes[args[-2]] + sizes[args[-1]]
            elif op in ("add", "mul", "div", "neg", "sqrt", "power", "expm1", "log1p"):
                size = NUMPY_OPERATIONS["log1p" if op == "expm1" else op](*(sizes[arg] for arg in args))
            else:
                size = 1.0
            sizes[node] = abs(size)
    total = float(sum(sizes[node] for node in operands))
    return total if 0 < total < np.inf else 1.0
