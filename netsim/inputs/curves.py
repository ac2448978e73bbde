"""A user's own block-error curves."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .records import Records
from .source import Source
from .table import Role, Wanted, read_sheet
from .tabular import read_table

_CURVES = Wanted(
    {
        "mcs": Role("mcs mcsindex index"),
        "sinr": Role("sinr snr esn0", {"db": 1.0}),
        "bler": Role("bler per fer blockerrorrate", {"percent": 0.01}),
        "efficiency": Role("efficiency spectralefficiency spectraleff eff se"),
    },
    [("mcs", "sinr", "bler")],
)


class Curve(NamedTuple):
    mcs: int
    efficiency: float
    """In bit/s/Hz; NaN if the file has none."""
    sinr_db: Floats
    """Rising."""
    bler: Floats


def read_curves(source: Source) -> list[Curve]:
    """By rising MCS index."""
    sheet = read_sheet(Records(*read_table(source)), _CURVES)
    sheet.warn_of_near_misses(["efficiency"])
    mcs, sinr_db, skipped = (
        sheet.numbers("mcs", whole=True),
        sheet.numbers("sinr", 200),
        ~sheet.kept,
    )
    share = 0.01 if "%" in sheet.headings["bler"] else sheet.unit("bler") or 1
    bler = sheet.numbers("bler", 1 / share) * share
    sheet.require(
        "mcs",
        skipped | ((mcs >= 0) & (mcs < 1e9) & (mcs % 1 == 0) & ~sheet.ragged),
        "an index from 0 up",
    )
    sheet.require("sinr", skipped | (np.abs(sinr_db) <= 200), "an SINR in dB")
    sheet.require("bler", skipped | ((bler >= 0) & (bler <= 1)), "a block-error rate from 0 to 1")
    efficiency = np.full(len(mcs), np.nan)
    if "efficiency" in sheet.cells:
        efficiency = sheet.numbers("efficiency", 100)
        sheet.require(
            "efficiency", skipped | ((efficiency > 0) & (efficiency <= 100)), "in bit/s/Hz above 0"
        )
    curves = []
    for index in np.unique(mcs[sheet.kept]):
        rows: Ints = np.flatnonzero(sheet.kept & (mcs == index))
        rows = rows[np.argsort(sinr_db[rows], kind="stable")]
        faults = {
            "needs two or more rows": rows[: len(rows) < 2],
            "has this SINR twice": rows[1:][np.diff(sinr_db[rows]) == 0],
            "has another efficiency here": rows[np.abs(efficiency[rows] - efficiency[rows[0]]) > 0],
        }
        for fault, faulty in faults.items():
            if len(faulty):
                raise source.error(
                    f"MCS {index:g} {fault}. If the file holds several sets of curves, choose one "
                    f"with {source.table}.where.",
                    sheet.lines[faulty[0]],
                )
        risen = rows[bler[rows] > 2 * np.minimum.accumulate(bler[rows])]
        source.warn_rows(
            sheet.lines[risen], "with more errors than at a lower SINR, whose rate counts instead"
        )
        if bler[rows[-1]] > bler[rows[0]]:
            raise source.error(
                f"the errors of MCS {index:g} rise with the SINR. Check the columns.",
                sheet.lines[rows[0]],
            )
        curves.append(Curve(int(index), efficiency[rows[0]], sinr_db[rows], bler[rows]))
    return curves
