"""An input file, with the scenario table that names it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..scenario.sections import FileTable
from ..tools.arrays import Ints
from ..tools.errors import InputError, counted, warn


def path_of(file: str | None, folder: Path) -> Path:
    name = (file or "").replace("\\", "/").replace("\0", "")
    return Path(os.path.abspath(folder / os.path.expanduser(name)))


def several_files(path: Path) -> list[Path]:
    """Those in the folder that a path names, or that match its `*`; none if it is one file."""
    if os.path.isfile(path) or not (os.path.isdir(path) or "*" in path.name):
        return []
    found = path.glob("*") if os.path.isdir(path) else path.parent.glob(path.name)
    notes = ("readme", "licen", ".", "~$")
    return sorted(p for p in found if p.is_file() and not p.name.lower().startswith(notes))


@dataclass(frozen=True)
class Source:
    path: Path
    options: FileTable
    table: str
    """The scenario table's name, for messages: `layout`, `users` or `traffic.0`."""
    columns: dict[str, Any] = field(default_factory=dict)
    """Once a table has been read: the roles of the columns `used`, and the headings `left`."""
    noun: str = "line"
    """What messages call a row."""

    @classmethod
    def of(cls, options: FileTable, table: str, folder: Path) -> "Source":
        path = path_of(options.file, folder)
        if not os.path.exists(path):
            raise InputError(
                f"{table}.file: there is no file {path}. Paths are relative to the scenario file."
            )
        return cls(path, options, table)

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path.name}{f', {self.noun} {line}' if line else ''}: {message}")

    def warn(self, message: str) -> None:
        warn(f"{self.path.name}: {message}")

    def warn_rows(self, lines: list[int] | Ints, what: str) -> None:
        """Count the rows that `what` happened to, if there are any."""
        if len(lines):
            listed = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
            self.warn(f"{counted(len(lines), 'row')} {what} ({self.noun} {listed}).")
