"""The table that closes a run."""

import shlex
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..errors import counted
from ..results.labels import formatted
from ..results.results import load

_HEADINGS = {
    "scheduler": "Scheduler",
    "pf_utility": "PF\nutility",
    "sum_rate_mbps": "Sum rate\n(Mbps)",
    "p5_rate_mbps": "5% rate\n(Mbps)",
    "jain_index": "Jain\nindex",
    "starved_users": "Starved\nusers",
    "mean_delay_ms": "Mean delay\n(ms)",
    "p95_delay_ms": "95% delay\n(ms)",
    "dropped_percent": "Packets\ndropped (%)",
    "queued_percent": "Still\nqueued (%)",
    "slot_time_us": "Time a\nslot (us)",
}


def print_summary(folder: Path) -> None:
    results = load(folder)
    overview = results.overview()
    headings = {name: name.replace(".", ".\n", 1) for name in results.manifest["sweep"]} | _HEADINGS
    columns = [name for name in headings if name in overview]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for name in columns:
        table.add_column(Text(headings[name]), justify="left" if name == "scheduler" else "right")
    sweep = results.manifest["sweep"]
    for row in overview[columns].to_dict("records"):
        table.add_row(*(Text(str(v) if name in sweep else formatted(v)) for name, v in row.items()))
    # Wide enough that no number is ever cut short.
    Console(width=10_000).print(table)
    drops = overview["drops"]
    print(
        f"\nMeans over {counted(drops.max(), 'drop')}{' at most' if drops.nunique() > 1 else ''}. "
        f"Results: {folder}"
    )
    print(f"Tables and plots: netsim report {shlex.quote(str(folder))}")
