"""A guard for objects whose state two threads would corrupt."""

import threading
from typing import Any

from .errors import RunError


class OneThreadAtATime:
    """A context that raises, rather than waits, if another thread is inside it.

    Waiting would hide that the order of the threads' calls decides the results.
    """

    def __init__(self, noun: str) -> None:
        self._noun, self._lock = noun, threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return OneThreadAtATime, (self._noun,)

    def __enter__(self) -> None:
        if not self._lock.acquire(False):
            raise RunError(
                f"Two threads use one {self._noun} at once, but it has state that carries over "
                "from slot to slot. Give each thread its own."
            )

    def __exit__(self, *exception: object) -> None:
        self._lock.release()
