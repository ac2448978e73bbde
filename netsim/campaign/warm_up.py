"""Compile every kernel in the first run after an install, so that no later run waits."""

import importlib
from collections.abc import Callable
from contextlib import suppress

from ..compiled import KERNELS
from ..compiled.cache import cache_folder
from ..installed import built_in


def compile_once(announce: Callable[[], None]) -> None:
    folder = cache_folder(importlib.import_module("netsim_schedulers").__name__)
    if folder and (folder / "complete").exists():
        return
    for target in built_in().values():
        importlib.import_module(target.partition(":")[0])
    waiting = [kernel for kernel in KERNELS if "run" not in vars(kernel)]
    if waiting:
        announce()
    # Without a cache, compiling what this run does not need would gain nothing.
    if folder:
        for kernel in waiting:
            kernel.run  # noqa: B018
        with suppress(OSError):
            (folder / "complete").touch()
