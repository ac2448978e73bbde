"""`netsim.check_scheduler`: does a plugin keep the contract, and how does it compare?"""

import copy
import random
import textwrap
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..contract.scheduler import Scheduler, plans_band
from ..distributed.base import CellScheduler
from ..distributed.scheduler import build_scheduler
from ..plugins.blame import own_traceback
from ..plugins.options import check_options
from ..plugins.registry import find_plugin, make_scheduler
from ..tools.errors import InputError, SchedulerError
from . import checks
from .cases import ANTENNAS, BACKHAUL, BUDGET, awkward_slots, lively_scenario, ordinary_slots
from .checks import Fault, Make

_YARDSTICK = "sefp"
# A slow scheduler gets fewer slots, so that each check takes about this long.
_BUDGET_S = 1.0
# Fewer would end before a message has crossed the backhaul.
_BACKHAUL_SLOTS = 24


@dataclass(repr=False)
class CheckReport:
    """What `check_scheduler` found."""

    name: str
    """The scheduler's name."""
    faults: dict[str, str | None] = field(default_factory=dict)
    """The fault that each check found, by the check's name, or None where it passed."""
    comparison: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The mean weighted sum rate and the seconds for a slot, by the scheduler's name."""
    warnings: list[str] = field(default_factory=list)
    """The first few warnings that were given during the checks."""

    def __repr__(self) -> str:
        lines = [f'Scheduler "{self.name}"']
        for check, fault in self.faults.items():
            lines.append(f"  {'FAILED' if fault else 'ok':8}{check}")
            lines += [textwrap.indent(fault, " " * 10)] if fault else []
        lines += [f"  warning {text}" for text in self.warnings]
        if self.comparison:
            width = max(map(len, self.comparison)) + 2
            lines += ["", f"{'':{width}}Weighted sum rate  Time a slot (us)"]
            lines += [
                f"{n:{width}}{rate:17.1f}{s * 1e6:18.1f}"
                for n, (rate, s) in self.comparison.items()
            ]
            lines.append("On the same drops of the default scenario, with random weights.")
        failed = sum(map(bool, self.faults.values()))
        return "\n".join(
            [
                *lines,
                "",
                f"{failed} of {len(self.faults)} checks failed."
                if failed
                else "All checks passed.",
            ]
        )


def _measure(make: Make, count: int) -> tuple[float, float]:
    """The time is that of a second call, when whatever depends on the drop is set up."""
    rates, seconds = [], []
    for slot in ordinary_slots(count):
        rates.append(slot.weighted_sum_rate(checks.try_slot(make, slot)))
        scheduler = make()
        scheduler.start_drop(slot)
        try:
            scheduler.schedule(slot)
            began = time.perf_counter()
            scheduler.schedule(slot)
        except Exception as error:
            raise Fault(f"it raised on a second slot.\n{own_traceback(error)}") from None
        seconds.append(time.perf_counter() - began)
    return float(np.mean(rates)), float(np.median(seconds))


def _run_checks(cls: type[Any], make: Make, report: CheckReport) -> None:
    def attempt(name: str, check: Callable[..., object], *arguments: Any) -> bool:
        try:
            check(make, *arguments)
            report.faults[name] = None
        except Fault as fault:
            report.faults[name] = str(fault)
        return report.faults[name] is None

    if not attempt("an ordinary slot", checks.try_slot, next(ordinary_slots(1))):
        return
    if issubclass(cls, CellScheduler):  # before other runs have filled any shared variable
        attempt("no variable that the cells share", checks.check_own_state, cls, _BACKHAUL_SLOTS)
    began = time.perf_counter()
    attempt("untouched inputs", checks.check_inputs, next(ordinary_slots(1)))
    affordable = int(_BUDGET_S / (time.perf_counter() - began))
    slots, drops = min(max(affordable // 4, 4), 200), min(max(affordable // 3, 3), 30)
    for name, slot in awkward_slots():
        attempt(name, checks.try_slot, slot)
    if attempt("a run with queues, subbands, movement and an outage", checks.simulate, slots):
        attempt("untouched global random state", checks.check_global_random, slots)
        if attempt("determinism", checks.check_determinism, slots):
            attempt("checkpointing", checks.check_checkpoint, slots)

    if issubclass(cls, CellScheduler):
        late_slots = max(slots, _BACKHAUL_SLOTS)
        attempt("isolation of the cells", checks.check_isolation, min(slots, 20))
        name = "a run with TDD and a late, lossy backhaul"
        if attempt(name, checks.simulate, late_slots, None, 0, BACKHAUL):
            name = "checkpointing with messages on their way"
            attempt(name, checks.check_checkpoint, late_slots, BACKHAUL)
    if plans_band(cls, shares_power=True):
        attempt("awkward bands with one power budget", checks.try_awkward_slots, False, 3)
        attempt("a run with one power budget", checks.simulate, min(slots, 20), None, 0, BUDGET)
    if not cls.reason_to_refuse(lively_scenario(ANTENNAS), 7):
        attempt("awkward slots with several antennas", checks.try_awkward_slots, True, 0)
        attempt("a run with several antennas", checks.simulate, min(slots, 8), None, 0, ANTENNAS)

    def compare(make: Make) -> None:
        report.comparison[report.name] = _measure(make, drops)
        report.comparison.setdefault(
            _YARDSTICK, _measure(lambda: make_scheduler(_YARDSTICK), drops)
        )

    attempt("feasibility over several drops", compare)


def check_scheduler(
    scheduler: str | type[Scheduler | CellScheduler], /, **options: Any
) -> CheckReport:
    """Test a scheduler against the contract, and return a `CheckReport` to print.

    The scheduler and its options are given as for `make_scheduler`.

    Raises:
        SchedulerError: with the whole report, if a check fails. In a test, the call is enough.
    """
    plugin = find_plugin(scheduler, Path.cwd())
    cls = plugin.load()
    checked = check_options(cls, options, "")
    try:
        cls(**copy.deepcopy(checked))
    except Exception as error:
        raise InputError(
            f'"{plugin.reference}" could not be built:\n{own_traceback(error)}'
        ) from None
    report = CheckReport(plugin.reference)
    numpy_state, python_state = np.random.get_state(), random.getstate()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            _run_checks(cls, lambda: build_scheduler(cls, copy.deepcopy(checked)), report)
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
    report.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))[:5]
    if any(report.faults.values()):
        raise SchedulerError(str(report))
    return report
