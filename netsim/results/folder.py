"""The files of a results folder, and the two that describe the rest: manifest and journal."""

import json
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple, NotRequired, TypedDict

from ..tools.errors import InputError

FORMAT_VERSION = 1
MANIFEST, JOURNAL, LOCK = "manifest.json", "journal.jsonl", ".lock"
CHECKPOINTS, FAILED_SLOT = "checkpoints", "failed_slot.npz"
REPORT_PAGE, REPORT_FOLDER, REPORT_INDEX = "report.html", "report", ".files"
# Written when a drop ends; the other tables grow as it runs.
CLOSING_TABLES = ("users", "cells", "summary", "classes", "delays", "history")
TABLES = ("slots", "values", "packets", "events", "positions", "problems", *CLOSING_TABLES)
# The folder `ceiling/` has this table alone. From it, `summary` gets these columns.
CEILING_FOLDER, CEILINGS = "ceiling", "ceilings"
CEILING_COLUMNS = ("ceiling_utility", "percent_of_ceiling")
PLACES = (*TABLES, CEILINGS, CHECKPOINTS)
# A leading dot marks a file that 0.1 had not finished writing.
SEGMENT_FILE = re.compile(r"\.?p(\d+)-s(\d+)-d\d+-t\d+\.(parquet|pickle)")


class Task(NamedTuple):
    """Drops that one worker runs in turn, and whose rows share files."""

    point: int
    scheduler: int
    first_drop: int
    stop_drop: int

    @property
    def drops(self) -> int:
        return self.stop_drop - self.first_drop


class Entry(TypedDict):
    """A line of the journal: a segment of a task that is safely on disk."""

    task: list[int]
    start: list[int]  # drop and slot
    end: list[int]
    horizon: int  # `slots` at the time
    files: dict[str, list[int]]  # size and CRC-32 by path, the checkpoint's too
    slots_run: int
    seconds: float
    # Releases before 0.4 wrote none of these.
    decision_us: NotRequired[list[float]]  # of each drop that ended here, in order
    key: NotRequired[list[str]]  # what its runs depend on; see `campaign/keys.py`
    reads: NotRequired[dict[str, str]]  # SHA-256 by path, of the files that plugins opened
    place: NotRequired[str]  # a hash of the folders in which they looked for those
    warnings: NotRequired[list[str]]
    reused: NotRequired[bool]  # whether the rows and times come from an earlier folder


def segment_name(task: Task, drop: int, slot: int) -> str:
    """Names sort as rows do: by point, scheduler, drop and slot."""
    return f"p{task.point:05}-s{task.scheduler:03}-d{drop:08}-t{slot:012}"


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format {version}, from a newer netsim. Upgrade to read it."
            )
        for name in "complete", "scenario", "sweep", "points", "tables":
            manifest[name]
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} holds no netsim results: it has no {MANIFEST}. Give a run's folder."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or not netsim's. Restore it, or use another folder."
        ) from None
    return manifest


def _is_entry(entry: Any) -> bool:
    if not isinstance(entry, dict) or not Entry.__required_keys__ <= entry.keys():
        return False
    places = (name.partition("/") for name in entry["files"])
    return all(place in PLACES and SEGMENT_FILE.fullmatch(name) for place, _, name in places)


def read_journal(folder: Path) -> list[Entry]:
    """Its whole lines; a run that is killed may leave half of one."""
    entries = []
    path = folder / JOURNAL
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            entry = json.loads(line)
        except ValueError:
            continue
        if _is_entry(entry):
            entries.append(entry)
    return entries


def intact_content(path: Path, mark: list[int]) -> bytes | None:
    """Return a file's content if it has the size and CRC-32 that the journal gives, else None."""
    content = path.read_bytes() if path.is_file() and path.stat().st_size == mark[0] else b""
    return content if [len(content), zlib.crc32(content)] == mark else None


def segment_files(folder: Path, place: str) -> list[Path]:
    """netsim's files in a table's folder or among the checkpoints, unfinished ones too."""
    return sorted(path for path in (folder / place).glob("*") if SEGMENT_FILE.fullmatch(path.name))


def report_files(folder: Path) -> list[Path]:
    """What `netsim report` has written."""
    index = folder / REPORT_FOLDER / REPORT_INDEX
    names = index.read_text(encoding="utf-8", errors="replace").split() if index.is_file() else []
    ours = (name for name in names if re.fullmatch(r"\w+\.(pdf|png|csv|tex)", name))
    return [*(index.with_name(name) for name in ours), index, folder / REPORT_PAGE] if names else []
