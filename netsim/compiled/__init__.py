"""Compile plain, annotated functions with Numba, on first use and with a disk cache.

A `@kernel` is called from Python as `name.run(...)`; an `@inline` function is called by kernels.
Numba is imported only when a kernel first runs, so that checking a scenario stays quick.

Kernels cannot allocate, and `run` is the bare entry point, which does not look at its arguments.
That makes a call several times cheaper than one through Numba's dispatcher. It also makes it the
caller's job to pass exactly the annotated types, in sizes that fit together. So users' data is
checked and converted where it comes in. With the environment variable NETSIM_CHECK_KERNELS=1, as in
the tests, types and array bounds are checked too.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
Function = TypeVar("Function", bound=Callable[..., Any])

unregistered: list[Callable[..., Any]] = []
_ONE_AT_A_TIME = threading.RLock()


class Kernel(Generic[P, R]):
    loading_s, is_loading = 0.0, False

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function

    @cached_property
    def run(self) -> Callable[P, R]:
        with loading():
            from . import cache, internals, signatures

            way = import_module(".fast" if internals.are_usable() else ".public", __name__)
            entry = way.entry_point(self.function)
        return signatures.checking(entry, self.function) if cache.CHECKED else entry


@contextmanager
def loading() -> Iterator[None]:
    """Count this time in `Kernel.loading_s`, once even if it is within another such time."""
    with _ONE_AT_A_TIME:
        began, was_loading, Kernel.is_loading = working_s(), Kernel.is_loading, True
        try:
            yield
        finally:
            Kernel.loading_s, Kernel.is_loading = time.perf_counter() - began, was_loading


def working_s() -> float:
    """A clock that stands still while this process loads or compiles kernels."""
    return time.perf_counter() - Kernel.loading_s


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    return Kernel(function)


def inline(function: Function) -> Function:
    vars(function)["is_inline"] = True  # This puts the decorator into the keys of the cache.
    unregistered.append(function)
    return function
