"""What the scripts here share: their command line, and writing their figures and tables."""

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import netsim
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
