"""Stand-ins for the arrays of `coefficients`, which record what NumPy is asked to do with them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from . import program as op
from .options import Option, Read
from .program import Formula

_SIGNS_OF_A_LOOP = "it loops over an array or needs its length; work on whole arrays"


class NotCompilableError(Exception):
    """Its text says why, as in "it calls print"."""


def refuse(reason: str) -> NoReturn:
    raise NotCompilableError(reason)


class Tape:
    """The steps so far. A step or a constant that comes twice gets one register."""

    def __init__(self) -> None:
        self._steps: list[tuple[int, ...]] = []
        self._constants = [0.0] * len(op.ARGUMENTS)
        self._options: list[tuple[int, Read]] = []
        self._known: dict[object, int] = {}
        self.length = Traced(self, -1, np.int64(1))
        """Stands for the number of entries, and serves only to make another array."""

    def step(self, operation: int, a: int, b: int = 0, c: int = 0) -> int:
        """Record an operation on these registers, and return the register of its result."""
        if (key := (operation, a, b, c)) not in self._known:
            self._known[key] = len(self._constants)
            self._steps.append((operation, len(self._constants), a, b, c))
            self._constants.append(0.0)
        return self._known[key]

    def register(self, value: Any) -> int:
        """Return the register of a traced array, an option or a number."""
        if isinstance(value, Traced):
            return value.register if value is not self.length else refuse(_SIGNS_OF_A_LOOP)
        if isinstance(value, Option):
            self._options.append((len(self._constants), value.read))
            self._constants.append(0.0)
            return len(self._constants) - 1
        if not isinstance(value, int | float) and (np.ndim(value) or np.iscomplexobj(value)):
            refuse("it combines its arguments with another array; use single real numbers")
        if (key := float(value).hex()) not in self._known:
            self._known[key] = len(self._constants)
            self._constants.append(float(value))
        return self._known[key]

    def negation(self, a: int) -> int:
        return self.step(op.EQUAL, a, self.register(0))

    def record(self, function: Any, operands: tuple[Any, ...]) -> "Traced":
        """Record a function that works entry by entry."""
        registers = list(map(self.register, operands))
        arrays = [x for x in operands if isinstance(x, Traced) and x.sample.ndim]
        if len({x.subset for x in arrays}) > 1:
            refuse("it combines different parts of arrays; use np.where")
        sample = function(*(getattr(x, "sample", x) for x in operands))
        if sample.dtype != float and function not in _FOR_ANY_TYPE:
            refuse(f"its np.{function.__name__} gives {sample.dtype}; multiply by 1.0 first")
        if function is np.power and isinstance(operands[1], int | float) and operands[1] == 2:
            function, registers = np.square, registers[:1]
        elif function in _LOGICAL or (sample.dtype == bool and function is np.add):
            if any(np.asarray(getattr(x, "sample", x)).dtype != bool for x in operands):
                refuse(f"it calls np.{function.__name__} on numbers; compare them first")
            function = _LOGICAL.get(function, np.maximum)
        register = (
            self.step(_PLAIN[function], *registers)
            if function in _PLAIN
            else _COMPOSED[function](self, *registers)
        )
        return Traced(self, register, sample, arrays[0].subset if arrays else op.HAS_POWER)

    def formula(self, answer: Any) -> Formula:
        if not isinstance(answer, tuple | list) or len(answer) != 4:
            refuse("it returns no tuple of four coefficients")
        if any(isinstance(x, Traced) and x.subset != op.HAS_POWER for x in answer):
            refuse("it returns a part of an array")
        answers = tuple(map(self.register, answer))
        return Formula(tuple(self._steps), answers, tuple(self._constants), tuple(self._options))


_PLAIN: dict[Any, int] = {
    np.add: op.ADD,
    np.subtract: op.SUBTRACT,
    np.multiply: op.MULTIPLY,
    np.divide: op.DIVIDE,
    np.sqrt: op.SQRT,
    np.log1p: op.LOG1P,
    np.where: op.WHERE,
    np.less: op.LESS,
    np.less_equal: op.LESS_EQUAL,
    np.equal: op.EQUAL,
    np.maximum: op.MAXIMUM,
    np.minimum: op.MINIMUM,
    np.absolute: op.ABSOLUTE,
    np.floor: op.FLOOR,
    np.ceil: op.CEIL,
    np.power: op.POWER,
    np.exp: op.EXP,
    np.expm1: op.EXPM1,
    np.log: op.LOG,
    np.log2: op.LOG2,
    np.log10: op.LOG10,
    np.tanh: op.TANH,
    np.arctan: op.ARCTAN,
}
_COMPOSED: dict[Any, Callable[..., int]] = {
    np.positive: lambda tape, a: a,
    np.negative: lambda tape, a: tape.step(op.MULTIPLY, a, tape.register(-1)),
    np.square: lambda tape, a: tape.step(op.MULTIPLY, a, a),
    np.reciprocal: lambda tape, a: tape.step(op.DIVIDE, tape.register(1), a),
    np.exp2: lambda tape, a: tape.step(op.POWER, tape.register(2), a),
    np.greater: lambda tape, a, b: tape.step(op.LESS, b, a),
    np.greater_equal: lambda tape, a, b: tape.step(op.LESS_EQUAL, b, a),
    np.not_equal: lambda tape, a, b: tape.negation(tape.step(op.EQUAL, a, b)),
    np.logical_not: Tape.negation,
}
# What these amount to for truth values.
_LOGICAL: dict[Any, Any] = {
    **dict.fromkeys((np.logical_and, np.bitwise_and), np.minimum),
    **dict.fromkeys((np.logical_or, np.bitwise_or), np.maximum),
    **dict.fromkeys((np.logical_not, np.invert), np.logical_not),
}
# These give the same in floats as in whole numbers or truth values.
_FOR_ANY_TYPE = {
    *(np.add, np.subtract, np.multiply, np.negative, np.maximum, np.minimum, np.where),
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *_LOGICAL,
}


class Traced(NDArrayOperatorsMixin):
    """An array with an entry for each cell that has power, or a number that was made from one.

    Args:
        sample: NumPy's own result for arrays of one entry, which gives the type and the rank.
        subset: the register that says which entries it has. They are fewer in `x[mask]`.
    """

    __slots__ = "register", "sample", "subset", "tape"

    def __init__(self, tape: Tape, register: int, sample: Any, subset: int = op.HAS_POWER) -> None:
        if sample.dtype not in (float, np.int64, bool):
            refuse(f"it makes an array of {sample.dtype}; use plain floats")
        self.tape, self.register, self.sample, self.subset = tape, register, sample, subset

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if method != "__call__" or options:
            refuse(f"it calls np.{function.__name__} with more than its operands")
        if not (function in _PLAIN or function in _COMPOSED or function in _LOGICAL):
            refuse(f"it calls {function.__name__} on an array")
        found = self.tape.record(function, operands)
        if out is None or (isinstance(out, Traced) and not out.sample.ndim):
            return found
        if not isinstance(out, Traced) or (out.sample.dtype, out.subset) != (
            found.sample.dtype,
            found.subset,
        ):
            refuse("it writes a result into another kind of array")
        out.register = found.register
        return out

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function not in ARRAY_FUNCTIONS:
            refuse(f"it calls np.{function.__name__}")
        return ARRAY_FUNCTIONS[function](*arguments, **options)

    def _part(self, mask: Any) -> int:
        if not (isinstance(mask, Traced) and mask.sample.dtype == bool and mask.sample.ndim):
            refuse("it picks entries by their positions; use masks or np.where")
        if mask.subset != self.subset:
            refuse("it combines different parts of arrays; use np.where")
        return self.tape.step(op.MULTIPLY, self.subset, mask.register)

    def __getitem__(self, mask: Any) -> "Traced":
        return Traced(self.tape, self.register, self.sample, self._part(mask))

    def __setitem__(self, mask: Any, value: Any) -> None:
        part = self._part(mask)
        if isinstance(value, Traced) and value.sample.ndim and value.subset != part:
            refuse("it combines different parts of arrays; use np.where")
        if self.sample.dtype != float:
            refuse(f"it assigns to an array of {self.sample.dtype}; use plain floats")
        self.register = self.tape.step(op.WHERE, part, self.tape.register(value), self.register)

    def _reduce(self, operation: int, sample: Any) -> "Traced":
        register = self.tape.step(operation, self.tape.register(self), self.subset)
        return Traced(self.tape, register, sample)

    def sum(self) -> "Traced":
        return self._reduce(op.SUM, self.sample.sum())

    def max(self) -> "Traced":
        return self._reduce(op.LARGEST, self.sample.max())

    def min(self) -> "Traced":
        return self._reduce(op.SMALLEST, self.sample.min())

    def mean(self) -> Any:
        return self.sum() / _full_like(self, 1, float).sum()

    def clip(self, min: Any = None, max: Any = None) -> Any:
        raised = self.copy() if min is None else np.maximum(self, min)
        return raised if max is None else np.minimum(raised, max)

    def copy(self) -> "Traced":
        return Traced(self.tape, self.tape.register(self), self.sample, self.subset)

    @property
    def size(self) -> "Traced":
        is_whole = self.sample.ndim and self.subset == op.HAS_POWER
        return self.tape.length if is_whole else refuse(_SIGNS_OF_A_LOOP)

    @property
    def shape(self) -> tuple["Traced"]:
        return (self.size,)

    def __bool__(self) -> NoReturn:
        self.tape.register(self)
        refuse("it branches on its arguments' values; use np.where, np.minimum or np.maximum")

    def __iter__(self) -> NoReturn:
        refuse(_SIGNS_OF_A_LOOP)

    def _as_a_value(self, *arguments: Any, **options: Any) -> NoReturn:
        self.tape.register(self)
        refuse("it turns an array into a number, a text or a new array; use NumPy's operations")

    __float__ = __index__ = __array__ = __repr__ = _as_a_value

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__array"):  # NumPy asks for protocols that it can do without.
            raise AttributeError(name)
        refuse(f"it uses .{name} of an array")


def _full_like(like: Traced, fill_value: Any, dtype: Any = None) -> Traced:
    if isinstance(fill_value, Traced):
        refuse("it fills an array from another; multiply np.ones_like by it")
    sample = np.full_like(like.sample, fill_value, dtype)
    return Traced(like.tape, like.tape.register(sample.flat[0]), sample, like.subset)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    length = shape[0] if isinstance(shape, tuple) and len(shape) == 1 else shape
    if not (isinstance(length, Traced) and length is length.tape.length):
        return np.full(shape, fill_value, dtype)
    return _full_like(Traced(length.tape, 0, np.full(1, fill_value, dtype)), fill_value)


def _where(condition: Any, yes: Any, no: Any) -> Traced:
    traced = next(x for x in (condition, yes, no) if isinstance(x, Traced))
    return traced.tape.record(np.where, (condition, yes, no))


ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: lambda a, a_min=None, a_max=None: a.clip(a_min, a_max),
    np.copy: Traced.copy,
    np.sum: Traced.sum,
    np.mean: Traced.mean,
    np.max: Traced.max,
    np.min: Traced.min,
    np.full_like: _full_like,
    np.zeros_like: partial(_full_like, fill_value=0),
    np.ones_like: partial(_full_like, fill_value=1),
}
# NumPy and Python do not hand these to a stand-in, so a traced method gets others in their place.
SUBSTITUTES: dict[Any, Callable[..., Any]] = {
    len: lambda items: items.size if isinstance(items, Traced) else len(items),
    np.full: _full,
    np.zeros: lambda shape, dtype=float: _full(shape, 0, dtype),
    np.ones: lambda shape, dtype=float: _full(shape, 1, dtype),
}


def trace(rule: Callable[..., Any]) -> Formula:
    """Call a rule with stand-ins for W, A and I, and return what it did with them."""
    tape = Tape()
    arguments = (Traced(tape, n, np.ones(1)) for n in (op.WEIGHT, op.WANTED, op.INTERFERENCE))
    with np.errstate(all="ignore"):
        return tape.formula(rule(*arguments))
