"""What the scripts here share: their command line, and writing their figures and tables."""

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import netsim
from netsim.plots.style import COLUMN_IN, styles, theme
from netsim.reporting.exports import figure_files, table_files

SCENARIOS = Path(__file__).parents[1] / "scenarios"


def parser(
    doc: str | None, name: str, drops: int | None, slots: int | None = None
) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    made.add_argument("--out", type=Path, default=Path("results", name))
    made.add_argument("--drops", type=int, default=drops)
    if slots:
        made.add_argument("--slots", type=int, default=slots)
    return made


def draw_utilities(panels: Mapping[str, pd.DataFrame], share_axis: bool = True) -> Figure:
    """A panel for each table of `Results.mean`, with each scheduler's mean and 95% interval."""
    labels = list(pd.concat(panels.values())["scheduler"].unique())
    width_in = COLUMN_IN * min(len(panels), 2)
    with theme():
        figure = Figure(figsize=(width_in, 0.8 + 0.28 * len(labels)), layout="constrained")
        axes = figure.subplots(1, len(panels), sharex=share_axis, sharey=True, squeeze=False)[0]
        for ax, (title, table) in zip(axes, panels.items(), strict=True):
            for label, mean, high in table[["scheduler", "mean", "ci_high"]].to_numpy():
                look = styles(labels)[label] | {"linestyle": "none", "capsize": 2}
                ax.errorbar(mean, labels.index(label), xerr=high - mean, **look)
            ax.set(title=title, xlabel="PF utility", ylim=(len(labels) - 0.5, -0.5))
            ax.locator_params(axis="x", nbins=5)
            ax.set_yticks(range(len(labels)), labels)
    return figure


def publish(out: Path, tables: Mapping[str, pd.DataFrame], figures: Mapping[str, Figure]) -> None:
    files: dict[str, bytes] = {}
    for name, table in tables.items():
        print(f"{name}\n{table.round(2).to_string(index=False, na_rep='')}\n")
        files |= table_files(name, table)
    for name, figure in figures.items():
        files |= figure_files(name, figure)
    out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (out / name).write_bytes(content)
    print(f"Tables and figures: {out}")


def start(main: Callable[[], None]) -> None:
    try:
        main()
    except (netsim.NetsimError, KeyboardInterrupt) as error:
        sys.exit(str(error) or "Stopped. The same command goes on from here.")
