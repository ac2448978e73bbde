"""A table as LaTeX that fits one column of a paper, and needs only the booktabs package."""

import re
import textwrap
import unicodedata
import warnings

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from ..results.labels import MATHS, Maths

# IEEEtran's column has 252 points. The rest allows for widths being estimates.
_COLUMN_PT, _PADDING_PT = 250.0, 3
_MAX_TEXT, _PAGE_LINES = 24, 60
_SYMBOLS = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    "\n": " ", "\u00df": r"\ss{}", "\u00e6": r"\ae{}", "\u00c6": r"\AE{}", "\u0153": r"\oe{}",
    "\u00f8": r"\o{}", "\u00d8": r"\O{}", "\u0142": r"\l{}", "\u0141": r"\L{}", "\u0131": r"\i{}",
    "\u2013": "--", "\u2014": "---", "\u2018": "`", "\u2019": "'", "\u201c": "``", "\u201d": "''",
    "\u00b0": r"$^\circ$", "\u00b1": r"$\pm$", "\u00b2": "$^2$", "\u00b3": "$^3$",
    "\u00d7": r"$\times$", "\u00b7": r"$\cdot$", "\u2212": "$-$", "\u2264": r"$\le$",
    "\u2265": r"$\ge$", "\u2248": r"$\approx$", "\u221e": r"$\infty$", "\u2192": r"$\to$",
    "\uff04": r"\$",
} | {character: f"\\{character}" for character in "&%$#_{}"}  # fmt: skip
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# Capitals that TeX has no name for look like Latin ones.
_LIKE_LATIN = {
    "Alpha": "A", "Beta": "B", "Epsilon": "E", "Zeta": "Z", "Eta": "H", "Iota": "I", "Kappa": "K",
    "Mu": "M", "Nu": "N", "Omicron": "O", "Rho": "P", "Tau": "T", "Chi": "X", "omicron": "o",
}  # fmt: skip


def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character if character.isprintable() else " ")
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and marks and set(marks) <= _ACCENTS.keys():
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(base, "")):
        name = greek[2].replace("LAMDA", "LAMBDA").lower()
        name = name if greek[1] == "SMALL" else name.capitalize()
        if "\u0391" <= base <= "\u03c9":
            return _LIKE_LATIN.get(name, f"$\\{name}$")
    if all(part.isascii() for part in (base, *marks)):
        return "".join(map(_character, (base, *marks)))
    # XeLaTeX and LuaLaTeX take any character; pdfLaTeX would stop at it.
    return rf"\ifdefined\Umathchar {character}\else{{[}}U+{ord(character):04X}]\fi{{}}"


def escaped(text: str) -> str:
    parts = MATHS.split(text) if isinstance(text, Maths) else [text]
    return "".join(
        part if n % 2 else "".join(map(_character, unicodedata.normalize("NFC", part)))
        for n, part in enumerate(parts)
    )


def _width_pt(text: str) -> float:
    """In 8-point Times, as IEEEtran sets it. STIX has its widths, and comes with Matplotlib."""
    is_maths = isinstance(text, Maths)
    if not is_maths:  # A minus sign is the widest that a hyphen becomes.
        text = "".join("[U+0000]" if "U+" in _character(c) else c for c in text).replace("-", "m")
    font = FontProperties(family="STIXGeneral", size=8)
    with warnings.catch_warnings(action="ignore"):
        return text_to_path.get_text_width_height_descent(f"|{text}", font, is_maths)[0]


class _Column:
    def __init__(self, heading: str, cells: list[str], numeric: bool) -> None:
        self.align = "r" if numeric else "l"
        body = [self._lines(cell, _MAX_TEXT) for cell in cells]
        longest = max((len(line) for lines in body for line in lines), default=0)
        words = MATHS.sub("x", heading).replace("-", "- ").split()
        head = self._lines(heading, max(longest, min(len(heading) // 3, 12), *map(len, words), 4))
        self.width_pt = 2 * _PADDING_PT + max(
            _width_pt(line) for lines in (head, *body) for line in lines
        )
        self.cells = [self._stacked(lines) for lines in (head, *body)]
        if numeric:
            self.cells[1:] = ["--" if c == "-" else re.sub("^-", "$-$", c) for c in self.cells[1:]]

    @staticmethod
    def _lines(text: str, characters: int) -> list[str]:
        if not isinstance(text, Maths):
            return textwrap.wrap(text, characters) or [""]
        whole = MATHS.sub(lambda formula: formula[0].replace(" ", "\0"), text)
        lines = textwrap.wrap(whole, characters, break_long_words=False, break_on_hyphens=False)
        return [Maths(line.replace("\0", " ")) for line in lines]

    def _stacked(self, lines: list[str]) -> str:
        if len(lines) == 1:
            return escaped(lines[0])
        stack = r"\strut\\".join(map(escaped, lines))
        return rf"\shortstack[{self.align}]{{{stack}\strut}}"


def _panels(keys: list[_Column], values: list[_Column]) -> list[list[_Column]]:
    """The fewest tables, about equally long, that fit the column, or as many as fit the page."""
    most = min(max(_PAGE_LINES // (len(keys[0].cells) + 4), 1), len(values))
    for count in range(1, most + 1):
        size = -(-len(values) // count)
        panels = [keys + values[start : start + size] for start in range(0, len(values), size)]
        if count == most or all(sum(c.width_pt for c in panel) <= _COLUMN_PT for panel in panels):
            return panels
    return [keys]


def _tabular(columns: list[_Column]) -> str:
    head, *body = (
        " & ".join(row) + r" \\" for row in zip(*(c.cells for c in columns), strict=True)
    )
    begin = rf"\begin{{tabular}}{{{''.join(column.align for column in columns)}}}"
    return "\n".join(
        [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    )


def table(rows: list[list[str]], numeric: list[bool], key_columns: int) -> str:
    """From headings and rows. What is too wide is split into tables, one under the other."""
    columns = [
        _Column(heading, cells, is_numeric)
        for (heading, *cells), is_numeric in zip(zip(*rows, strict=True), numeric, strict=True)
    ]
    panels = _panels(columns[:key_columns], columns[key_columns:])
    text = "\\\\ \\addlinespace\n".join(map(_tabular, panels))
    if len(panels) > 1:
        text = f"\\begin{{tabular}}{{@{{}}l@{{}}}}\n{text}\n\\end{{tabular}}"
    if max(sum(column.width_pt for column in panel) for panel in panels) > _COLUMN_PT:
        text = f"\\resizebox{{\\linewidth}}{{!}}{{% needs the graphicx package\n{text}}}"
    return f"\\noindent{{\\footnotesize\\setlength{{\\tabcolsep}}{{{_PADDING_PT}pt}}%\n{text}}}%\n"
