"""The Numba side of `@kernel` and `@inline`."""

import typing
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from . import lowering  # noqa: F401  (teaches Numba the lanes)
from .arguments import Borrowed
from .cache import CHECKED, cache_folder

# Without the runtime (_nrt), arrays are passed without reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "boundscheck": CHECKED}
_element = cache(numba.from_dtype)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


def register_inline(function: Callable[..., Any]) -> None:
    register_jitable(forceinline=True, **_OPTIONS)(function)


def _hints(annotated: Any) -> list[Any]:
    hints = typing.get_type_hints(annotated, include_extras=True)
    return [hint for name, hint in hints.items() if name != "return"]


def _numba_type(hint: Any) -> Any:
    if typing.get_origin(hint) is typing.Annotated:
        dtype, dimensions, order = hint.__metadata__[0]
        return Borrowed(_element(np.dtype(dtype)), dimensions, order)
    if typing.get_origin(hint) is tuple:
        return types.Tuple([_numba_type(item) for item in typing.get_args(hint)])
    if hint in _SCALARS:
        return _SCALARS[hint]
    return types.BaseTuple.from_types([_numba_type(field) for field in _hints(hint)], hint)


def _matches(value: Any, expected: Any) -> bool:
    if isinstance(expected, types.Array):
        return (
            isinstance(value, np.ndarray)
            and (_element(value.dtype), value.ndim) == (expected.dtype, expected.ndim)
            and (expected.layout == "A" or value.flags[expected.layout])
        )
    if isinstance(expected, types.BaseTuple):
        return all(_matches(*pair) for pair in zip(value, expected, strict=True))
    return isinstance(value, int | np.integer) or (
        isinstance(value, float) and expected is types.float64
    )


def _checking(entry: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    passed: list[Any] = [None] * len(signature)

    def call(*arguments: Any) -> Any:
        for position, (value, expected) in enumerate(zip(arguments, signature, strict=True)):
            if value is not passed[position] and not _matches(value, expected):
                raise TypeError(f"Argument {position} of {entry.__name__} is not {expected}.")
            passed[position] = value
        return entry(*arguments)

    return call


def dispatcher(function: Callable[..., Any], cached: bool = True) -> Any:
    """The function compiled for its annotations."""
    folder = cache_folder(function.__module__) if cached else None
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before
    try:
        compiled.compile(tuple(_numba_type(hint) for hint in _hints(function)))
    except OSError:
        # A full or vanished cache folder costs time, not the run.
        return compiled if compiled.signatures else dispatcher(function, cached=False)
    return compiled


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled = dispatcher(function)
    signature = compiled.signatures[0]
    entry = compiled.get_overload(signature)
    return _checking(entry, signature) if CHECKED else entry
