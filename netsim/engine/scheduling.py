"""A scheduler at the engine: its hooks called in order, and its faults named."""

from collections.abc import Callable
from typing import Any

from ..contract.allocation import InfeasibleError
from ..contract.outcome import outcome_of
from ..contract.scheduler import Scheduler, plans_band
from ..contract.slot import Slot
from ..deployment.drop import Drop
from ..errors import SchedulerError, warn
from ..plugins.blame import own_traceback
from .engine import Engine
from .logs import Logs

_MANY_CANCELLED_PERCENT = 10


class SlotFailure(Exception):
    """The scheduler failed, for a reason, in a slot or in the whole band that it starts."""

    def __init__(self, reason: str, slot: Slot | None, whole_band: bool = False) -> None:
        self.reason, self.slot, self.whole_band = reason, slot, whole_band


def _raised(error: BaseException, slot: Slot, whole_band: bool = False) -> SlotFailure:
    if type(error) is SchedulerError:  # A base class has found a fault, and says which.
        return SlotFailure(str(error), slot, whole_band)
    return SlotFailure(
        f"it raised {type(error).__name__}.\n{own_traceback(error)}", slot, whole_band
    )


def _call(hook: Callable[[Any], Any], argument: Any, slot: Slot, whole_band: bool = False) -> Any:
    try:
        return hook(argument)
    except (Exception, SystemExit) as error:
        raise _raised(error, slot, whole_band) from None


class ScheduledDrop:
    """An engine with its scheduler. This is what a checkpoint holds."""

    def __init__(self, drop: Drop, scheduler: Scheduler, logs: Logs) -> None:
        self.drop, self.scheduler, self.logs = drop, scheduler, logs
        self.engine = Engine(drop, logs)

    @property
    def slots_run(self) -> int:
        return self.engine.index

    def run(self, slots: int) -> None:
        """That many more slots, for which the logs must have room."""
        scenario = self.drop.deployment.scenario
        self.engine.horizon = scenario.slots  # A resumed run may have raised it.
        by_band = plans_band(type(self.scheduler), scenario.shares_power)
        if slots and not self.slots_run:
            first = self.engine.band[0] if by_band else self.engine.slot
            _call(self.scheduler.start_drop, first, first)
        if by_band:
            self._run_bands(slots)
        else:
            self._run_subbands(slots * scenario.radio.subbands)

    def _run_subbands(self, steps: int) -> None:
        engine, scheduler = self.engine, self.scheduler
        observes = getattr(scheduler.observe, "__func__", None) is not Scheduler.observe
        for _ in range(steps):
            slot = engine.slot
            try:
                allocation = scheduler.schedule(slot)
            except (Exception, SystemExit) as error:
                raise _raised(error, slot) from None
            try:
                grants = engine.step(allocation)
            except InfeasibleError as error:
                raise SlotFailure(error.reason, slot) from None
            if observes:
                _call(scheduler.observe, outcome_of(slot, grants), slot)

    def _run_bands(self, slots: int) -> None:
        engine, scheduler = self.engine, self.scheduler
        for _ in range(slots):
            band = engine.band
            allocations = _call(scheduler.schedule_band, list(band), band[0], whole_band=True)
            try:
                outcomes = engine.step_band(allocations)
            except InfeasibleError as error:
                raise SlotFailure(
                    error.reason, band[error.subband or 0], error.subband is None
                ) from None
            for outcome in outcomes:
                _call(scheduler.observe, outcome, outcome.slot)

    def close(self, label: str) -> None:
        """Add the drop's closing rows to the logs. `label` is the scheduler's."""
        tables = self.engine.closing_tables()
        for table, columns in tables.items():
            self.logs.add(table, columns)
        if tables["summary"].get("cancelled_percent", [0])[0] > _MANY_CANCELLED_PERCENT:
            warn(
                f'Scheduler "{label}" had over {_MANY_CANCELLED_PERCENT}% of its grants cancelled '
                "in some drops, since their SINR was too low for any MCS. The users table shows "
                "whose, in cancelled_grants. Give those users more power or less interference, or "
                'try mcs.table = "qam64_low_se".'
            )
