"""A discrete-event simulator of the multicell uplink.

The names in `__all__` are the public interface. Submodules other than `plots` and `learning`
are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .tools.errors import InputError, NetsimError, NetsimWarning, RunError, SchedulerError
from .tools.version import __version__

if TYPE_CHECKING:
    from . import learning as learning
    from . import plots
    from .api import run
    from .bounding.ceiling import ceiling
    from .bounding.proof import Ceiling
    from .checking import check_scheduler
    from .contract.allocation import Allocation
    from .contract.link import Link
    from .contract.models import Fading, MobilityModel, PathLoss, TrafficModel, WeightRule
    from .contract.outcome import Outcome
    from .contract.scheduler import Scheduler
    from .contract.slot import Slot
    from .distributed.base import CellOutcome, CellScheduler, Message
    from .distributed.view import CellView
    from .plugins.registry import make_scheduler
    from .reporting.report import report
    from .results.results import Results, load
    from .simulation import Simulation
    from .tuning.tune import Tuning, tune

__all__ = [
    "Allocation",
    "Ceiling",
    "CellOutcome",
    "CellScheduler",
    "CellView",
    "Fading",
    "InputError",
    "Link",
    "Message",
    "MobilityModel",
    "NetsimError",
    "NetsimWarning",
    "Outcome",
    "PathLoss",
    "Results",
    "RunError",
    "Scheduler",
    "SchedulerError",
    "Simulation",
    "Slot",
    "TrafficModel",
    "Tuning",
    "WeightRule",
    "__version__",
    "ceiling",
    "check_scheduler",
    "load",
    "make_scheduler",
    "plots",
    "report",
    "run",
    "tune",
]

# Imported on first use, so that the command line answers before NumPy and pandas have loaded.
_HOMES = {
    "Allocation": ".contract.allocation",
    "Ceiling": ".bounding.proof",
    "ceiling": ".bounding.ceiling",
    "CellOutcome": ".distributed.base",
    "CellScheduler": ".distributed.base",
    "CellView": ".distributed.view",
    "Link": ".contract.link",
    "Message": ".distributed.base",
    "Outcome": ".contract.outcome",
    "Simulation": ".simulation",
    "Results": ".results.results",
    "Scheduler": ".contract.scheduler",
    "Slot": ".contract.slot",
    "check_scheduler": ".checking",
    "load": ".results.results",
    "make_scheduler": ".plugins.registry",
    "report": ".reporting.report",
    "run": ".api",
    "tune": ".tuning.tune",
    "Tuning": ".tuning.tune",
} | dict.fromkeys(
    ("Fading", "MobilityModel", "PathLoss", "TrafficModel", "WeightRule"), ".contract.models"
)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("learning", "plots"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'netsim' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
        return globals()[name]
