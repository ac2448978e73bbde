"""The block-error tables of Sionna's system-level package, as the rows of a table.

They are nested as category / index / MCS / CBS. A category is a channel, such as PUSCH, an index
the number of an MCS table, and CBS the size of a code block in bits.
"""

from typing import Any

import numpy as np

from ..scenario.sections import Mcs
from .cells import Table, cells_of, table_of
from .containers import parsed_json
from .source import Source

_HEADER = ["category", "table", "mcs", "cbs", "snr_db", "bler"]
_TABLE_NAMES = {"1": "qam64", "2": "qam256", "3": "qam64_low_se"}


def _rows(document: Any) -> list[list[str]]:
    return [
        [category, table, mcs, size, repr(float(snr_db)), repr(float(bler))]
        for category, tables in document["category"].items()
        for table, schemes in tables["index"].items()
        for mcs, scheme in schemes["MCS"].items()
        for size, curve in scheme["CBS"].items()
        for snr_db, bler in zip(scheme["SNR_db"], curve["BLER"], strict=True)
    ]


def sionna_table(source: Source, text: str, config: Mcs) -> Table:
    """Of each MCS's largest code block, unless `where` chooses a size."""
    document, chosen = parsed_json(source, text), {name.lower() for name in config.where}
    try:
        rows = _rows(document)
        largest = {row[2]: float(row[3]) for row in sorted(rows, key=lambda row: float(row[3]))}
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise source.error(
            "it is JSON, but not a table of Sionna's, with category, index, MCS, SNR_db, CBS and "
            "BLER. Save the curves as CSV."
        ) from None
    if "cbs" not in chosen and len(sizes := sorted({float(row[3]) for row in rows})) > 1:
        rows = [row for row in rows if float(row[3]) == largest[row[2]]]
        source.warn(
            f"it has code blocks of {sizes[0]:g} to {sizes[-1]:g} bits, and the largest count. To "
            f"choose, set mcs.where = {{ cbs = {sizes[-1]:g} }}."
        )
    if len(tables := {row[1] for row in rows}) == 1:
        name = _TABLE_NAMES.get(number := tables.pop())
        if name != config.table and "table" not in config.model_fields_set:
            raise source.error(
                f'its curves are of MCS table {number}, but mcs.table is "{config.table}". Set '
                + (f'mcs.table = "{name}".' if name else "it, if one has the same efficiencies.")
            )
    columns = {name: cells_of([row[n] for row in rows]) for n, name in enumerate(_HEADER)}
    return table_of(columns, np.zeros(len(rows), np.int64))
