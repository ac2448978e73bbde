"""Keep two runs out of one folder, without letting a dead one block it."""

import json
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ..results.folder import JOURNAL, LOCK

# A live run adds to its journal every few seconds.
_SILENCE_S = 120


def _has_flock(path: Path) -> bool:
    """Some network file systems have none. Windows has locks of its own."""
    with path.open("ab") as file, suppress(ImportError, BlockingIOError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True


def _is_alive(owner: Path) -> bool:
    import psutil

    with suppress(ValueError):  # It died while writing, or is writing now.
        host, pid, born = json.loads(owner.read_bytes())
        if host == socket.gethostname():
            with suppress(psutil.NoSuchProcess):
                process = psutil.Process(pid)
                return abs(process.create_time() - born) < 2 and process.status() != "zombie"
            return False
    signs = (path for path in (owner, owner.with_name(JOURNAL)) if path.exists())
    return time.time() - max(path.stat().st_mtime for path in signs) < _SILENCE_S


@contextmanager
def _signed(owner: Path) -> Iterator[None]:
    import psutil

    if owner.exists():
        if _is_alive(owner):
            raise TimeoutError
        owner.unlink()
    process = psutil.Process()
    with owner.open("x") as file:
        json.dump([socket.gethostname(), process.pid, process.create_time()], file)
    try:
        yield
    finally:
        owner.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Raises TimeoutError if the folder is in use.

    The operating system holds the lock, and frees it if the process dies. Where it cannot, a file
    names the owner.
    """
    path = folder / LOCK
    # The workers of a killed run hold the lock for a moment more.
    with FileLock(path, timeout=1) if _has_flock(path) else _signed(path.with_suffix(".owner")):
        yield
