"""Arrays and named tuples as arguments of kernels, read straight from their objects.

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


def _words_after(builder: Any, pointer: Any, head_bytes: int, word_type: Any) -> Any:
    """A pointer to the fields that follow an object's head."""
    start = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [cgutils.intp_t(head_bytes)])
    return builder.bitcast(start, word_type.as_pointer())


@unbox(Borrowed)
def _unbox(kind: Borrowed, pointer: Any, c: Any) -> NativeValue:
    builder, size = c.builder, cgutils.intp_t
    fields = _words_after(builder, pointer, object.__basicsize__, size.as_pointer())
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


class Bundle(types.NamedTuple):
    """A named tuple that is passed on whole.

    Numba would spell out seven numbers for each of its arrays in every call, which is a seventh of
    the time to compile.
    """

    def __init__(self, fields: list[Any], cls: type) -> None:
        super().__init__(fields, cls)
        self.name = f"bundle({cls.__module__}.{cls.__qualname__})"


@register_model(Bundle)
class _BundleModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


@unbox(Bundle)
def _unbox_bundle(kind: Bundle, pointer: Any, c: Any) -> NativeValue:
    builder, size = c.builder, cgutils.intp_t
    items = _words_after(builder, pointer, tuple.__basicsize__, pointer.type)
    fields = [
        c.unbox(field, builder.load(builder.gep(items, [size(n)]))).value
        for n, field in enumerate(kind)
    ]
    has_failed = builder.icmp_unsigned("!=", c.pyapi.err_occurred(), pointer.type(None))
    return NativeValue(c.context.make_tuple(builder, kind, fields), is_error=has_failed)
