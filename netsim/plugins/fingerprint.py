"""What a class does, as bytes to hash, for classes that have no file of their own to go by."""

import dis
import inspect
import pickle
import random
import sysconfig
from collections.abc import Iterator
from pathlib import Path, PurePath
from types import CodeType
from typing import Any

import numpy as np

from ..tools.installed import is_built_in

_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def is_users_own(thing: Any) -> bool:
    """Whether a class, function or module comes from the user's files, not from a library."""
    module = inspect.getmodule(thing)
    if module is None or module.__name__ == "__main__":
        return True
    file, name = getattr(module, "__file__", None), f"{module.__name__}."
    if not file or name.startswith("netsim.") or is_built_in(name):
        return False
    return not any(Path(file).is_relative_to(library) for library in _LIBRARIES)


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def _global_names(code: CodeType) -> list[str]:
    """Without attributes, which `co_names` holds too."""
    own = [
        op.argval for op in dis.get_instructions(code) if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    return [
        *own,
        *(n for part in code.co_consts if isinstance(part, CodeType) for n in _global_names(part)),
    ]


def shared_state(cls: type) -> dict[str, Any]:
    """By name, the changeable objects outside its instances that a user's class refers to."""
    found: dict[str, Any] = {}
    for base in filter(is_users_own, cls.__mro__):
        found |= {
            name: value for name, value in vars(base).items() if not name.startswith(("__", "_abc"))
        }
        for method in filter(inspect.isfunction, vars(base).values()):
            known = method.__globals__
            found |= {name: known[name] for name in _global_names(method.__code__) if name in known}
            found |= inspect.getclosurevars(method).nonlocals
    fixed = (int, float, complex, str, bytes, tuple, frozenset, np.generic, type(None), PurePath)
    code = inspect.isroutine, inspect.isclass, inspect.ismodule, inspect.isdatadescriptor
    return {
        name: value
        for name, value in found.items()
        if not isinstance(value, fixed) and not any(test(value) for test in code)
    }


def shared_fingerprints(cls: type) -> dict[str, list[bytes]]:
    """Of `shared_state`, to see whether any of it changes."""
    return {name: list(fingerprint(item)) for name, item in shared_state(cls).items()}


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, property):
        return [thing.fget]
    if inspect.isclass(thing) and is_users_own(thing):
        return [
            thing.__bases__,
            *(item for item in vars(thing).items() if not _is_made_by_python(item[0])),
        ]
    if inspect.isfunction(thing) and is_users_own(thing):
        names = _names(thing.__code__)
        used = [thing.__globals__.get(name) for name in _global_names(thing.__code__)]
        modules = [
            vars(module) for module in used if inspect.ismodule(module) and is_users_own(module)
        ]
        used += [module.get(name) for module in modules for name in names]
        closed = list(inspect.getclosurevars(thing).nonlocals.values())
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, used, closed]
    # Static and class methods, cached functions and Numba's dispatchers wrap a function.
    return (
        [thing.__wrapped__] if not inspect.isclass(thing) and hasattr(thing, "__wrapped__") else []
    )


def _is_made_by_python(name: str) -> bool:
    return name in ("__firstlineno__", "__module__", "__slotnames__", "__annotations__")


def fingerprint(thing: Any) -> Iterator[bytes]:
    """The code of the methods, and the attributes, functions and constants that they use."""
    waiting, seen = [thing], {}
    while waiting:
        thing = waiting.pop()
        if isinstance(thing, int | float | complex | str | bytes | np.generic | None):
            yield repr(thing).encode()
        elif isinstance(thing, np.ndarray) and thing.dtype != object:
            yield thing.tobytes()
        elif id(thing) not in seen:
            seen[id(thing)] = thing
            waiting += _parts(thing)


def global_random_states() -> dict[str, object]:
    return {
        "the global random state of numpy.random": pickle.dumps(np.random.get_state()),
        "the global random state of random": random.getstate(),
    }
