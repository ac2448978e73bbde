"""What is installed: libraries, and the schedulers and models that packages register."""

import site
import sysconfig
from functools import cache
from pathlib import Path

# A run records their versions.
VERSIONED_PACKAGES = "numpy", "numba", "simpy", "networkx", "scipy", "pyarrow", "pandas", "pyproj"
_BUILT_IN = "netsim_schedulers."


@cache
def _libraries() -> list[str]:
    own = map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))
    return [*own, *site.getsitepackages(), site.getusersitepackages()]


def is_in_a_library(path: str) -> bool:
    """Whether a file belongs to Python or to an installed package."""
    return any(map(Path(path).is_relative_to, _libraries()))


@cache
def registered(family: str = "schedulers") -> dict[str, set[str]]:
    """Each registered name, with the `module:Class` of every package that claims it."""
    from importlib.metadata import entry_points

    found: dict[str, set[str]] = {}
    for entry in entry_points(group=f"netsim.{family}"):
        found.setdefault(entry.name, set()).add(f"{entry.module}:{entry.attr}")
    return dict(sorted(found.items()))


def is_built_in(target: str) -> bool:
    """Whether a module, or a `module:Class`, comes with netsim."""
    return target.startswith(_BUILT_IN)


def built_in() -> dict[str, str]:
    return {
        name: target
        for name, targets in registered().items()
        for target in targets
        if is_built_in(target)
    }


def registered_spelling(name: str, family: str = "schedulers") -> str | None:
    """The registered name that equals `name`, letter case aside."""
    names = registered(family)
    if name in names:
        return name
    return next((known for known in names if known.casefold() == name.casefold()), None)
