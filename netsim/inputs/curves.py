"""A user's own block-error curves."""

import re
from typing import NamedTuple

import numpy as np

from ..scenario.sections import Mcs
from ..tools.arrays import Floats, Ints
from .cells import Cells, mapped, matches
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
        "modulation": Role("modulation mod qm modulationorder bitspersymbol", any_will_do=True),
    },
    [*(("mcs", *need) for need in _RATES), *_RATES],
)
# The number must not be another quantity's, as in mcs_16qam.csv or mcs_10dB.csv.
_MCS_IN_NAME = re.compile(
    r"(?i)mcs[\W_]?(?:i(?:nde|d)x[\W_]?)?(\d{1,6})"
    r"(?!\d|-?(?:qam|psk|db|p?rbs?|[kmg]hz|bits?|bytes?)(?![a-z\d]))"
)
# Without counts, a rate of 0 is taken for the file's least other rate, or for this if that is less.
_COARSEST_RESOLUTION = 1e-3


class Curve(NamedTuple):
    mcs: int
    efficiency: float
    """In bit/s/Hz; NaN if the file has none."""
    bits_per_symbol: int
    """It is 0 if the file names no modulation."""
    table: str
    """The table of TS 38.214 that the file says it counts by, if any."""
    sinr_db: Floats
    """Rising. A single point is a threshold."""
    bler: Floats
    resolution: Floats
    """The least rate that each point could have shown."""


def _bler_and_resolution(sheet: Sheet) -> tuple[Floats, Floats]:
    skipped = ~sheet.kept
    if "bler" in sheet.cells:
        share = 0.01 if "%" in sheet.headings["bler"] else sheet.unit("bler") or 1
        bler = sheet.numbers("bler", 1 / share) * share
        sheet.require(
            "bler", skipped | ((bler >= 0) & (bler <= 1)), "a block-error rate from 0 to 1"
        )
        return bler, np.full(len(bler), bler.min(where=bler > 0, initial=_COARSEST_RESOLUTION))
    errors, blocks = sheet.numbers("errors", whole=True), sheet.numbers("blocks", whole=True)
    sheet.require("blocks", skipped | ((blocks >= 1) & np.isfinite(blocks)), "a count from 1 up")
    is_count = (errors >= 0) & (errors <= blocks)
    sheet.require("errors", skipped | is_count, "a count from 0 to that of the blocks")
    blocks = np.where(skipped, 1, blocks)
    return errors / blocks, 1 / blocks


def _number_in(modulation: str) -> int:
    name = re.sub(".*bpsk", "2", modulation.lower().strip().replace("qpsk", "4"))
    found = re.fullmatch(r"(?:qam\W?|qam_)?(\d{1,5})(?:[.,]0+|[\W_]?(?:qam|a?psk))?", name)
    return int(found[1]) if found else 0


def _bits_per_symbol(cells: Cells) -> Ints:
    """Read a column of Qm, or of points as in "QPSK", "16-QAM" or 64. Other cells give 0."""
    numbers = mapped(cells, _number_in, int)
    counts_points = numbers.max() >= 16 or matches(cells, "(?i)qam|psk").any()
    return np.log2(numbers.clip(1)).astype(int) if counts_points else numbers


def _index_in_name(source: Source, names: list[str], has_efficiency: bool) -> int:
    """Find the number after "mcs" in the file's name.

    With an efficiency the index is a mere label, and the one number in which names differ will do.
    """
    own_name = source.path.name
    found = set(_MCS_IN_NAME.findall(own_name))
    if not found and has_efficiency:
        alike = [name for name in names if re.split(r"\d+", name) == re.split(r"\d+", own_name)]
        numbers = zip(*(re.findall(r"\d+", name) for name in (own_name, *alike)), strict=True)
        found = {own for own, *others in numbers if set(others) - {own}} if names else {"0"}
    if len(found) != 1:
        raise source.error(
            "neither a column nor its name says which MCS it is. Rename it as mcs7.csv, or set "
            "mcs.columns.mcs. If it is of no MCS table, as a CQI is, add a column efficiency."
        )
    return int(found.pop())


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
        table, tables = sionna_table(source, text, config)
        sheet = collect(source, *table, ",", _CURVES)
    else:
        sheet, tables = read_sheet(Records(source, text), _CURVES), []
    if "mcs" in sheet.cells:
        mcs = sheet.numbers("mcs", whole=True)
        is_index = (mcs >= 0) & (mcs < 1e9) & (mcs % 1 == 0)
        sheet.require("mcs", ~sheet.kept | (is_index & ~sheet.ragged), "an index from 0 up")
    else:
        index = _index_in_name(source, names or [], "efficiency" in sheet.cells)
        mcs = np.full(len(sheet.lines), float(index))
    sinr_db, skipped = sheet.numbers("sinr", 200), ~sheet.kept
    is_sinr = (np.abs(sinr_db) <= 200) & ~sheet.ragged
    sheet.require("sinr", skipped | is_sinr, "an SINR in dB")
    bler, resolution = _bler_and_resolution(sheet)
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
    modulation = sheet.cells.get("modulation")
    bits = np.zeros(len(mcs), int) if modulation is None else _bits_per_symbol(modulation)
    # One row for each MCS, all at much the same error rate, gives the thresholds alone.
    rates, indices = bler[sheet.kept], np.unique(mcs[sheet.kept])
    are_thresholds = len(indices) == len(rates) and rates.max() < min(2 * rates.min(), 1)
    several = f"If it holds several sets, choose one with {source.table}.where"
    several += "" if "mcs" in sheet.cells else ", or name their column with mcs.columns.mcs"
    curves = []
    for index in indices:
        rows: Ints = np.flatnonzero(sheet.kept & (mcs == index))
        rows = rows[np.argsort(sinr_db[rows], kind="stable")]
        first = rows[0]
        is_repeated = np.append(False, np.diff(sinr_db[rows]) == 0)
        is_alone, differs = (
            len(rows) < 2 and not are_thresholds,
            efficiency[rows] - efficiency[first],
        )
        faults = {
            "needs two or more rows, unless each MCS has one, at the same error rate": is_alone,
            f"has this SINR twice. {several}": is_repeated,
            f"has another efficiency here. {several}": np.abs(differs) > 0,
            "has more bits than its modulation. Mend either": 0 < bits[first] < efficiency[first],
            "has errors that rise with the SINR. Check the columns": bler[rows[-1]] > bler[first],
        }
        for fault, is_faulty in faults.items():
            if np.any(is_faulty):
                line = sheet.lines[rows[np.argmax(is_faulty)]]
                raise source.error(f"MCS {index:g} {fault}.", line)
        risen = rows[bler[rows] > 2 * np.minimum.accumulate(np.maximum(bler, resolution)[rows])]
        source.warn_rows(
            sheet.lines[risen], "with more errors than at a lower SINR, whose rate counts instead"
        )
        scheme = int(index), efficiency[first], int(bits[first]), tables[first] if tables else ""
        curves.append(Curve(*scheme, sinr_db[rows], bler[rows], resolution[rows]))
    return curves
