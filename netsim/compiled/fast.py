"""Kernels as users normally get them: with unchecked arguments, and from a disk cache."""

import gc
import hashlib
import os
import pickle
import typing
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import caching, compiler, serialize
from numba.extending import register_jitable

from . import unregistered
from .arguments import Borrowed, Bundle
from .backend import OPTIONS, announce_compiling, jit_enabled
from .cache import kernel_file, note_use, remove_unused
from .inlining import InlineCompiler
from .signatures import hints

# Without the runtime (_nrt), arrays are passed without reference counting. The other two leave out
# a wrapper for C and the passes for array expressions, which are a tenth of the time to compile.
_OPTIONS = OPTIONS | {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
# A process that has compiled one kernel for longer is taken for dead.
_PATIENCE_S = 120
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


def _numba_type(hint: Any) -> Any:
    if typing.get_origin(hint) is typing.Annotated:
        dtype, dimensions, order = hint.__metadata__[0]
        return Borrowed(numba.from_dtype(np.dtype(dtype)), dimensions, order)
    if typing.get_origin(hint) is tuple:
        return types.Tuple([_numba_type(item) for item in typing.get_args(hint)])
    if hint in _SCALARS:
        return _SCALARS[hint]
    return Bundle([_numba_type(field) for field in hints(hint)], hint)


def _checksum(file: Path, content: bytes) -> bytes:
    """It covers the name too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(file.name.encode() + content).digest()


def _read_whole(file: Path) -> bytes | None:
    """None for a file that is missing or damaged. Damaged machine code would crash."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if checksum == _checksum(file, content) else None


class _Stored(caching.NullCache):
    """One kernel in one file. Numba's own cache would not notice a change in what it inlines."""

    def __init__(self, file: Path) -> None:
        self._file = file

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Without `context.refresh()`, whose imports are a quarter of a short run. They are for
        # compiling, and for the runtime, which kernels do without.
        if content := _read_whole(self._file):
            note_use(self._file)
            return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        partial, content = (
            self._file.with_suffix(f".{os.getpid()}"),
            serialize.dumps(result._reduce()),
        )
        with suppress(OSError):  # A full or vanished cache costs time, not the run.
            partial.write_bytes(_checksum(self._file, content) + content)
            partial.replace(self._file)
        remove_unused(self._file.parent)


@contextmanager
def _alone(file: Path, wait_s: float) -> Iterator[None]:
    """Of the processes that need a kernel, one compiles it and the others load that."""
    from filelock import FileLock

    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(file.with_suffix(".lock"), timeout=wait_s))
        except (OSError, NotImplementedError):
            if not wait_s:
                raise
        yield


def dispatcher(
    function: Callable[..., Any], cached: bool = True, wait_s: float = _PATIENCE_S
) -> Any:
    """The function compiled for its annotations."""
    while unregistered:
        register_jitable(forceinline=True, pipeline_class=InlineCompiler, **_OPTIONS)(
            unregistered.pop()
        )
    file = kernel_file(function) if cached else None
    with ExitStack() as stack:
        if not (file and _read_whole(file)):
            announce_compiling()
            if file:
                stack.enter_context(_alone(file, wait_s))
        if gc.isenabled():  # Numba makes millions of objects, and little garbage.
            gc.disable()
            stack.callback(gc.enable)
        stack.enter_context(jit_enabled())
        compiled = numba.njit(**_OPTIONS)(function)
        if file:
            compiled._cache = _Stored(file)
        compiled.compile(tuple(_numba_type(hint) for hint in hints(function)))
    return compiled


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled = dispatcher(function)
    return compiled.get_overload(compiled.signatures[0])
