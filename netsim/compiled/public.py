"""Kernels through Numba's public interface alone: slower, and with no disk cache.

Numba's own cache is of no use here, since it would not notice a change in what a kernel inlines.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from . import unregistered
from .backend import OPTIONS, announce_compiling, jit_enabled


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba compiles it at its first call, for the types of that call's arguments."""
    while unregistered:
        register_jitable(forceinline=True, **OPTIONS)(unregistered.pop())
    announce_compiling()
    with jit_enabled():
        compiled = numba.njit(**OPTIONS)(function)

    def call(*arguments: Any) -> Any:
        with jit_enabled():
            return compiled(*arguments)

    return call if numba.config.DISABLE_JIT else compiled
