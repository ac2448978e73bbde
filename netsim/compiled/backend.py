"""What the two ways to compile a kernel share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba

from . import lowering  # noqa: F401  (It teaches Numba the lanes.)
from .cache import CHECKED

OPTIONS: dict[str, Any] = {"error_model": "numpy", "boundscheck": CHECKED}


@cache
def announce_compiling() -> None:
    print("Compiling what this run needs. That takes some seconds, once.", file=sys.stderr)


@contextmanager
def jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging a plugin's own code, and does not hold for kernels."""
    was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = was_disabled
