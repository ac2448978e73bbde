"""Any kind of table as delimited text, so that one reader finds the header and columns of all."""

import csv
import io
import re
import warnings
from dataclasses import replace
from typing import IO, Any

from .. import limits
from ..errors import suggest
from ..text import decoded
from .containers import check_unpacked, opened, reading
from .source import Source


def _worksheet(source: Source, book: Any) -> Any:
    sheets, wanted = {sheet.title: sheet for sheet in book.worksheets}, source.options.sheet
    if wanted is None:
        filled = [
            name
            for name, sheet in sheets.items()
            if sheet.sheet_state == "visible"
            and any(map(any, sheet.iter_rows(max_row=200, values_only=True)))
        ]
        if len(filled) > 1:
            raise source.error(
                f"it has several sheets. Set {source.table}.sheet to one of: {', '.join(filled)}."
            )
        return sheets[(filled or list(sheets))[0]]
    for number, name in enumerate(sheets, 1):
        if wanted == number or (
            isinstance(wanted, str) and wanted.strip().casefold() == name.strip().casefold()
        ):
            return sheets[name]
    raise source.error(
        f'it has no sheet "{wanted}" for {source.table}.sheet. {suggest(str(wanted), sheets)}'
    )


def _xlsx_text(source: Source, file: IO[bytes]) -> str:
    """A line for each row. A formula gives the value that was saved with it."""
    from openpyxl import load_workbook

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    with warnings.catch_warnings(action="ignore"):
        book = load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state them wrongly.
        for row in _worksheet(source, book).iter_rows(values_only=True):
            writer.writerow(" ".join(c.splitlines()) if isinstance(c, str) else c for c in row)
            check_unpacked(source, text.tell(), limits.TABLE_BYTES)
    return text.getvalue()


def _parquet_text(source: Source, file: IO[bytes]) -> str:
    import pyarrow as pa
    from pyarrow import csv, parquet

    stored, text = parquet.ParquetFile(file), io.BytesIO()
    check_unpacked(source, stored.metadata.num_rows, limits.TABLE_BYTES // 2)
    unread = pa.types.is_nested, pa.types.is_binary, pa.types.is_large_binary
    fields = [
        field
        for field in stored.schema_arrow
        if not field.name.startswith("__index_level_")
        and not any(test(field.type) for test in unread)
    ]
    # A duration is written as a count of its unit.
    names = [
        re.sub(r"(_[mun]?s)?$", f"_{f.type.unit}", f.name, count=1)
        if pa.types.is_duration(f.type)
        else f.name
        for f in fields
    ]
    for batch in stored.iter_batches(16_384, columns=[field.name for field in fields]):
        options = csv.WriteOptions(include_header=not text.tell())
        csv.write_csv(pa.table(batch.columns, names), text, options)
        check_unpacked(source, text.tell(), limits.TABLE_BYTES)
    return text.getvalue().decode()


def as_text(source: Source, kind: str, file: IO[bytes]) -> tuple[Source, str]:
    """The source comes back with the options that the text needs."""
    if kind != "xlsx" and source.options.sheet is not None:
        source.warn(f"{source.table}.sheet has no effect with this kind of file.")
    if kind == "text":
        return source, decoded(source.path, file.read(), source.options.encoding)
    with reading(source, kind):
        text = (_xlsx_text if kind == "xlsx" else _parquet_text)(source, file)
    known: dict[str, object] = {"separator": ","} | ({"header": True} if kind == "parquet" else {})
    return replace(source, options=source.options.model_copy(update=known)), text


def read_table(source: Source) -> tuple[Source, str]:
    with opened(source) as (kind, file):
        return as_text(source, kind, file)
