"""LLVM vector code for the operations of `lanes`."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from . import lanes
from .cache import CHECKED
from .lanes import WIDTH

FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
BITS = ir.VectorType(ir.IntType(64), WIDTH)
FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class VectorType(types.Type):
    def __init__(self, name: str, vector: Any) -> None:
        super().__init__(name)
        self.is_mask = vector is FLAGS


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, FLAGS if numba_type.is_mask else FLOATS)


LANES, MASK = VectorType("lanes", FLOATS), VectorType("lane_mask", FLAGS)


def _all(vector: Any, value: float) -> Any:
    return ir.Constant(vector, [value] * WIDTH)


def _widen(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(numba_type, VectorType):
        return value
    value = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_all(FLOATS, 0.0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _all(INDICES, 0))


def _define(function: Any, result: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Compile `function` as `emit(builder, *vectors)`."""
    is_operator = getattr(operator, function.__name__, None) is function

    def typer(*arguments: Any) -> Any:
        fitting = all(isinstance(a, VectorType | types.Number) for a in arguments)
        ours = not is_operator or any(isinstance(a, VectorType) for a in arguments)
        return result if fitting and ours else None

    fixed = [lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c)]
    type_callable(function)(lambda context: fixed[arity - 1])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    if is_operator and arity == 1:
        lower_builtin(function, VectorType)(lower)
    elif is_operator:
        for pair in (
            (VectorType, VectorType),
            (VectorType, types.Number),
            (types.Number, VectorType),
        ):
            lower_builtin(function, *pair)(lower)
    else:
        lower_builtin(function, *[types.Any] * arity)(lower)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(FLOATS, [FLOATS] * len(values))
        full_name, module = f"llvm.{name}.v{WIDTH}f64", builder.module
        return builder.call(
            module.globals.get(full_name) or ir.Function(module, kind, full_name), values
        )

    return emit


def _compare(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _reduce(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        for distance in 4, 2, 1:
            partners = ir.Constant(INDICES, [lane ^ distance for lane in range(WIDTH)])
            x = combine(builder, x, builder.shuffle_vector(x, x, partners))
        return builder.extract_element(x, ir.IntType(32)(0))

    return emit


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _some(builder: Any, mask: Any) -> Any:
    byte = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, byte), byte(0))


def _bit_distance(builder: Any, high: Any, low: Any) -> Any:
    """Its bits from 52 up count the octaves: the mantissas borrow when they should."""
    return builder.sub(builder.bitcast(high, BITS), builder.bitcast(low, BITS))


def _octaves(builder: Any, high: Any, low: Any) -> Any:
    # The count becomes the low bits of the float 2^52.
    count = builder.lshr(_bit_distance(builder, high, low), _all(BITS, 52))
    spliced = builder.bitcast(builder.or_(count, _all(BITS, 1075 << 52)), FLOATS)
    return builder.fsub(spliced, _all(FLOATS, 2.0**52))


def _doubled_towards(builder: Any, high: Any, low: Any) -> Any:
    shift = builder.and_(_bit_distance(builder, high, low), _all(BITS, 2047 << 52))
    return builder.bitcast(builder.add(builder.bitcast(low, BITS), shift), FLOATS)


def _count_from(builder: Any, start: Any) -> Any:
    return builder.fadd(start, ir.Constant(FLOATS, [float(lane) for lane in range(WIDTH)]))


for _function, _emit in (
    (operator.add, ir.IRBuilder.fadd),
    (operator.sub, ir.IRBuilder.fsub),
    (operator.mul, ir.IRBuilder.fmul),
    (operator.truediv, ir.IRBuilder.fdiv),
):
    _define(_function, LANES, 2, _emit)
for _function, _symbol in (operator.lt, "<"), (operator.gt, ">"), (operator.eq, "=="):
    _define(_function, MASK, 2, _compare(_symbol))
_define(operator.neg, LANES, 1, ir.IRBuilder.fneg)
_define(lanes.splat, LANES, 1, lambda builder, x: x)
_define(lanes.count_from, LANES, 1, _count_from)
_define(lanes.where, LANES, 3, ir.IRBuilder.select)
_define(lanes.fma, LANES, 3, _intrinsic("fmuladd"))
_define(lanes.sqrt, LANES, 1, _intrinsic("sqrt"))
_define(lanes.largest, types.float64, 1, _reduce(_larger))
_define(lanes.total, types.float64, 1, _reduce(ir.IRBuilder.fadd))
_define(lanes.some, types.boolean, 1, _some)
_define(lanes.octaves, LANES, 2, _octaves)
_define(lanes.doubled_towards, LANES, 2, _doubled_towards)

type_callable(lanes.load)(lambda context: lambda array, start: LANES)
type_callable(lanes.store)(lambda context: lambda array, start, value: types.none)
type_callable(lanes.transpose)(lambda context: lambda source, start, stride, target, at: types.none)


def _address(
    context: Any, builder: Any, signature: Any, values: Any, array_at: int = 0, skip: Any = None
) -> Any:
    """Of the array that is that argument, at the index that is the next, plus `skip`."""
    array = context.make_array(signature.args[array_at])(context, builder, values[array_at])
    start = context.cast(builder, values[array_at + 1], signature.args[array_at + 1], types.int64)
    start = start if skip is None else builder.add(start, skip)
    if CHECKED:
        from numba.core import cgutils  # an internal, but only the tests come this way

        for index in start, builder.add(start, start.type(WIDTH - 1)):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), FLOATS.as_pointer())


@lower_builtin(lanes.load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@lower_builtin(lanes.store, types.Array, types.Integer, VectorType)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


@lower_builtin(lanes.transpose, *[types.Any] * 5)
def _transpose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Three perfect shuffles of 64 numbers swap the halves of their six-bit indices."""
    address, stride, half = (
        partial(_address, context, builder, signature, values),
        values[2],
        WIDTH // 2,
    )
    rows = [
        builder.load(address(0, builder.mul(stride, stride.type(n))), align=8) for n in range(WIDTH)
    ]
    zips = [INDICES([first + n // 2 + n % 2 * WIDTH for n in range(WIDTH)]) for first in (0, half)]
    for _ in range(3):
        rows = [builder.shuffle_vector(*rows[n::half], z) for n in range(half) for z in zips]
    for n, row in enumerate(rows):
        builder.store(row, address(3, stride.type(n * WIDTH)), align=8)
    return context.get_dummy_value()
