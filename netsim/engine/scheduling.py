"""A scheduler at the engine: its hooks called in order, and its faults named."""

from typing import Any

from ..contract.allocation import InfeasibleError
from ..contract.scheduler import Scheduler
from ..contract.slot import Slot
from ..plugins.blame import own_traceback
from .drop import Drop
from .engine import Engine
from .logs import Logs


class SlotFailure(Exception):
    """The scheduler failed. The arguments are a message that says how, and the slot."""


def _raised(error: BaseException, slot: Slot) -> SlotFailure:
    return SlotFailure(f"it raised {type(error).__name__}.\n{own_traceback(error)}", slot)


class ScheduledDrop:
    """What a checkpoint holds."""

    def __init__(self, drop: Drop, scheduler: Scheduler, logs: Logs) -> None:
        self.drop, self.scheduler, self.logs = drop, scheduler, logs
        self.engine = Engine(drop, logs)

    @property
    def slots_run(self) -> int:
        return self.engine._index

    def run(self, slots: int) -> None:
        """That many more slots, for which the logs must have room."""
        engine, scheduler, scenario = self.engine, self.scheduler, self.drop.deployment.scenario
        engine._horizon = scenario.slots  # A resumed run may have raised it.
        observes, starting = type(scheduler).observe is not Scheduler.observe, not self.slots_run
        step: Any = engine.step if observes else engine._step
        for _ in range(slots * scenario.radio.subbands):
            slot = engine.slot
            try:
                if starting:
                    starting = False
                    scheduler.start_drop(slot)
                allocation = scheduler.schedule(slot)
            except (Exception, SystemExit) as error:
                raise _raised(error, slot) from None
            try:
                outcome = step(allocation)
            except InfeasibleError as error:
                raise SlotFailure(error.reason, slot) from None
            if observes:
                try:
                    scheduler.observe(outcome)
                except (Exception, SystemExit) as error:
                    raise _raised(error, slot) from None

    def close(self) -> None:
        """Add the drop's closing rows to the logs."""
        for table, columns in self.engine._closing_tables().items():
            self.logs.add(table, columns)
