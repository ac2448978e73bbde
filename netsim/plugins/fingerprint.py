"""What a class does, as bytes to hash, for classes that have no file of their own to go by."""

import dis
import hashlib
import inspect
import pickle
import random
import secrets
from collections.abc import Iterator
from functools import cached_property
from pathlib import PurePath
from types import CodeType, GetSetDescriptorType, MemberDescriptorType
from typing import Any, NamedTuple

import numpy as np

from ..tools.installed import is_built_in, is_in_a_library

UNKNOWN = "unknown "
_PLAIN = int | float | complex | str | bytes | np.generic | None


class UnknownObjectError(Exception):
    """A class uses an object in which a change might go unnoticed."""


def unknown() -> str:
    """Return what stands for the hash of something that cannot be described. No two are equal."""
    return UNKNOWN + secrets.token_hex(8)


def is_users_own(thing: Any) -> bool:
    """Whether a class, function or module comes from the user's files, not from a library."""
    module = inspect.getmodule(thing)
    if module is None or module.__name__ == "__main__":
        return True
    file, name = getattr(module, "__file__", None), f"{module.__name__}."
    if not file or name.startswith("netsim.") or is_built_in(name):
        return False
    return not is_in_a_library(file)


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]


def global_names(code: CodeType) -> list[str]:
    """Without attributes, which `co_names` holds too."""
    own = [
        op.argval for op in dis.get_instructions(code) if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    return [
        *own,
        *(n for part in code.co_consts if isinstance(part, CodeType) for n in global_names(part)),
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
            found |= {name: known[name] for name in global_names(method.__code__) if name in known}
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
        used = [thing.__globals__.get(name) for name in global_names(thing.__code__)]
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
        if isinstance(thing, _PLAIN):
            yield repr(thing).encode()
        elif isinstance(thing, np.ndarray) and thing.dtype != object:
            yield thing.tobytes()
        elif id(thing) not in seen:
            seen[id(thing)] = thing
            waiting += _parts(thing)


class Description(NamedTuple):
    digest: str
    words: set[str]
    """The strings that it holds."""
    packages: set[str]
    """Those whose code it uses, and which the digest knows by name alone."""


def _all_parts(thing: Any, packages: set[str]) -> list[Any]:
    """`_parts`, and for any other object what pickle would need to make it again."""
    if isinstance(thing, CodeType):
        steps = dis.get_instructions(thing)
        packages.update(s.argval.partition(".")[0] for s in steps if s.opname == "IMPORT_NAME")
        return [*_parts(thing), thing.co_exceptiontable]
    if type(thing) in (list, tuple, dict, property) or isinstance(
        thing, staticmethod | classmethod
    ):
        return _parts(thing)
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, GetSetDescriptorType | MemberDescriptorType):
        return [thing.__name__]
    if isinstance(thing, cached_property):
        return [thing.func]
    if inspect.ismodule(thing):
        packages.add(thing.__name__.partition(".")[0])
        members = vars(thing).items() if is_users_own(thing) else ()
        return [thing.__name__, *(item for item in members if not item[0].startswith("__"))]
    if inspect.isclass(thing) or inspect.isfunction(thing):
        if not is_users_own(thing):
            packages.add(str(thing.__module__).partition(".")[0])
            cells = getattr(thing, "__closure__", None) if inspect.isfunction(thing) else None
            return [thing.__module__, thing.__qualname__, *(c.cell_contents for c in cells or ())]
        if inspect.isfunction(thing):
            return [*_parts(thing), vars(thing)]
        return [part for part in _parts(thing) if part[:1] != ("_abc_impl",)]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    if wrapped := _parts(thing) if hasattr(thing, "__wrapped__") else None:
        return wrapped
    recipe = thing.__name__ if isinstance(thing, np.ufunc) else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [getattr(thing, "__module__", None), recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def describe(thing: Any) -> Description:
    """Like `fingerprint`, but it passes over nothing: it raises `UnknownObjectError` instead."""
    digest, words, packages = hashlib.sha256(), set[str](), set[str]()
    waiting, seen = [thing], dict[int, tuple[int, Any]]()
    while waiting:
        thing = waiting.pop()
        if type(thing).__module__ in ("builtins", "numpy") and isinstance(thing, _PLAIN):
            words.update([thing] if isinstance(thing, str) else [])
            digest.update(f"{thing!r};".encode())
        elif type(thing) is np.ndarray and thing.dtype != object:
            digest.update(f"{thing.dtype} {thing.shape};".encode() + thing.tobytes())
        elif id(thing) in seen:
            digest.update(f"again {seen[id(thing)][0]};".encode())
        else:
            if not isinstance(thing, tuple):  # Python may or may not merge equal ones.
                seen[id(thing)] = len(seen), thing
            try:
                parts = _all_parts(thing, packages)
            except Exception as error:  # The user's objects may raise anything.
                raise UnknownObjectError from error
            digest.update(f"{type(thing).__name__} of {len(parts)};".encode())
            waiting += parts
    return Description(digest.hexdigest(), words, packages)


def global_random_states() -> dict[str, object]:
    return {
        "the global random state of numpy.random": pickle.dumps(np.random.get_state()),
        "the global random state of random": random.getstate(),
    }
