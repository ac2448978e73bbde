"""A folder's tables, whole or in batches."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..tools.arrays import Array
from ..tools.errors import InputError, argument, suggest
from ..traffic.packet_log import FATES
from . import tables
from .folder import CHECKPOINTS, SEGMENT_FILE, Entry, read_journal, read_manifest, segment_files

Run = tuple[int, str, int]  # point, scheduler, drop
_IDENTITY = ("scenario", "points", "points_sha256", "inputs_sha256", "schedulers_sha256")


def _mend() -> str:
    return f"Run the scenario again with {argument('resume')} to restore it."


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged ({str(error)[:80]}). {_mend()}") from None


def _check_column(path: Path, name: str, values: Array, facts: dict[str, Any]) -> None:
    """Refuse an index, a size or a delay that the run of this sweep point cannot have logged."""
    if name in ("user", "cell", "slot", "subband", "bits"):
        low, high = (1, 2**62) if name == "bits" else (0, facts[f"{name}s"] - 1)
        dtype = "int64"
    elif name == "delay_ms":
        low, high = 0, (facts["slots"] + 1) * facts["slot_ms"] + facts.get("processing_ms", 0)
        dtype = "float64"
    else:
        return
    if values.dtype != dtype:
        raise InputError(f"{path} is damaged: its column {name} is not all {dtype}. {_mend()}")
    if (wrong := (values < low) | (values > high)).any():
        raise InputError(
            f"{path} is damaged: row {wrong.argmax()} has {name} = {values[wrong][0]}, which is "
            f"not from {low} to {high}. {_mend()}"
        )


class Reader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self.labels: list[str] = self.manifest["scenario"]["schedulers"]
        self.journal: list[Entry] = read_journal(folder)
        self._sizes = {
            name: size
            for entry in self.journal
            for name, (size, _) in entry["files"].items()
            if not name.startswith(CHECKPOINTS)
        }

    def files(self, table: str) -> list[Path]:
        """All of a table's files; a missing one is an error, not a smaller table."""
        now = read_manifest(self.folder)
        if any(now[part] != self.manifest[part] for part in _IDENTITY):
            raise InputError(
                f"{self.folder} has been replaced or extended since it was loaded. Load it again."
            )
        listed = {
            self.folder / n: size for n, size in self._sizes.items() if n.startswith(f"{table}/")
        }
        for path, size in listed.items():
            if not path.is_file() or path.stat().st_size != size:
                raise InputError(
                    f"{path} is {'damaged' if path.exists() else 'missing'}. {_mend()}"
                )
        return [path for path in segment_files(self.folder, table) if not path.name.startswith(".")]

    def _selected(
        self, table: str, filters: Mapping[str, Sequence[Any]]
    ) -> Iterator[tuple[int, str, Path]]:
        choices = {
            "scheduler": self.labels,
            "point": range(len(self.manifest["points"])),
            "fate": FATES,
        }
        for name, known in choices.items():
            for value in filters.get(name, ()):
                if value not in known:
                    hint = suggest(str(value), map(str, known))
                    raise InputError(f"{self.folder} has no {name} {value!r}. {hint}")
        for path in self.files(table):
            match = SEGMENT_FILE.fullmatch(path.name)
            assert match
            point, label = int(match[1]), self.labels[int(match[2])]
            if point in filters.get("point", [point]) and label in filters.get(
                "scheduler", [label]
            ):
                yield point, label, path

    def _schema(self, table: str, columns: Sequence[str] | None) -> Any:
        """That of the files, which a later release's own may outgrow."""
        if files := self.files(table):
            with _reading(files[0]):
                schema = pq.read_schema(files[0])
        else:
            schema = tables.schema(table, self.manifest["features"], self.manifest["sweep"])
        for name in columns or ():
            if name not in schema.names:
                raise InputError(f'{table} has no column "{name}". {suggest(name, schema.names)}')
        return pa.schema([schema.field(name) for name in columns or schema.names])

    def batches(
        self, table: str, columns: Sequence[str] | None, filters: Mapping[str, Sequence[Any]]
    ) -> Iterator[Any]:
        """Arrow tables of at most a file each; the first is empty, and carries the columns."""
        schema = self._schema(table, columns)
        self._schema(table, list(filters))
        yield schema.empty_table()
        by_row = {
            name: values for name, values in filters.items() if name not in ("point", "scheduler")
        }
        for _, _, path in self._selected(table, filters):
            with _reading(path), pq.ParquetFile(path) as file:
                if not all(_may_hold(file, name, values) for name, values in by_row.items()):
                    continue
                rows = file.read(list(dict.fromkeys([*schema.names, *by_row])), use_threads=False)
            for name, values in by_row.items():
                rows = rows.filter(_among(rows[name], values))
            yield rows.select(schema.names)

    def runs(
        self, table: str, columns: Sequence[str], **filters: Sequence[Any]
    ) -> Iterator[tuple[Run, list[Array]]]:
        """Yield the columns, in parts that each belong to one run, in order.

        Kernels index by some of them, so those are checked here.
        """
        for point, label, path in self._selected(table, filters):
            with _reading(path), pq.ParquetFile(path) as file:
                rows = file.read(["drop", *columns], use_threads=False)
            drop, *arrays = (column.to_numpy() for column in rows.columns)
            for name, array in zip(columns, arrays, strict=True):
                _check_column(path, name, array, self.manifest["points"][point])
            edges = np.flatnonzero(np.diff(drop, prepend=-1, append=-1))
            for start, stop in itertools.pairwise(edges):
                yield (point, label, int(drop[start])), [array[start:stop] for array in arrays]


def _among(column: Any, values: Sequence[Any]) -> Any:
    if isinstance(values, range) and values.step == 1:
        return pc.and_(pc.greater_equal(column, values.start), pc.less(column, values.stop))
    try:
        return pc.is_in(column, pa.array(list(values), column.type))
    except (pa.ArrowException, TypeError):
        raise InputError(
            f"A column of type {column.type} cannot be filtered by {values!r}."
        ) from None


def _may_hold(file: Any, name: str, values: Sequence[Any]) -> bool:
    """False if the file's statistics rule out a range or all of a list of whole numbers."""
    if name not in ("drop", "slot") or file.num_row_groups != 1 or not values:
        return True
    statistics = file.metadata.row_group(0).column(file.schema_arrow.names.index(name)).statistics
    ends = [values[0], values[-1]] if isinstance(values, range) else values
    if not (statistics and statistics.has_min_max and all(isinstance(end, int) for end in ends)):
        return True
    return bool(min(ends) <= statistics.max and max(ends) >= statistics.min)
