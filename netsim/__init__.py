"""A discrete-event simulator of the multicell uplink.

The names in `__all__` are the public interface. Submodules other than `plots` are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, NetsimError, NetsimWarning, RunError, SchedulerError
from .version import __version__

if TYPE_CHECKING:
    from . import plots
    from .api import run
    from .checking import check_scheduler
    from .contract.allocation import Allocation
    from .contract.registry import make_scheduler
    from .contract.scheduler import Outcome, Scheduler
    from .contract.slot import Slot
    from .reporting.report import report
    from .results.results import Results, load

__all__ = [
    "Allocation",
    "InputError",
    "NetsimError",
    "NetsimWarning",
    "Outcome",
    "Results",
    "RunError",
    "Scheduler",
    "SchedulerError",
    "Slot",
    "__version__",
    "check_scheduler",
    "load",
    "make_scheduler",
    "plots",
    "report",
    "run",
]

# Imported on first use, so that the command line answers before NumPy and pandas have loaded.
_HOMES = {
    "Allocation": ".contract.allocation",
    "Outcome": ".contract.scheduler",
    "Results": ".results.results",
    "Scheduler": ".contract.scheduler",
    "Slot": ".contract.slot",
    "check_scheduler": ".checking",
    "load": ".results.results",
    "make_scheduler": ".contract.registry",
    "report": ".reporting.report",
    "run": ".api",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return import_module(".plots", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'netsim' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
        return globals()[name]
