"""A campaign's progress on standard error."""

from datetime import timedelta
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ..compiled import working_s
from ..tools.errors import counted
from .watcher import Watcher

_REDRAW_S, _LINE_EVERY_S = 0.1, 15.0


class ProgressBar(Watcher):
    """A bar on a terminal, and a line now and then in a log file."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._live = self._console.is_terminal or self._console.is_jupyter
        columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("left")
        self._bar = Progress(
            TextColumn("{task.description}"),
            *columns,
            console=self._console,
            transient=True,
            get_time=working_s,
            redirect_stdout=False,
            auto_refresh=False,  # That takes a thread, which would keep workers from being forked.
        )
        self._total, self._text = 0, ""
        self._next_line_at = self._drawn_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def _begin(self, folder: Path | None, total_slots: int, message: str) -> None:
        for task_id in self._bar.task_ids:
            self._bar.remove_task(task_id)
        self.folder, self._total = folder, total_slots
        self._console.print(message, end="\n" * bool(message))
        self._next_line_at = working_s() + _LINE_EVERY_S

    def started(self, folder: Path | None, total_slots: int) -> None:
        self._text = "{done:,} of {total:,} slots"
        place = f" into {folder}" if folder else ""
        self._begin(folder, total_slots, f"Running {total_slots:,} slots{place}")

    def proving(self, folder: Path, ceilings: int, total_slots: int) -> None:
        self._text = "Ceilings"
        message = f"Proving {counted(ceilings, 'ceiling')} into {folder}"
        self._begin(folder, total_slots, message * bool(ceilings))

    def advanced(self, slots: int) -> None:
        if not self._bar.tasks:
            self._bar.add_task("", total=self._total, completed=slots)
            if slots and "slots" in self._text:
                self._console.print(f"Resuming: {slots:,} of them are done.")
            if self._live:
                self._bar.start()
        task = self._bar.tasks[0]
        if slots != task.completed or not task.description:
            text = self._text.format(done=slots, total=self._total)
            self._bar.update(task.id, completed=slots, description=text)
        if self._live and working_s() > self._drawn_at + _REDRAW_S:
            self._drawn_at = working_s()
            self._bar.refresh()
        if not self._live and working_s() > self._next_line_at and task.time_remaining:
            self._next_line_at = working_s() + _LINE_EVERY_S
            self._console.print(
                f"{task.percentage:.0f}% done, {timedelta(seconds=task.time_remaining)} left"
            )
