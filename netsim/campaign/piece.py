"""A few seconds of a task. It needs no disk: a checkpoint comes in, and files go out as bytes."""

import copy
import io
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from ..compiled import Kernel
from ..contract.blame import own_traceback
from ..contract.slot import Slot
from ..engine.closing import close_drop
from ..engine.drop import make_drop
from ..engine.logs import Logs
from ..engine.simulation import Simulation, SlotFailure
from ..errors import NetsimWarning, warn
from ..results.folder import Task
from . import checkpoint
from .code import check_same_code
from .work import Work

PIECE_S = 2.0
# The clock is read between runs of slots that aim at this length.
_STRIDE_S, _MAX_STRIDE_SLOTS = 0.05, 2000
# Warnings are caught process-wide, and threads would only take turns at the interpreter anyway.
_ONE_AT_A_TIME = threading.RLock()
# A checkpoint that takes longer than this, as with a training set in it, is taken less often.
_QUICK_CHECKPOINT_S, _CHECKPOINT_SHARE = 0.05, 0.1
_drop = lru_cache(maxsize=1)(make_drop)


@dataclass
class Live:
    """What goes from piece to piece in the caller's process: the simulation itself, no copy."""

    may_move: bool
    """Whether workers may take over, which needs a checkpoint after every piece."""
    simulation: Simulation | None = None
    checkpoint_due: float = 0.0


@dataclass(frozen=True)
class Job:
    task: Task
    drop: int
    slot: int
    checkpoint: bytes | None
    budget_s: float


@dataclass
class Piece:
    end: tuple[int, int]
    """The next drop and slot."""
    files: list[dict[str, bytes]] = field(default_factory=list)
    """By table. There is more than one set only if the scheduler cannot be checkpointed."""
    checkpoint: bytes | None = None
    slots_run: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None
    failed_slot: bytes | None = None


class _Run:
    def __init__(self, work: Work, job: Job, keep_going: Callable[[int], bool], live: Live) -> None:
        self.work, self.job, self.keep_going, self.live = work, job, keep_going, live
        self.setting = work.settings[job.task.point]
        self.entrant = work.entrants[job.task.point][job.task.scheduler]
        self.cls, self.options = self.entrant.checked()
        self.logs = Logs(self.setting.scenario, self.setting.cells)
        self.piece = Piece((job.drop, job.slot))
        self.deadline = float("inf")
        self.stride = 1

    def _has_time(self) -> bool:
        going = self.keep_going(self.piece.slots_run)
        return going and time.perf_counter() < self.deadline and self.logs.room_slots() > 0

    def _begin(self, index: int) -> Simulation:
        if paused := self.live.simulation:
            self.live.simulation = None
            return paused
        drop = _drop(self.setting, index)
        try:
            if self.job.checkpoint and index == self.job.drop:
                return checkpoint.restore(self.job.checkpoint, drop)
            scheduler = self.cls(**copy.deepcopy(self.options))
        except (Exception, SystemExit) as error:
            raise SlotFailure(
                f"it could not be built or restored.\n{own_traceback(error)}", None
            ) from None
        return Simulation(drop, scheduler)

    def _step(self, simulation: Simulation) -> None:
        slots = min(
            self.stride, self.logs.room_slots(), self.setting.scenario.slots - simulation.index
        )
        began = time.perf_counter() - Kernel.loading_s
        simulation.advance(simulation.index + slots, self.logs)
        seconds = time.perf_counter() - Kernel.loading_s - began
        self.piece.slots_run += slots
        self.piece.seconds += seconds
        fitting = int(slots * _STRIDE_S / max(seconds, 1e-6))
        self.stride = max(min(fitting, 8 * self.stride, _MAX_STRIDE_SLOTS), 1)

    def _flush(self) -> None:
        from ..results import tables

        work, task = self.work, self.job.task
        columns = self.logs.tables()
        if not self.piece.files and task[:2] == (0, 0) == (self.job.drop, self.job.slot):
            columns = {table: {} for table in work.tables} | columns
        constants = {"point": task.point, "scheduler": self.entrant.label}
        constants |= {
            k: tables.swept_value(v, work.sweep[k])
            for k, v in work.swept_values[task.point].items()
        }
        self.piece.files.append(
            {
                table: tables.encode(
                    tables.schema(table, work.features, work.sweep), rows, constants
                )
                for table, rows in columns.items()
            }
        )

    def _save(self, simulation: Simulation) -> bool:
        try:
            self.piece.checkpoint = checkpoint.save(simulation)
        except MemoryError:
            raise
        except Exception as error:  # Pickle passes on whatever the plugin's objects raise.
            if simulation.index < self.setting.scenario.slots:
                warn(
                    f'Scheduler "{self.entrant.label}" cannot be checkpointed ({error}), so an '
                    "interrupted drop starts again, and a worker keeps a whole drop's logs in "
                    "memory. Give the class __getstate__ and __setstate__."
                )
        return self.piece.checkpoint is not None

    def _pause(self, simulation: Simulation) -> bool:
        """Whether the drop can go on in a later piece."""
        live, began = self.live, time.perf_counter()
        if (
            live.may_move
            or began >= live.checkpoint_due
            or not self.keep_going(self.piece.slots_run)
        ):
            if not self._save(simulation) and live.may_move:
                return False
            if (seconds := time.perf_counter() - began) > _QUICK_CHECKPOINT_S:
                live.checkpoint_due = began + seconds / _CHECKPOINT_SHARE
        live.simulation = simulation
        return True

    def _run_drop(self, index: int) -> bool:
        """Whether the drop was finished."""
        began = time.perf_counter()
        simulation, horizon = self._begin(index), self.setting.scenario.slots
        if index == self.job.drop:
            # Where building a drop is slow, pieces grow so that it stays a small part of them.
            now = time.perf_counter()
            self.deadline = now + max(self.job.budget_s, 2 * (now - began))
        can_pause = True
        while simulation.index < horizon:
            self._step(simulation)
            if simulation.index == horizon or self._has_time():
                continue
            if can_pause := can_pause and self._pause(simulation):
                self.piece.end = index, simulation.index
                return False
            if not self.logs.room_slots():
                self._flush()
                self.logs = Logs(self.setting.scenario, self.setting.cells)
        if self.job.task.drops == 1:
            self._save(simulation)  # so that raising `slots` can go on from here
        close_drop(simulation, self.logs)
        self.piece.end = index + 1, 0
        return True

    def run(self) -> Piece:
        piece = self.piece
        for index in range(self.job.drop, self.job.task.stop_drop):
            logs, flushes = self.logs, len(piece.files)
            try:
                if not (self._run_drop(index) and self._has_time()):
                    break
            except SlotFailure as failure:
                self._fail(index, *failure.args)
                if len(piece.files) > flushes:  # Earlier drops went out with rows of this one.
                    piece.files, piece.end = [], (self.job.drop, self.job.slot)
                logs.discard(index)
                break
        if piece.end != (self.job.drop, self.job.slot):
            self._flush()
        return piece

    def _fail(self, drop: int, reason: str, slot: Slot | None) -> None:
        where = f", point {self.job.task.point}" if self.work.sweep else ""
        where += f", drop {drop}"
        if slot is not None:
            where += f", slot {slot.index}" + (
                f", subband {slot.subband}" if slot.subbands > 1 else ""
            )
            slot.save(file := io.BytesIO())
            self.piece.failed_slot = file.getvalue()
        self.piece.failure = f'Scheduler "{self.entrant.label}"{where}: {reason}'


def run_piece(
    work: Work,
    job: Job,
    keep_going: Callable[[int], bool] = lambda slots: True,
    live: Live | None = None,
) -> Piece:
    """`keep_going` is told the slots run so far, several times a second."""
    check_same_code(work.code, "A worker")
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", NetsimWarning)
        piece = _Run(work, job, keep_going, live or Live(may_move=True)).run()
    piece.warnings = [
        str(w.message)
        if w.category is NetsimWarning
        else f"{w.filename}:{w.lineno}: {w.category.__name__}: {w.message}"
        for w in caught
    ]
    return piece
