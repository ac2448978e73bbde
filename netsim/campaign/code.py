"""Which code a process runs, so that one run's numbers all come from the same."""

from collections.abc import Iterable

import numpy as np

from ..plugins.sources import package_digest
from ..tools.errors import RunError

# NumPy's version, and the SHA-256 of each package's source by its name.
Code = dict[str, str]
_OWN = ("netsim", "netsim_schedulers")


def code_in_use(modules: Iterable[str] = ()) -> Code:
    """NumPy, netsim, and the installed packages that hold `modules`."""
    return {"numpy": np.__version__} | {name: package_digest(name) for name in (*_OWN, *modules)}


def check_same_code(expected: Code, worker: str) -> None:
    found = code_in_use(expected.keys() - {"numpy"})
    for name, wanted in expected.items():
        if found[name] != wanted:
            what = (
                f"NumPy {found[name]}, not {wanted}"
                if name == "numpy"
                else f"other source code for {name.partition('.')[0]}"
            )
            raise RunError(
                f"{worker} has {what}, and could give other numbers than the process that started "
                "the run. Install the same everywhere, then restart the workers and that process."
            )
