"""A scheduler's options, checked against the signature of its `__init__`."""

import inspect
import math
import typing
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..scenario.messages import complaint, shown
from ..tools.errors import InputError, suggest

_CONFIG = ConfigDict(arbitrary_types_allowed=True)
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def parameters(cls: type) -> dict[str, inspect.Parameter]:
    return {n: p for n, p in inspect.signature(cls).parameters.items() if p.kind in _NAMED}


@lru_cache(maxsize=256)
def _adapter(cls: type, name: str) -> TypeAdapter[Any] | None:
    """A validator from the option's annotation, or else from a default that is a number or flag."""
    parameter = parameters(cls)[name]
    try:
        hint = typing.get_type_hints(cls.__init__, include_extras=True).get(name)  # type: ignore[misc]
        if hint is None:
            guesses: dict[type, Any] = {bool: bool, int: int | float, float: int | float}
            hint = guesses.get(type(parameter.default))
        elif parameter.default is None:
            hint |= None
        return hint and TypeAdapter(hint, config=_CONFIG)
    except Exception:  # An annotation that cannot be evaluated checks nothing.
        return None


def _checked(adapter: TypeAdapter[Any], value: Any) -> Any:
    try:
        return adapter.validate_python(value, strict=True)
    except ValidationError as error:
        # TOML has no tuples, paths or enums, and writes 1e3 as a float; but "3" and true are no
        # numbers, and 1 is no flag.
        try:
            converted = adapter.validate_python(value)
        except ValidationError:
            raise error from None
        flags = isinstance(value, bool) or isinstance(converted, bool)
        if flags or (isinstance(value, str) and isinstance(converted, int | float)):
            raise
        return converted


def check_options(cls: type, options: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The options as `cls` takes them. Messages call each `prefix` + its name."""
    known = parameters(cls)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in inspect.signature(cls).parameters.values())
    spellings = {name.lower(): name for name in known}
    checked = {}
    for given, value in options.items():
        name = given if given in known else spellings.get(given.lower(), given)
        if name not in known and not takes_any:
            raise InputError(
                f"{prefix}{name} is not an option of {cls.__name__}. {suggest(name, known)}"
            )
        if isinstance(value, float) and math.isnan(value):
            raise InputError(f"{prefix}{name} must be a number, not {shown(value)}.")
        if getattr(value, "shape", None) == ():
            value = value.item()
        adapter = _adapter(cls, name) if name in known else None
        try:
            checked[name] = _checked(adapter, value) if adapter else value
        except ValidationError as error:
            raise InputError(complaint(prefix + name, error.errors()[0])) from None
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in checked:
            raise InputError(f"{prefix}{name} is missing; {cls.__name__} has no default for it.")
    return checked


def refuse_unknown_options(
    cls: type, options: Mapping[str, Any], prefix: str, error: BaseException
) -> None:
    """Name the option behind this error, if `**options` has passed it to a class that lacks it."""
    known = [name for base in cls.__mro__[:-1] for name in parameters(base)]
    for name in options:
        if name not in known and f"unexpected keyword argument {name!r}" in str(error):
            hint = suggest(name, dict.fromkeys(known))
            raise InputError(f"{prefix}{name} is not an option of {cls.__name__}. {hint}") from None
