"""The block-error tables of Sionna's system-level package, as the rows of a table.

They are nested as category / index / MCS / CBS. Category 0 is PUSCH and 1 is PDSCH, an index is the
number of an MCS table of that channel, and CBS is the size of a code block in bits.
"""

from typing import Any

import numpy as np

from ..scenario.sections import Mcs
from .cells import TextTable, cells_of, table_of
from .containers import parsed_json
from .source import Source

_HEADER = ["category", "table", "mcs", "cbs", "snr_db", "bler"]
# The tables of TS 38.214, by category and index. Sionna's PUSCH has transform precoding.
_TABLES = {("0", n): f"6.1.4.1-{n}" for n in "12"} | {("1", n): f"5.1.3.1-{n}" for n in "1234"}


def _rows(document: Any) -> list[list[str]]:
    return [
        [category, table, mcs, size, repr(float(snr_db)), repr(float(bler))]
        for category, tables in document["category"].items()
        for table, schemes in tables["index"].items()
        for mcs, scheme in schemes["MCS"].items()
        for size, curve in scheme["CBS"].items()
        for snr_db, bler in zip(scheme["SNR_db"], curve["BLER"], strict=True)
    ]


def sionna_table(source: Source, text: str, config: Mcs) -> tuple[TextTable, list[str]]:
    """Give the rows of each MCS's largest code block, or of all if `where` chooses a size.

    The list has each row's table of TS 38.214.
    """
    document, chosen = parsed_json(source, text), {name.lower() for name in config.where}
    try:
        rows = _rows(document)
        largest = {tuple(row[:3]): row[3] for row in sorted(rows, key=lambda row: float(row[3]))}
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise source.error(
            "it is JSON, but not a table of Sionna's, with category, index, MCS, SNR_db, CBS and "
            "BLER. Save the curves as CSV."
        ) from None
    if "cbs" not in chosen and len(sizes := sorted({float(row[3]) for row in rows})) > 1:
        rows = [row for row in rows if row[3] == largest[tuple(row[:3])]]
        source.warn(
            f"it has code blocks of {sizes[0]:g} to {sizes[-1]:g} bits, and the largest count. To "
            f"choose, set mcs.where = {{ cbs = {sizes[-1]:g} }}."
        )
    tables = [_TABLES.get((row[0], row[1]), "") for row in rows]
    if "" in tables and "table" not in config.model_fields_set:
        raise source.error("its category and index name no table of TS 38.214. Set mcs.table.")
    columns = {name: cells_of([row[n] for row in rows]) for n, name in enumerate(_HEADER)}
    return table_of(columns, np.zeros(len(rows), np.int64)), tables
