"""The parts of Numba beyond its public interface that netsim uses, each for a measured gain.

If a later Numba lacks one or fails `probe.py`, then `public.py` takes the place of `fast.py`.
"""

import re
from functools import cache, reduce
from importlib import import_module

from ..tools.errors import warn

LATEST_TESTED = 0, 68, 1
INTERNALS = (
    # Arguments are read straight from their objects, with no check and no reference counts.
    "numba.core.cgutils:intp_t",
    "numba.core.cgutils:voidptr_t",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUContext.populate_array",
    "numba.core.cpu:CPUContext.get_abi_sizeof",
    "numba.core.cgutils:Structure._getvalue",
    "numba.core.dispatcher:Dispatcher.get_overload",
    # Kernels are stored in a cache that notices a change in what they inline.
    "numba.core.caching:NullCache",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.serialize:dumps",
    # No time is spent on what kernels do not use.
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    "numba.core.cpu:CPUTargetOptions.no_rewrites",
    # Inlined functions get no machine code of their own.
    "numba.core.compiler:Compiler",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
)


def _exists(name: str) -> bool:
    module, _, path = name.partition(":")
    try:
        reduce(getattr, path.split("."), import_module(module))
    except (ImportError, AttributeError):
        return False
    return True


def _fault(version: str) -> str | None:
    if missing := [name for name in INTERNALS if not _exists(name)]:
        return f"lacks {missing[0].replace(':', '.')}"
    if tuple(map(int, re.findall(r"\d+", version)[:3])) <= LATEST_TESTED:
        return None
    from . import probe

    return None if probe.passes() else "fails netsim's check of a small kernel"


@cache
def are_usable() -> bool:
    """Return whether the internals exist and work, and warn once if they do not."""
    import numba

    if fault := _fault(numba.__version__):
        warn(
            f"Numba {numba.__version__} {fault}, so netsim uses its public interface alone. "
            "Results are the same, but slots take longer and every process compiles anew. "
            "Upgrade netsim, or install an earlier Numba."
        )
    return not fault
