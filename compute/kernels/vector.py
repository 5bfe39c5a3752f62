"""A Numba type for WIDTH float64 lanes, with arithmetic that maps straight to vector instructions.

Leaving it to LLVM to vectorise a scalar loop works until one call or branch makes it give up, silently.
With explicit vectors every model stays on the vector path, and no lane runs in a scalar remainder
loop that might round differently.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
# Fused multiply-add only. The other fast-math flags would delete the tests for NaN.
_FLAGS = ("contract",)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="EpiphaseVector")


class MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="EpiphaseMask")


VECTOR = VectorType()
MASK = MaskType()
register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, DOUBLES))
register_model(MaskType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))
)


def _arithmetic(instruction: str, swapped: bool = False) -> Callable[[Value, Value | float], Value]:
    def method(self: Value, other: Value | float) -> Value:
        operands = (self.ir, self.like(other).ir)
        return self.wrap(getattr(self.builder, instruction)(*operands[:: -1 if swapped else 1], flags=_FLAGS))

    return method


def _comparison(sign: str) -> Callable[[Value, Value | float], Value]:
    def method(self: Value, other: Value | float) -> Value:
        compare = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return self.wrap(compare(sign, self.ir, self.like(other).ir))

    return method


class Value:
    """A vector while code is being emitted: each operation on it appends an instruction."""

    def __init__(self, builder: Any, value: Any):
        self.builder = builder
        self.ir = value

    __add__ = _arithmetic("fadd")
    __radd__ = _arithmetic("fadd", True)
    __sub__ = _arithmetic("fsub")
    __rsub__ = _arithmetic("fsub", True)
    __mul__ = _arithmetic("fmul")
    __rmul__ = _arithmetic("fmul", True)
    __truediv__ = _arithmetic("fdiv")
    __rtruediv__ = _arithmetic("fdiv", True)
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")
    differs = _comparison("!=")

    def wrap(self, value: Any) -> Value:
        return Value(self.builder, value)

    def like(self, other: Value | float) -> Value:
        return other if isinstance(other, Value) else self.wrap(ir.Constant(DOUBLES, [float(other)] * WIDTH))

    def __neg__(self) -> Value:
        return self.wrap(self.builder.fneg(self.ir))

    def __abs__(self) -> Value:
        return self.builtin("fabs")

    def __and__(self, other: Value) -> Value:
        return self.wrap(self.builder.and_(self.ir, other.ir))

    def __or__(self, other: Value) -> Value:
        return self.wrap(self.builder.or_(self.ir, other.ir))

    def __invert__(self) -> Value:
        return self.wrap(self.builder.not_(self.ir))

    def choose(self, yes: Value | float, no: Value | float) -> Value:
        return self.wrap(self.builder.select(self.ir, self.like(yes).ir, self.like(no).ir))

    def builtin(self, name: str) -> Value:
        """One of LLVM's own functions that processors have an instruction for."""
        kind = ir.FunctionType(DOUBLES, [DOUBLES])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return self.wrap(self.builder.call(function, [self.ir]))

    def bits(self, instruction: str, operand: int) -> Value:
        """An integer instruction on the bit patterns."""
        pattern = self.builder.bitcast(self.ir, INTEGERS)
        result = getattr(self.builder, instruction)(pattern, ir.Constant(INTEGERS, [operand] * WIDTH))
        return self.wrap(self.builder.bitcast(result, DOUBLES))


def _values(context: Any, builder: Any, call: Any, args: Any) -> list[Value]:
    """The arguments of a call, with plain numbers repeated across the lanes."""
    values = []
    for kind, value in zip(call.args, args, strict=True):
        if kind not in (VECTOR, MASK):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(ir.Constant(DOUBLES, ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))
        values.append(Value(builder, value))
    return values


def _define(function: Any, emit: Callable[..., Value], result: Any, *forms: tuple[Any, ...]) -> None:
    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            kinds = tuple(types.float64 if isinstance(arg, types.Number) else arg for arg in args)
            return signature(result, *kinds) if kinds in forms else None

    infer_global(function)(Template)
    for form in forms:
        lower_builtin(function, *form)(lambda *call: emit(*_values(*call)).ir)


_PAIRS = ((VECTOR, VECTOR), (VECTOR, types.float64), (types.float64, VECTOR))
for _function in (operator.add, operator.sub, operator.mul, operator.truediv):
    _define(_function, _function, VECTOR, *_PAIRS)
for _function in (operator.lt, operator.le, operator.gt, operator.ge):
    _define(_function, _function, MASK, *_PAIRS)
_define(operator.eq, Value.equals, MASK, *_PAIRS)
_define(operator.ne, Value.differs, MASK, *_PAIRS)
_define(operator.neg, operator.neg, VECTOR, (VECTOR,))
_define(abs, abs, VECTOR, (VECTOR,))
_define(operator.and_, operator.and_, MASK, (MASK, MASK))
_define(operator.or_, operator.or_, MASK, (MASK, MASK))
_define(operator.invert, operator.invert, MASK, (MASK,))


def vector_function(emit: Callable[..., Value]) -> Any:
    """Make a function of one, two or three Values callable from compiled code, where it is always inlined."""

    def lower(*call: Any) -> Any:
        return emit(*_values(*call)).ir

    typers = (
        lambda context, a: (VECTOR(a), lower),
        lambda context, a, b: (VECTOR(a, b), lower),
        lambda context, a, b, c: (VECTOR(a, b, c), lower),
    )
    return intrinsic(typers[emit.__code__.co_argcount - 1])


splat = vector_function(lambda number: number)
select = vector_function(lambda mask, yes, no: mask.choose(yes, no))


def _address(context: Any, builder: Any, call: Any, args: Any) -> Any:
    memory = args[0]
    kind = call.args[0]
    if isinstance(kind, types.Array):
        memory = context.make_array(kind)(context, builder, memory).data
    offset = context.cast(builder, args[1], call.args[1], types.intp)
    return builder.bitcast(builder.gep(memory, [offset]), DOUBLES.as_pointer())


@intrinsic
def load(context: Any, memory: Any, offset: Any) -> Any:
    """WIDTH numbers from a pointer or a contiguous array."""
    return VECTOR(memory, offset), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(context: Any, memory: Any, offset: Any, value: Any) -> Any:
    def lower(*call: Any) -> None:
        call[1].store(call[3][2], _address(*call), align=8)

    return types.void(memory, offset, VECTOR), lower


def _row_address(context: Any, builder: Any, call: Any, args: Any) -> Any:
    memory = context.make_array(call.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(memory, DOUBLES.as_pointer()), [args[1]])


@intrinsic
def get(context: Any, work: Any, row: Any) -> Any:
    """One row of an array (row, lane)."""
    return VECTOR(work, types.int64), lambda *call: call[1].load(_row_address(*call), align=8)


@intrinsic
def put(context: Any, work: Any, row: Any, value: Any) -> Any:
    def lower(*call: Any) -> None:
        call[1].store(call[3][2], _row_address(*call), align=8)

    return types.void(work, types.int64, VECTOR), lower


@intrinsic
def put_where(context: Any, work: Any, row: Any, chosen: Any, value: Any) -> Any:
    """Write to the `chosen` lanes of a row, and leave the others."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> None:
        address = _row_address(context, builder, call, args)
        builder.store(builder.select(args[2], args[3], builder.load(address, align=8)), address, align=8)

    return types.void(work, types.int64, MASK, VECTOR), lower


@intrinsic
def prefetch(context: Any, memory: Any, offset: Any) -> Any:
    """A hint that this place will soon be written to. It may lie beyond the array."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> None:
        place = builder.bitcast(_address(context, builder, call, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, *map(cgutils.int32_t, (1, 3, 1))])

    return types.void(memory, types.int64), lower


@intrinsic
def gather(context: Any, memory: Any, offset: Any, spacing: Any, count: Any) -> Any:
    """Load `count` numbers that lie `spacing` apart. Any further lanes repeat the last."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        first = builder.bitcast(_address(context, builder, call, args), ir.DoubleType().as_pointer())
        last = builder.sub(args[3], ir.IntType(64)(1))
        value = ir.Constant(DOUBLES, ir.Undefined)
        for lane in map(ir.IntType(64), range(WIDTH)):
            place = builder.select(builder.icmp_signed("<", lane, last), lane, last)
            value = builder.insert_element(value, builder.load(builder.gep(first, [builder.mul(args[2], place)])), lane)
        return value

    return VECTOR(memory, types.int64, types.int64, types.int64), lower


@intrinsic
def scatter(context: Any, memory: Any, offset: Any, spacing: Any, chosen: Any, value: Any) -> Any:
    """Store the `chosen` lanes, `spacing` numbers apart."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> None:
        first = builder.bitcast(_address(context, builder, call, args), ir.DoubleType().as_pointer())
        for lane in map(ir.IntType(64), range(WIDTH)):
            with cgutils.if_likely(builder, builder.extract_element(args[3], lane)):
                builder.store(builder.extract_element(args[4], lane), builder.gep(first, [builder.mul(args[2], lane)]))

    return types.void(memory, types.int64, types.int64, MASK, VECTOR), lower


@intrinsic
def transpose(context: Any, memory: Any, offset: Any, spacing: Any) -> Any:
    """Turn a square of WIDTH vectors that lie `spacing` apart about its diagonal, in place."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> None:
        first = builder.bitcast(_address(context, builder, call, args), ir.DoubleType().as_pointer())
        places = [builder.gep(first, [builder.mul(args[2], ir.IntType(64)(k))]) for k in range(WIDTH)]
        places = [builder.bitcast(place, DOUBLES.as_pointer()) for place in places]
        square = [builder.load(place, align=8) for place in places]
        picks = ir.VectorType(ir.IntType(32), WIDTH)
        evens, odds = (ir.Constant(picks, list(range(start, 2 * WIDTH, 2))) for start in (0, 1))
        for _ in range(WIDTH.bit_length() - 1):  # each pass turns the bits of every number's position by one
            pairs = list(zip(square[::2], square[1::2], strict=True))
            square = [builder.shuffle_vector(*pair, which) for which in (evens, odds) for pair in pairs]
        for place, vector in zip(places, square, strict=True):
            builder.store(vector, place, align=8)

    return types.void(memory, types.int64, types.int64), lower


@intrinsic
def first_lanes(context: Any, count: Any) -> Any:
    """The mask of the first `count` lanes."""

    def lower(*call: Any) -> Any:
        (limit,) = _values(*call)
        return (limit > limit.wrap(ir.Constant(DOUBLES, list(map(float, range(WIDTH)))))).ir

    return MASK(types.int64), lower


@intrinsic
def any_lane(context: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(MASK), lower


@intrinsic
def least_lane(context: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [DOUBLES])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fmin.v{WIDTH}f64")
        return builder.call(reduce, args)

    return types.float64(VECTOR), lower


@intrinsic
def call_kernel(context: Any, address: Any, task: Any, block: Any, table: Any, where: Any) -> Any:
    """Call a generated kernel through its address, so that one compiled driver serves every model."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> None:
        arrays = [context.make_array(call.args[k])(context, builder, args[k]).data for k in (2, 3)]
        values = [args[1], *arrays, *cgutils.unpack_tuple(builder, args[4])]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.int64, types.int64, block, table, types.UniTuple(types.int64, 4)), lower


@intrinsic
def call_poll(context: Any, address: Any) -> Any:
    """Call a C function without arguments, and return its integer."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], ir.FunctionType(ir.IntType(64), []).as_pointer()), [])

    return types.int64(types.int64), lower
