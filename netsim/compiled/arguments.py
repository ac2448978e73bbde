"""Arrays as arguments of kernels, read straight from their objects.

Numba's own way calls into its runtime for every array. With the fifty arrays of a slot, that
takes a sixth of a SEFP slot, and much of the time to compile. The fields that are read here are
part of NumPy's stable binary interface.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, unbox

# In PyArrayObject, counted in pointers from the end of the object's head.
_DATA, _SHAPE, _STRIDES = 0, 2, 3


class Borrowed(types.Array):
    """An array that the caller keeps alive, and whose type it vouches for."""

    def __init__(self, dtype: Any, dimensions: int, order: str) -> None:
        super().__init__(
            dtype, dimensions, order, name=f"borrowed({dtype}, {dimensions}d, {order})"
        )


register_model(Borrowed)(models.ArrayModel)


@unbox(Borrowed)
def _unbox(kind: Borrowed, pointer: Any, c: Any) -> NativeValue:
    builder, size = c.builder, cgutils.intp_t
    head = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [size(object.__basicsize__)])
    fields = builder.bitcast(head, size.as_pointer().as_pointer())
    data, shape, strides = (
        builder.load(builder.gep(fields, [size(n)])) for n in (_DATA, _SHAPE, _STRIDES)
    )

    def by_axis(values: Any) -> list[Any]:
        return [builder.load(builder.gep(values, [size(axis)])) for axis in range(kind.ndim)]

    array = c.context.make_array(kind)(c.context, builder)
    c.context.populate_array(
        array,
        data=builder.bitcast(data, array.data.type),
        shape=by_axis(shape),
        strides=by_axis(strides),
        itemsize=c.context.get_abi_sizeof(c.context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return NativeValue(array._getvalue())
