"""Weighted sums of a method's stages, written out in full when they are compiled.

A loop over the weights would take longer than the equations of a small model do.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vector import DOUBLES, VECTOR, Value


def combinations(weights: np.ndarray) -> Any:
    """A compiled function `combine(work, which, stages, count, base, factor, target)` for a table of weights.

    For each k below `count` it sets the row `target + k` to the row `base + k`, or to 0 if `base` is negative, plus
    `factor` times the sum over j of `weights[which, j]` times the row `stages + j*count + k`.
    """

    def lower(context: Any, builder: Any, call: Any, args: Any) -> None:
        work, which, stages, count, base, factor, target = args
        rows = builder.bitcast(context.make_array(call.args[0])(context, builder, work).data, DOUBLES.as_pointer())

        def address(first: Any, k: Any) -> Any:
            return builder.gep(rows, [builder.add(first, k)])

        has_base = Value(builder, builder.icmp_signed(">=", base, base.type(0)))
        base = builder.select(has_base.ir, base, target)
        done = builder.append_basic_block("combined")
        cases = builder.switch(which, done)
        for number, own_weights in enumerate(weights):
            case = builder.append_basic_block("combination")
            cases.add_case(which.type(number), case)
            builder.position_at_end(case)
            with cgutils.for_range(builder, count) as loop:
                start = has_base.choose(Value(builder, builder.load(address(base, loop.index), align=8)), 0.0)
                total = start.like(0.0)
                for j in np.flatnonzero(own_weights).tolist():
                    stage = builder.add(stages, builder.mul(count, count.type(j)))
                    total = total + Value(builder, builder.load(address(stage, loop.index), align=8)) * own_weights[j]
                builder.store((start + total * Value(builder, factor)).ir, address(target, loop.index), align=8)
            builder.branch(done)
        builder.position_at_end(done)

    @intrinsic
    def combine(context: Any, work: Any, which: Any, stages: Any, count: Any, base: Any, factor: Any, to: Any) -> Any:
        return types.void(work, *[types.int64] * 4, VECTOR, types.int64), lower

    return combine
