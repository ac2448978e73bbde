"""Compile every kernel in the first run after an install, so that no later run waits."""

import importlib
from collections.abc import Callable
from contextlib import suppress

from ..compiled import KERNELS
from ..compiled.cache import cache_folder
from ..installed import registered

_BUILT_IN = "netsim_schedulers"


def compile_once(announce: Callable[[], None]) -> None:
    importlib.import_module(_BUILT_IN)
    folder = cache_folder(_BUILT_IN)
    if folder and (folder / "complete").exists():
        return
    modules = {target.partition(":")[0] for targets in registered().values() for target in targets}
    for module in sorted(modules):
        if module.startswith(f"{_BUILT_IN}."):
            importlib.import_module(module)
    waiting = [kernel for kernel in KERNELS if "run" not in vars(kernel)]
    if waiting:
        announce()
    # Without a cache, compiling what this run does not need would gain nothing.
    if folder:
        for kernel in waiting:
            kernel.run  # noqa: B018
        with suppress(OSError):
            (folder / "complete").touch()
