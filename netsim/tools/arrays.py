"""Array types. A kernel's signature is compiled from these annotations."""

import operator
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import InputError


class ArrayLayout(NamedTuple):
    dtype: Any
    dimensions: int
    order: str = "C"


Floats = Annotated[NDArray[np.float64], ArrayLayout("float64", 1)]
Floats2 = Annotated[NDArray[np.float64], ArrayLayout("float64", 2)]
Floats3 = Annotated[NDArray[np.float64], ArrayLayout("float64", 3)]
Ints = Annotated[NDArray[np.int64], ArrayLayout("int64", 1)]
Ints2 = Annotated[NDArray[np.int64], ArrayLayout("int64", 2)]
Ints3 = Annotated[NDArray[np.int64], ArrayLayout("int64", 3)]
Complexes = Annotated[NDArray[np.complex128], ArrayLayout("complex128", 1)]
Complexes3 = Annotated[NDArray[np.complex128], ArrayLayout("complex128", 3)]
Complexes4 = Annotated[NDArray[np.complex128], ArrayLayout("complex128", 4)]
Bools = Annotated[NDArray[np.bool_], ArrayLayout("bool", 1)]
Bools2 = Annotated[NDArray[np.bool_], ArrayLayout("bool", 2)]
StridedFloats = Annotated[NDArray[np.float64], ArrayLayout("float64", 1, "A")]
StridedInts = Annotated[NDArray[np.int64], ArrayLayout("int64", 1, "A")]
# [cell, user], stored user by user: what one transmitter causes everywhere is contiguous.
Gains = Annotated[NDArray[np.float64], ArrayLayout("float64", 2, "F")]
# Any shape; not for kernels.
Array = NDArray[Any]

AnyArray = TypeVar("AnyArray", bound=Array)


def record(**fields: type) -> np.dtype[Any]:
    """The type of an array's rows, whose fields kernels read and write as attributes."""
    return np.dtype((np.record, list(fields.items())))


def frozen(array: AnyArray) -> AnyArray:
    array.setflags(False)  # type: ignore[call-arg]  # A keyword would triple the cost.
    return array


def has_masked(value: Any) -> bool:
    """Whether `value` is, or lists, a masked array with hidden entries.

    NumPy would convert it without a word, and use the numbers under the mask.
    """
    if isinstance(value, list | tuple):
        return any(has_masked(item) for item in value if not isinstance(item, int | float))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def unmasked(name: str, value: Any, dtype: type | None = None) -> Array:
    """A user's value as a plain array. One with masked entries is refused."""
    if has_masked(value):
        raise InputError(f"{name} has masked entries. Say what they stand for with .filled(value).")
    try:
        return np.asarray(value, dtype)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length.") from None


def is_whole_number(value: Any) -> bool:
    """Whether it is an integer of Python or NumPy. True and False are not."""
    try:
        operator.index(value)
    except TypeError:
        return False
    return not isinstance(value, bool)
