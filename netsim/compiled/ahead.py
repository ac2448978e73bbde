"""Compile kernels that a run is about to need on the cores that it leaves idle."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from . import Kernel
from .cache import kernel_file

_MAX_HELPERS = 3


def start_python(*arguments: str) -> subprocess.Popen[bytes]:
    """Start a silent process that imports the same modules as this one."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", *arguments]
    return subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)


@contextmanager
def compiling_ahead(kernels: Sequence[Kernel[..., Any]], cores: int) -> Iterator[None]:
    """Helpers start from the last kernel, and so meet the run halfway. They may fail unnoticed."""
    files = {
        f"{k.function.__module__}:{k.function.__name__}": kernel_file(k.function) for k in kernels
    }
    names = [name for name, file in reversed(files.items()) if file and not file.exists()]
    helpers = []
    with suppress(OSError):
        for _ in range(min(cores - 1, len(names), _MAX_HELPERS)):
            helpers.append(start_python("-m", __name__, *names))
    try:
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


if __name__ == "__main__":
    from . import fast  # If this fails for want of Numba's internals, there is no cache to fill.

    for module, name in (word.split(":") for word in sys.argv[1:]):
        with suppress(TimeoutError):  # Another process is at it.
            fast.dispatcher(getattr(import_module(module), name).function, wait_s=0)
