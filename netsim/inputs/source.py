"""An input file, with the scenario table that names it."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..arrays import Ints
from ..errors import InputError, counted, warn
from ..scenario.schema import FileTable


@dataclass(frozen=True)
class Source:
    path: Path
    options: FileTable
    table: str
    """The scenario table's name, for messages: `layout`, `users` or `traffic.0`."""

    @classmethod
    def of(cls, options: FileTable, table: str, folder: Path) -> "Source":
        name = (options.file or "").replace("\\", "/").replace("\0", "")
        path = Path(os.path.abspath(folder / os.path.expanduser(name)))
        if not os.path.exists(path):
            raise InputError(
                f"{table}.file: there is no file {path}. Paths are relative to the scenario file."
            )
        return cls(path, options, table)

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path.name}{f', line {line}' if line else ''}: {message}")

    def warn(self, message: str) -> None:
        warn(f"{self.path.name}: {message}")

    def warn_rows(self, lines: list[int] | Ints, what: str, noun: str = "line") -> None:
        """Count the rows that `what` happened to, if there are any."""
        if len(lines):
            listed = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
            self.warn(f"{counted(len(lines), 'row')} {what} ({noun} {listed}).")
