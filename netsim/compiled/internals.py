"""The parts of Numba beyond its public interface that netsim uses, each for a measured gain.

If any is missing, as it may be in a later Numba, `public.py` takes the place of `fast.py`.
"""

from functools import cache, reduce
from importlib import import_module

from ..tools.errors import warn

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


@cache
def are_present() -> bool:
    """It warns, once, if they are not."""
    import numba

    if missing := [name for name in INTERNALS if not _exists(name)]:
        warn(
            f"Numba {numba.__version__} lacks {missing[0].replace(':', '.')}, so netsim uses its "
            "public interface alone. Results are the same, but slots take longer and every process "
            "compiles anew. Upgrade netsim, or install an earlier Numba."
        )
    return not missing
