"""A kernel's annotations, and the check of its arguments against them."""

import typing
from collections.abc import Callable
from typing import Any

import numpy as np

_SCALARS = {int: (int, np.integer), float: (float, int, np.integer), bool: (int,)}


def hints(annotated: Any) -> list[Any]:
    found = typing.get_type_hints(annotated, include_extras=True)
    return [hint for name, hint in found.items() if name != "return"]


def _test_for(hint: Any) -> Callable[[Any], bool]:
    if typing.get_origin(hint) is typing.Annotated:
        element, dimensions, order = hint.__metadata__[0]
        dtype = np.dtype(element)
        return lambda value: (
            isinstance(value, np.ndarray)
            and value.dtype == dtype
            and value.ndim == dimensions
            and (order == "A" or value.flags[order])
        )
    if kinds := _SCALARS.get(hint):
        return lambda value: isinstance(value, kinds)
    tests = list(map(_test_for, typing.get_args(hint) or hints(hint)))
    return lambda value: all(test(field) for test, field in zip(tests, value, strict=True))


def checking(entry: Callable[..., Any], function: Callable[..., Any]) -> Callable[..., Any]:
    tests = list(enumerate(map(_test_for, hints(function))))
    passed: list[Any] = [None] * len(tests)

    def call(*arguments: Any) -> Any:
        for position, test in tests:
            if (value := arguments[position]) is not passed[position]:
                if not test(value):
                    raise TypeError(f"Argument {position} of {function.__name__} has a wrong type.")
                passed[position] = value
        return entry(*arguments)

    return call
