"""A class from a script or a notebook as a module of its own, without the script's other lines."""

import ast
import inspect
import linecache
import textwrap
from contextlib import suppress
from typing import Any

import numpy as np

from .fingerprint import global_names, is_users_own

_LARGEST_ARRAY = 10_000


def _functions(thing: Any) -> list[Any]:
    """Return a function or the methods of a class, without what decorators have put round them."""
    members = vars(thing).values() if inspect.isclass(thing) else [thing]
    bare = (inspect.unwrap(getattr(member, "fget", member)) for member in members)
    return [
        function for function in bare if inspect.isfunction(function) and is_users_own(function)
    ]


def _definition(thing: Any) -> str | None:
    """`inspect` cannot find a class in a notebook, so this looks round the lines of its methods."""
    for code in (function.__code__ for function in _functions(thing)):
        lines = linecache.getlines(code.co_filename)
        with suppress(SyntaxError):
            for node in ast.walk(ast.parse("".join(lines))):
                if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == thing.__name__:
                    first = min(part.lineno for part in (node, *node.decorator_list))
                    if first <= code.co_firstlineno <= (node.end_lineno or 0):
                        return textwrap.dedent("".join(lines[first - 1 : node.end_lineno]))
    with suppress(OSError, TypeError):
        return textwrap.dedent(inspect.getsource(thing))
    return None


def _expression(value: Any) -> str | None:
    """Return code that makes a plain value or a small array again."""
    if isinstance(value, np.ndarray | np.generic):
        listed = _expression(value.tolist()) if value.size <= _LARGEST_ARRAY else None
        return listed and f"__import__('numpy').array({listed}, {value.dtype.str!r})[()]"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    with suppress(ValueError, SyntaxError, TypeError):
        if type(ast.literal_eval(repr(value))) is type(value):
            return repr(value)
    return None


def _lacking(name: str) -> str:
    return f'raise NotImplementedError("netsim could not write out {name}. Define it here.")'


class _Writer:
    def __init__(self) -> None:
        self.imports: list[str] = []
        self.statements: list[str] = []
        self._named: dict[str, Any] = {}

    def name(self, name: str, value: Any) -> None:
        """Write what gives a name this value, after all that it needs."""
        if name in self._named:
            if self._named[name] is not value:
                self.statements.append(_lacking(f"{name}, which has two meanings"))
            return
        self._named[name] = value
        is_code = callable(value) and hasattr(value, "__name__") and not inspect.ismethod(value)
        if inspect.ismodule(value):
            self._import("import", value.__name__, name)
        elif isinstance(value, np.ufunc) and value.__name__ in vars(np):
            self._import("from numpy import", value.__name__, name)
        elif is_code and is_users_own(inspect.unwrap(value)):
            self._define(name, value)
        elif is_code:
            self._import(f"from {value.__module__} import", value.__name__, name)
        else:
            self._assign(name, value)

    def _import(self, opening: str, own_name: str, name: str) -> None:
        self.imports.append(f"{opening} {own_name}" + f" as {name}" * (name != own_name))

    def _define(self, name: str, thing: Any) -> None:
        if (text := _definition(thing)) is None:
            self.statements.append(_lacking(name))
            return
        functions = _functions(thing)
        module = inspect.getmodule(thing)
        known = dict(functions[0].__globals__ if functions else vars(module) if module else {})
        known |= {base.__name__: base for base in getattr(thing, "__bases__", ())}
        for function in functions:
            known |= inspect.getclosurevars(function).nonlocals
        code = compile(text, name, "exec", dont_inherit=True)
        for used in global_names(code):
            if used in known and used != thing.__name__ and not used.startswith("__"):
                self.name(used, known[used])
        self.statements.append(text + f"\n{name} = {thing.__name__}" * (name != thing.__name__))
        # The script may have changed these since it defined the class.
        for attribute, value in vars(thing).items() if inspect.isclass(thing) else ():
            is_a_method = hasattr(value, "__get__") or callable(value)
            if not (is_a_method or attribute.startswith(("__", "_abc"))):
                self._assign(f"{name}.{attribute}", value)

    def _assign(self, target: str, value: Any) -> None:
        expression = _expression(value)
        self.statements.append(f"{target} = {expression}" if expression else _lacking(target))


def as_module(cls: type) -> str:
    """Return the text of a module that defines the class. Where it cannot, the module raises."""
    writer = _Writer()
    try:
        writer.name(cls.__name__, cls)
    except Exception:  # A script's objects may raise anything, and the run must not fail for that.
        writer.statements.append(_lacking(f"all of {cls.__name__}"))
    return "\n\n".join(filter(None, ["\n".join(writer.imports), *writer.statements])) + "\n"
