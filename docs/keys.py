"""Write the key reference at the end of scenario.md from the schema: `python docs/keys.py`."""

from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo

from netsim.scenario.fields import Table, choices_of, kinds_of, table_in
from netsim.scenario.messages import shown
from netsim.scenario.schema import Scenario
from netsim.scenario.sections import FileTable

PAGE = Path(__file__).with_name("scenario.md")
MARK = "<!-- docs/keys.py writes the rest of this page. -->\n"
_BOUNDS = {"ge": "\u2265", "gt": ">", "le": "\u2264", "lt": "<"}


def _number(bound: float) -> str:
    return "2\u2076\u00b3" if bound >= 2**63 - 1 and isinstance(bound, int) else f"{bound:g}"


def _allowed(field: FieldInfo) -> str:
    if choices := choices_of(field.annotation):
        return ", ".join(f"`{shown(choice)}`" for choice in choices).replace(
            "|", r"\|"
        ) + ", or your own" * (str in get_args(field.annotation))
    rules: list[Any] = field.metadata
    for part in get_args(field.annotation)[:1]:  # one value, or a list of them
        rules = rules or [
            r for info in getattr(part, "__metadata__", ()) for r in getattr(info, "metadata", ())
        ]
    bounds = ((sign, getattr(rule, name, None)) for name, sign in _BOUNDS.items() for rule in rules)
    return ", ".join(f"{sign} {_number(bound)}" for sign, bound in bounds if bound is not None)


def _section(heading: str, table: type[Table]) -> list[str]:
    lines = ["", f"### {heading}", ""]
    reads_files = issubclass(table, FileTable) and table is not FileTable
    lines += ["It takes the [file keys](#file-keys) too.", ""] * reads_files
    lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name, field in table.model_fields.items():
        if table_in(field.annotation) or (reads_files and name in FileTable.model_fields):
            continue
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default is None
            else f"`{shown(field.default)}`"
        )
        kinds = ", ".join(f"`{kind}`" for kind in kinds_of(field))
        meaning = f"{field.description}{f' Only {kinds}.' if kinds else ''}"
        lines.append(f"| `{name}` | {default} | {_allowed(field)} | {meaning} |")
    return lines


def page() -> str:
    lines = _section("Top level", Scenario)
    for name, field in Scenario.model_fields.items():
        if table := table_in(field.annotation):
            lines += _section(
                f"`[{name}]`" if field.annotation is table else f"`[[{name}]]`", table
            )
    lines += _section("File keys", FileTable)
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
