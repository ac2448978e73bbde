"""The values that a search may give each option."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ..plugins.options import check_options, parameters
from ..scenario.messages import shown
from ..tools.errors import InputError, argument

# A range whose ends are this many times apart is searched on a logarithmic scale.
_LOGARITHMIC_RATIO = 100


class Choices(NamedTuple):
    values: list[Any]

    def suggest(self, trial: Any, name: str) -> Any:
        return self.values[trial.suggest_categorical(name, range(len(self.values)))]

    def holds(self, value: Any) -> bool:
        return repr(value) in map(repr, self.values)


class Range(NamedTuple):
    low: float
    high: float
    is_whole: bool

    @property
    def is_logarithmic(self) -> bool:
        return self.high >= _LOGARITHMIC_RATIO * self.low > 0

    def at(self, share: float) -> float:
        """Return the value at a share of the range, in few enough digits to write down."""
        if self.is_logarithmic:
            scale = value = self.low * (self.high / self.low) ** float(share)
        else:
            scale = self.high - self.low
            value = self.low + scale * float(share)
        if self.is_whole:
            return round(value)
        return float(min(max(round(value, 3 - math.floor(math.log10(scale))), self.low), self.high))

    def share_of(self, value: float) -> float:
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def suggest(self, trial: Any, name: str) -> float:
        return self.at(trial.suggest_float(name, 0, 1))

    def holds(self, value: Any) -> bool:
        return _is_number(value) and self.low <= value <= self.high


Options = dict[str, Any]
Space = dict[str, Choices | Range]


def starting_options(cls: type, options: Options, space: Space) -> Options:
    """Return the scenario's or the class's value of each option. One with none takes a middle."""
    known = {n.lower(): p.default for n, p in parameters(cls).items() if p.default is not p.empty}
    known |= {name.lower(): value for name, value in options.items()}
    middles = {n: v.at(0.5) if isinstance(v, Range) else v.values[0] for n, v in space.items()}
    return {name: known.get(name.lower(), middle) for name, middle in middles.items()}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _takes_fractions(cls: type, options: dict[str, Any], name: str, low: float) -> bool:
    """An option without an annotation counts as whole if its default is."""
    parameter = parameters(cls).get(name)
    if parameter and parameter.annotation is parameter.empty:
        return not isinstance(parameter.default, int)
    with suppress(InputError):
        check_options(cls, options | {name: low + 0.5}, "")
        return True
    return False


def _plain(values: Any) -> Any:
    """Return a tuple or a list of Python's own numbers, from NumPy's or from a range."""
    if isinstance(values, range) or hasattr(values, "tolist"):
        values = list(values)
    if not isinstance(values, list | tuple):
        return values
    plain = (value.item() if hasattr(value, "item") else value for value in values)
    return tuple(plain) if isinstance(values, tuple) else list(plain)


def search_space(cls: type, options: dict[str, Any], vary: Mapping[str, Any]) -> Space:
    """Check every choice and the ends of every range against the scheduler's signature."""
    spellings = {name.lower(): name for name in parameters(cls)}
    given = {spellings.get(name.lower(), name): _plain(values) for name, values in vary.items()}
    if not given:
        raise InputError(f"{argument('vary')} names no option. Give one with its range.")
    for name, values in given.items():
        is_a_range = isinstance(values, tuple) and len(values) == 2 and all(map(_is_number, values))
        if not ((is_a_range and values[0] < values[1]) or (isinstance(values, list) and values)):
            raise InputError(
                f"{argument('vary')} {name}: {shown(values)} is neither a range from a lower "
                "number to a higher one, nor a list of choices."
            )
    firsts = options | {name: values[0] for name, values in given.items()}
    space: Space = {}
    for name, values in given.items():
        for value in values:
            check_options(cls, firsts | {name: value}, f"{argument('vary')} ")
        if isinstance(values, list):
            space[name] = Choices(values)
            continue
        low, high = values
        has_whole_ends = isinstance(low, int) and isinstance(high, int)
        is_whole = has_whole_ends and not _takes_fractions(cls, firsts, name, low)
        space[name] = Range(low, high, is_whole)
    return space
