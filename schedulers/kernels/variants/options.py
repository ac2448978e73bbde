"""A stand-in for a float in `self`, so that a program can take its new value in each slot."""

import operator
from collections.abc import Callable
from functools import partialmethod
from typing import Any, NoReturn

# From a scheduler to a number.
Read = Callable[[Any], Any]


class Option:
    """A float in `self`, or arithmetic on such floats, which Python repeats in each slot.

    It serves as an operand of an array. Any other use, such as in an `if`, raises a TypeError.

    Args:
        sample: its present value.
        derive: makes the option for a result of arithmetic.
    """

    def __init__(self, read: Read, sample: float, derive: Callable[[Read], "Option"]) -> None:
        self.read, self.sample, self._derive = read, sample, derive

    def __neg__(self) -> "Option":
        return self._combine(operator.mul, False, -1)

    def _combine(self, function: Callable[..., Any], is_reflected: bool, other: Any) -> Any:
        if not isinstance(other, Option | int | float):
            return NotImplemented
        ours, theirs = self.read, other.read if isinstance(other, Option) else lambda _: other
        left, right = (theirs, ours) if is_reflected else (ours, theirs)
        return self._derive(lambda scheduler: function(left(scheduler), right(scheduler)))

    def _use(self, *arguments: Any) -> NoReturn:
        raise TypeError("The value of an option is needed.")

    __bool__ = __eq__ = __repr__ = _use


for _name in "add", "sub", "mul", "truediv", "pow":
    for _prefix in "", "r":
        _method = partialmethod(Option._combine, getattr(operator, _name), bool(_prefix))
        setattr(Option, f"__{_prefix}{_name}__", _method)
