"""Worker processes on this machine."""

import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import cloudpickle
import psutil

from ..mac.grants import enter_grants
from ..tools.errors import RunError, argument
from .campaign import Campaign
from .output import Segment, SegmentOutput
from .segment import run_segment


class Pool(Protocol):
    def capacity(self) -> int:
        """How many jobs to have under way."""

    def submit(self, segment: Segment) -> Any:
        """A future with `add_done_callback`."""

    def result(self, future: Any) -> SegmentOutput: ...

    def hurry(self) -> None:
        """Ask for the segments under way to end early."""

    def close(self) -> None: ...


_campaign: Campaign
_hurrying = threading.Event()


def _watch(parent: int, flag: Path) -> None:
    with suppress(psutil.NoSuchProcess):
        run = psutil.Process(parent)
        while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
            if flag.exists():
                _hurrying.set()
            time.sleep(0.1)
    os._exit(1)  # The run was killed, and no one is left to take the result.


def _start_worker(campaign: bytes, parent: int, flag: Path) -> None:
    global _campaign
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_watch, args=(parent, flag), daemon=True).start()
    gc.set_threshold(20_000)  # The imports ahead make many objects and no garbage.
    _campaign = cloudpickle.loads(campaign)


def _run(segment: Segment) -> SegmentOutput:
    if _hurrying.is_set():
        return SegmentOutput((segment.drop, segment.slot))
    return run_segment(_campaign, segment, lambda slots: not _hurrying.is_set())


def available_cores() -> int:
    from loky import cpu_count

    return cpu_count()


def _fork_context(campaign: Campaign) -> Any:
    """Forking spares each worker a second of imports, but only our own code is known to bear it."""
    if method := os.environ.get("NETSIM_START_METHOD"):
        return multiprocessing.get_context(method)
    ours = all(p.plugin.is_built_in for p in campaign.plugins)
    if sys.platform != "linux" or threading.active_count() > 1 or not ours:
        return None
    import_module("pandas")  # PyArrow imports it when it first sees an array.
    import_module("..results.tables", __package__)
    enter_grants.run  # noqa: B018  (starts Numba)
    return multiprocessing.get_context("fork")


class LocalPool:
    """loky's processes, which need no `if __name__ == "__main__"` in the user's script."""

    def __init__(self, campaign: Campaign, workers: int, may_fork: bool) -> None:
        from loky import ProcessPoolExecutor

        self._workers = workers
        self._flag = Path(tempfile.gettempdir()) / f"netsim-stop-{os.urandom(8).hex()}"
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._executor = ProcessPoolExecutor(
            workers,
            context=_fork_context(campaign) if may_fork else None,
            initializer=_start_worker,
            initargs=(campaign.pickled(), os.getpid(), self._flag),
            env={name: os.environ.get(name, value) for name, value in threads.items()},
        )

    def capacity(self) -> int:
        return 2 * self._workers

    def submit(self, segment: Segment) -> Any:
        # Workers start here and inherit the mask, so Ctrl-C cannot hit one while it imports.
        mask = getattr(signal, "pthread_sigmask", None)
        before = mask and mask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self._guarded(self._executor.submit, _run, segment)
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)

    def result(self, future: Any) -> SegmentOutput:
        return self._guarded(future.result)

    @staticmethod
    def _guarded(function: Any, *arguments: Any) -> Any:
        from loky import BrokenProcessPool

        try:
            return function(*arguments)
        except BrokenProcessPool:
            raise RunError(
                "A worker process died: it was killed, ran out of memory, or a plugin crashed it. "
                f"If memory is short, lower {argument('jobs')}."
            ) from None

    def hurry(self) -> None:
        self._flag.touch()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._flag.unlink(missing_ok=True)
