"""The time in which this process compiles, loads compiled code, or collects all its garbage."""

import gc
import sys
from functools import cache
from time import perf_counter

from . import Kernel


class _Interruptions:
    """It adds up the wall time between starts and ends, which may be nested."""

    def __init__(self) -> None:
        self.total_s, self._began_s, self._depth = 0.0, 0.0, 0

    def note(self, is_start: bool) -> None:
        if is_start:
            self._depth += 1
            if self._depth == 1:
                self._began_s = perf_counter()
        elif self._depth:  # Another thread may have been compiling when the listening began.
            self._depth -= 1
            if not self._depth and not Kernel.is_loading:
                self.total_s += perf_counter() - self._began_s


@cache
def _listening() -> _Interruptions:
    from numba.core import event  # It is part of Numba's public interface.

    interruptions = _Interruptions()

    class Compiling(event.Listener):
        def on_start(self, _: object) -> None:
            interruptions.note(True)

        def on_end(self, _: object) -> None:
            interruptions.note(False)

    def collecting(phase: str, details: dict[str, int]) -> None:
        if details["generation"] == 2:
            interruptions.note(phase == "start")

    event.register("numba:compiler_lock", Compiling())
    gc.callbacks.append(collecting)
    return interruptions


def interrupted_s() -> float:
    """Read a clock that runs only during such work. It leaves importing Numba to a kernel."""
    return Kernel.loading_s + (_listening().total_s if "numba" in sys.modules else 0.0)
