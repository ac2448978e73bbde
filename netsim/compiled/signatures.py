"""A kernel's annotations, and the check of its arguments against them."""

import operator
import typing
from collections.abc import Callable, Sequence
from itertools import compress, count
from typing import Any

import numpy as np

_SCALARS = {int: (int, np.integer), float: (float, int, np.integer), bool: (int,)}
_REMEMBERED_TUPLES = 8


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
    return _test_for_tuples(typing.get_args(hint) or hints(hint))


def _test_for_tuples(fields: Sequence[Any]) -> Callable[[Any], bool]:
    """It remembers the last few that passed, since those of a band's subbands take turns."""
    first_wrong = _finder_of_wrong(fields)
    passed: dict[int, Any] = {}  # Holding a tuple keeps its id from being used again.

    def test(value: Any) -> bool:
        if id(value) not in passed:
            if first_wrong(value) is not None:
                return False
            if len(passed) == _REMEMBERED_TUPLES:
                passed.clear()
            passed[id(value)] = value
        return True

    return test


def _finder_of_wrong(annotations: Sequence[Any]) -> Callable[[Sequence[Any]], int | None]:
    """A function that gives the position of the first value of a wrong type, or None.

    Most values are the same objects from call to call, and are tested only once.
    """
    tests = list(map(_test_for, annotations))
    passed: list[Any] = [object()] * len(tests)

    def first_wrong(values: Sequence[Any]) -> int | None:
        if len(values) != len(tests):
            return min(len(values), len(tests))
        for position in compress(count(), map(operator.is_not, values, passed)):
            if not tests[position](values[position]):
                return position
            passed[position] = values[position]
        return None

    return first_wrong


def checking(entry: Callable[..., Any], function: Callable[..., Any]) -> Callable[..., Any]:
    first_wrong = _finder_of_wrong(hints(function))

    def call(*arguments: Any) -> Any:
        if (position := first_wrong(arguments)) is not None:
            raise TypeError(f"Argument {position} of {function.__name__} has a wrong type.")
        return entry(*arguments)

    return call
