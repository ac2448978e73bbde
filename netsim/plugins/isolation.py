"""Cells that share a variable coordinate at once and for free, which no backhaul allows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .fingerprint import shared_fingerprints


@contextmanager
def watching_shared_state(cls: type, complain: Callable[[str], None]) -> Iterator[None]:
    """Complain if a `CellScheduler` changes a variable of its class or module meanwhile."""
    before = shared_fingerprints(cls)
    yield
    for name, state in shared_fingerprints(cls).items():
        if state != before.get(name):
            complain(
                f"it changes {name}, which all cells share, so they can coordinate without the "
                "backhaul. Make it in __init__ or start_drop, and share it with self.send."
            )
