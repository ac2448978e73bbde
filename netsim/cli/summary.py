"""The table that closes a run."""

import textwrap
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..results import focus
from ..results.labels import formatted_column, title
from ..results.results import load
from ..results.statistics import without_repeats
from ..results.swept import shared_runs_once, shown_values
from ..results.times import DECISION_TIME, note_on_reuse
from ..results.verdict import verdict
from ..tools.errors import counted
from .shell import command_line


def _on_two_lines(heading: str) -> str:
    words = heading.replace("\u00b5", "u").split()
    splits = ([" ".join(words[:n]), " ".join(words[n:])] for n in range(len(words)))
    return "\n".join(min(splits, key=lambda lines: max(map(len, lines))))


def print_summary(folder: Path) -> None:
    results = load(folder)
    overview, summary, sweep = results.overview(), results.summary, results.manifest["sweep"]
    overview = shared_runs_once(overview, results.points, results.manifest)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    columns = []
    for name in (*sweep, "scheduler", *focus.leading(results.manifest, summary), DECISION_TIME):
        justify = "left" if name == "scheduler" else "right"
        table.add_column(Text(_on_two_lines(title(name))), justify=justify)  # type: ignore[arg-type]
        values = overview[name].tolist()
        columns.append(shown_values(values) if name in sweep else formatted_column(name, values))
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    # Wide enough that no number is ever cut short.
    Console(width=10_000).print(table)
    drops = without_repeats(summary).groupby(["point", "scheduler"]).size()
    print(f"\n{textwrap.fill(verdict(results), 100, break_on_hyphens=False)}")
    on_times = "Decision time is the CPU time of a scheduler's own methods for one uplink slot."
    print(textwrap.fill(f"{on_times} {note_on_reuse(results.decision_times)}", 100))
    print(
        f"Means over {counted(drops.max(), 'drop')}{' at most' if drops.nunique() > 1 else ''}. "
        f"Results: {folder}"
    )
    print("Tables and plots:", command_line(["netsim", "report", str(folder)]))
