"""Where compiled kernels are kept, and for how long."""

import hashlib
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

CHECKED = os.environ.get("NETSIM_CHECK_KERNELS") == "1"
# These have no kernel, but constants and types that kernels compile in.
_INLINED = {"compiled", "arrays", "transmissions", "units"}
PACKAGE = Path(__file__).parents[1]
_KEPT_UNUSED_S = 30 * 86_400
# A kernel's file, its lock, or a part of it that a killed process left.
_OUR_FILE = re.compile(r"[0-9a-f]{20}(\.lock|\.\d+)?")


@cache
def _digest(package: Path) -> bytes:
    """A hash of every file in a package that can end up in a kernel."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"@inline" in source or {path.parent.name, path.stem} & _INLINED:
            digest.update(source)
    return digest.digest()


@cache
def _root() -> Path | None:
    """The first writable place of: the user's choice, the install, the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for place in filter(None, (chosen, str(PACKAGE / "__pycache__"), home)):
        root = Path(place) / "netsim-kernels"
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    return None


@cache
def _machine() -> bytes:
    """All that compiled code depends on but its source."""
    from llvmlite import binding

    chosen = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "OPT")]
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return repr((sys.version, version("numba"), processor, chosen, CHECKED)).encode()


def kernel_file(function: Callable[..., Any]) -> Path | None:
    """None if nothing is writable. The name is short, since Windows limits the length of paths."""
    module = sys.modules[function.__module__.partition(".")[0]]
    sources = _digest(PACKAGE) + _digest(Path(module.__file__ or "").parent)
    name = f"{function.__module__}.{function.__qualname__}".encode()
    root = _root()
    return root and root / hashlib.sha256(sources + _machine() + name).hexdigest()[:20]


def note_use(file: Path) -> None:
    """A file's time of change says when it was last loaded."""
    with suppress(OSError):
        os.utime(file)


@cache
def remove_unused(folder: Path) -> None:
    """Delete the kernels that no run has loaded for 30 days. A process does that once.

    Every new release, Python or Numba has files of its own. Several may share a cache, so only a
    file's age can tell that it is no longer needed.
    """
    with suppress(OSError):
        for file in folder.iterdir():
            with suppress(OSError):  # Another process may have been quicker.
                is_old = time.time() - file.stat().st_mtime > _KEPT_UNUSED_S
                if is_old and _OUR_FILE.fullmatch(file.name):
                    file.unlink()
