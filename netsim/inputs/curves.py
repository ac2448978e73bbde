"""A user's own block-error curves."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..scenario.sections import Mcs
from .records import Records
from .roles import Role, Wanted
from .sionna import sionna_table
from .source import Source
from .table import Sheet, collect, read_sheet
from .tabular import read_table

_RATES = [("sinr", "bler"), ("sinr", "errors", "blocks")]
_CURVES = Wanted(
    {
        "mcs": Role("mcs mcsindex index"),
        "sinr": Role("sinr snr esn0", {"db": 1.0}),
        "bler": Role("bler per fer blockerrorrate", {"fraction": 1.0, "percent": 0.01}),
        "errors": Role(
            "errors blockerrors frameerrors packeterrors nerrors numerrors numblockerrors nerr fe"
        ),
        "blocks": Role("blocks frames packets nblocks numblocks totalblocks nframes trials fra"),
        "efficiency": Role("efficiency spectralefficiency spectraleff eff se", stems="effic"),
    },
    [("mcs", *need) for need in _RATES],
)
_ONE_CURVE = replace(_CURVES, needs=[*_CURVES.needs, *_RATES])


class Curve(NamedTuple):
    mcs: int
    efficiency: float
    """In bit/s/Hz; NaN if the file has none."""
    sinr_db: Floats
    """Rising."""
    bler: Floats


def _bler(sheet: Sheet) -> Floats:
    skipped = ~sheet.kept
    if "bler" in sheet.cells:
        share = 0.01 if "%" in sheet.headings["bler"] else sheet.unit("bler") or 1
        bler = sheet.numbers("bler", 1 / share) * share
        sheet.require(
            "bler", skipped | ((bler >= 0) & (bler <= 1)), "a block-error rate from 0 to 1"
        )
        return bler
    errors, blocks = sheet.numbers("errors", whole=True), sheet.numbers("blocks", whole=True)
    sheet.require("blocks", skipped | ((blocks >= 1) & np.isfinite(blocks)), "a count from 1 up")
    is_count = (errors >= 0) & (errors <= blocks)
    sheet.require("errors", skipped | is_count, "a count from 0 to that of the blocks")
    return np.divide(errors, blocks, out=np.zeros(len(blocks)), where=~skipped)


def _index_in_name(source: Source, names: list[str]) -> int:
    """The number after "mcs", or else the only one in which such files' names differ."""
    if found := re.search(r"(?i)mcs\D?(?:index\D?)?(\d{1,6})", source.path.name):
        return int(found[1])
    own_name = source.path.name
    alike = [name for name in names if re.split(r"\d+", name) == re.split(r"\d+", own_name)]
    numbers = [re.findall(r"\d+", name) for name in (own_name, *alike)]
    differing = [own for own, *others in zip(*numbers, strict=True) if set(others) != {own}]
    if len(differing) != 1:
        raise source.error(
            "its name does not tell its MCS. Rename it as mcs7.csv, or add a column."
        )
    return int(differing[0])


def read_curve_files(sources: list[Source], config: Mcs) -> list[Curve]:
    """A file for each MCS, whose index is in a column or in the file's name."""
    names = [source.path.name for source in sources]
    curves: dict[int, tuple[Curve, Source]] = {}
    for source in sources:
        for curve in read_curves(source, config, names):
            if (first := curves.setdefault(curve.mcs, (curve, source))[1]) is not source:
                raise source.error(
                    f"it has MCS {curve.mcs}, as {first.path.name} has. Choose one set of files "
                    'with a pattern, such as mcs.file = "curves/awgn_*.csv".'
                )
    return [curves[index][0] for index in sorted(curves)]


def read_curves(source: Source, config: Mcs, names: list[str] | None = None) -> list[Curve]:
    """By rising MCS index. `names` are those of all files, if there is one for each MCS."""
    source, text = read_table(source)
    if text.lstrip().startswith("{"):
        sheet = collect(source, *sionna_table(source, text, config), ",", _CURVES)
    else:
        sheet = read_sheet(Records(source, text), _ONE_CURVE if names else _CURVES)
    if "mcs" in sheet.cells:
        mcs = sheet.numbers("mcs", whole=True)
        is_index = (mcs >= 0) & (mcs < 1e9) & (mcs % 1 == 0)
        sheet.require("mcs", ~sheet.kept | (is_index & ~sheet.ragged), "an index from 0 up")
    else:
        mcs = np.full(len(sheet.lines), float(_index_in_name(source, names or [])))
    sinr_db, skipped = sheet.numbers("sinr", 200), ~sheet.kept
    is_sinr = (np.abs(sinr_db) <= 200) & ~sheet.ragged
    sheet.require("sinr", skipped | is_sinr, "an SINR in dB")
    bler = _bler(sheet)
    efficiency = np.full(len(mcs), np.nan)
    if "efficiency" in sheet.cells:
        efficiency = sheet.numbers("efficiency", 100)
        sheet.require(
            "efficiency", skipped | ((efficiency > 0) & (efficiency <= 100)), "in bit/s/Hz above 0"
        )
    elif re.search(r"(?i)256.?qam|qam.?256", source.path.name) and config.table != "qam256":
        source.warn(
            f'its name says 256QAM, but efficiencies are those of mcs.table = "{config.table}".'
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
