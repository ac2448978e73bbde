"""Compile every kernel in the first run after an install, so that no later run waits.

Other processes do it, side by side, and take the compiler's memory with them when they end.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version

from ..compiled import KERNELS
from ..compiled.cache import cache_folder
from ..installed import built_in

_MAX_PROCESSES = 4


def compile_share(share: int, shares: int) -> None:
    import_module("..engine.engine", __package__)
    for target in built_in().values():
        import_module(target.partition(":")[0])
    for kernel in KERNELS[share::shares]:
        kernel.run  # noqa: B018


def compile_once(announce: Callable[[], None], cores: int) -> None:
    """If this fails, or there is no cache to fill, kernels compile when they are first used."""
    folder = cache_folder(import_module("netsim_schedulers").__name__)
    done = f"complete-{sys.implementation.cache_tag}-numba-{version('numba')}"
    if folder and (folder / done).exists():
        return
    announce()
    if folder is None:
        return
    shares = min(cores, _MAX_PROCESSES)
    code = f"from {__name__} import compile_share; compile_share({{}}, {shares})"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with suppress(OSError):
        processes = [
            subprocess.Popen(
                [sys.executable, "-P", "-c", code.format(share)],
                env=environment,
                stderr=subprocess.DEVNULL,
            )
            for share in range(shares)
        ]
        if not any([process.wait() for process in processes]):  # noqa: C419  (waits for all)
            (folder / done).touch()
