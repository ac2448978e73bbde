"""Where compiled kernels are kept."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

CHECKED = os.environ.get("NETSIM_CHECK_KERNELS") == "1"
# These have no kernel, but constants and types that kernels compile in.
_INLINED = {"compiled", "arrays", "network_state", "units"}
PACKAGE = Path(__file__).parents[1]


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


def cache_folder(module: str) -> Path | None:
    """The folder for a module's kernels, or None if nothing is writable.

    Numba notices a change only in a kernel's own file, not in what the kernel inlines, so the
    folder is named for all the sources.
    """
    package = Path(sys.modules[module.partition(".")[0]].__file__ or "").parent
    digest = hashlib.sha256(_digest(PACKAGE) + _digest(package) + bytes([CHECKED]))
    root = _root()
    return root and root / digest.hexdigest()[:16]
