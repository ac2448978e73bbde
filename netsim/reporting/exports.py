"""Tables and figures as files, in which users' text stays text."""

import io
import re
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..results.labels import formatted, title
from ..results.style import theme

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
} | {character: f"\\{character}" for character in "&%$#_{}"}


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value
    )


def _csv(table: pd.DataFrame) -> str:
    return table.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def cells(table: pd.DataFrame) -> list[list[str]]:
    """The headings and rows as a reader sees them. Swept values keep all their digits."""
    columns = [
        [title(name), *map(str if "." in name else formatted, table[name].tolist())]
        for name in table
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def is_numeric(table: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(table[name]) for name in table]


def _latex(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""
    head, *body = (
        " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in row) + r" \\"
        for row in cells(table)
    )
    alignment = "".join("r" if numeric else "l" for numeric in is_numeric(table))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def table_files(name: str, table: pd.DataFrame) -> dict[str, bytes]:
    """By file name. Spreadsheets need the byte-order mark for anything but ASCII."""
    csv = _csv(table)
    encoding = "utf-8" if csv.isascii() else "utf-8-sig"
    return {f"{name}.csv": csv.encode(encoding), f"{name}.tex": _latex(table).encode()}


def figure_files(name: str, figure: Figure) -> dict[str, bytes]:
    files = {}
    with theme():
        for kind in "png", "pdf":
            figure.savefig(file := io.BytesIO(), format=kind, dpi=180)
            files[f"{name}.{kind}"] = file.getvalue()
    return files
