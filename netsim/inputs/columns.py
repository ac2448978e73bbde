"""No column is ignored in silence: each is used, or reported as left."""

import re

import pyarrow.compute as pc

from ..tools.arrays import Ints
from .cells import Cells, Rows, cells_of, groups, is_empty, matches, values_of
from .roles import Role, words
from .source import Source

NO_COLUMN = "none"
"""What `columns` gives for a role that no column shall fill."""
_SAMPLE_ROWS = 2000
_WITH_UNIT = "^(?P<number>[+\\-\u2212]?[\\d.,]*\\d)\\s*(?P<unit>[A-Za-z\u00b5\u03bc\u00b0%]+)$"


def _unit_name(text: str) -> str:
    return {"\u00b0": "deg", "%": "percent"}.get(text) or "".join(words(text))


def without_units(
    source: Source, role: Role, heading: str, cells: Cells, lines: Ints
) -> tuple[Cells, float | None]:
    """The numbers of cells such as `18m`, and the factor of their unit if they have one."""
    # A unit that ends in a digit can stand only in a heading.
    last_letters = {unit[-1] for unit in role.units if not unit[-1].isdigit()} | {"%", "\u00b0"}
    endings = pc.utf8_slice_codeunits(cells, -1).unique().to_pylist() if role.units else []
    if last_letters.isdisjoint(map(str.lower, endings)):  # This spares most columns the search.
        return cells, None
    number, unit = groups(cells, _WITH_UNIT)
    known = [text for text in unit.unique().to_pylist() if _unit_name(text) in role.units]
    if not known:
        return cells, None
    has_unit = values_of(pc.is_in(unit, value_set=cells_of(known)))
    factors = [role.units[_unit_name(text)] for text in known]
    # The heading's unit holds for all cells, and the usual one for those that have none.
    if (in_heading := "".join(words(heading)[-1:])) in role.units:
        factors.append(role.units[in_heading])
    elif (~has_unit & matches(cells, r"\d")).any():
        factors.append(next(iter(role.units.values())))
    if len(set(factors)) > 1:
        raise source.error(
            f'column "{heading}" has numbers in {known[0]} and in another unit. Use only one.',
            lines[has_unit.argmax()],
        )
    return pc.if_else(has_unit, number, cells), factors[0]


def _could_name_users(sample: Cells) -> bool:
    """Labels come again and again, and are no measurements."""
    are_labels = not matches(sample, r"^-?\d*[.,]\d").any()
    return are_labels and 1 < len(sample.unique()) <= len(sample) / 2


def _warn_if_left(source: Source, heading: str, sample: Cells, roles: dict[str, Role]) -> None:
    if not len(sample := sample.filter(~is_empty(sample))):
        return
    unit = re.search(r"^[\d.,+-]*\d\s*([a-z]+)$", str(sample[0]).lower())
    for name, role in roles.items():
        names_users = name == "user" and role.stems and _could_name_users(sample)
        if names_users or role.is_hinted_at(heading, unit[1] if unit else ""):
            key = f"{source.table}.columns.{name}"
            source.warn(
                f'"{heading}" is not used. To use it, set {key} = "{heading}". If no column is '
                f'meant for that, set {key} = "{NO_COLUMN}".'
            )
            return


def account_for_columns(
    source: Source, header: list[str], rows: Rows, used: dict[int, str], empty: dict[str, Role]
) -> None:
    """Note what became of each column, and warn if one that is left could fill an `empty` role."""
    left = [n for n, heading in enumerate(header) if n not in used and heading]
    source.columns["used"] = {header[n]: used[n] for n in sorted(used)}
    source.columns["left"] = [header[n] for n in left]
    first_rows = Rows(rows.lines[:_SAMPLE_ROWS], rows.cells[:_SAMPLE_ROWS])
    for n in left[:200]:
        _warn_if_left(source, header[n], first_rows.column(n), empty)
