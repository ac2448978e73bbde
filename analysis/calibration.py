"""Coupling gain and SIR in 3GPP's large-scale calibration of TR 38.901.

python analysis/calibration.py [--carrier-ghz 6] [--reference CSV]

The reference has the columns scenario (UMa or UMi), fc_ghz, metric (coupling_gain or sir),
percentile and mean_db.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import SCENARIOS, parser, publish, start
from matplotlib.figure import Figure

import netsim
from netsim.plots.style import COLUMN_IN, theme

PERCENTILES = np.arange(1, 100)
LABELS = {"coupling_gain": "Coupling gain (dB)", "sir": "SIR (dB)"}


def curves(model: str, carrier_ghz: float, drops: int) -> pd.DataFrame:
    scenario = SCENARIOS / f"calibration_{model.lower()}.toml"
    overrides = {"radio.carrier_ghz": carrier_ghz, "drops": drops}
    gain = np.hstack(
        [netsim.Simulation(scenario, overrides, drop=n).slot.mean_gain for n in range(drops)]
    )
    serving = gain.max(axis=0)
    values = {"coupling_gain": serving, "sir": serving / (gain.sum(axis=0) - serving)}
    return pd.concat(
        pd.DataFrame({"scenario": model, "metric": metric, "percentile": PERCENTILES}).assign(
            netsim_db=np.percentile(10 * np.log10(linear), PERCENTILES)
        )
        for metric, linear in values.items()
    )


def draw(table: pd.DataFrame) -> Figure:
    with theme():
        figure = Figure(figsize=(2 * COLUMN_IN, 2.2), layout="constrained")
        for ax, (metric, label) in zip(figure.subplots(1, 2), LABELS.items(), strict=True):
            for model, rows in table[table["metric"] == metric].groupby("scenario"):
                (line,) = ax.plot(rows["netsim_db"], rows["percentile"], label=model)
                if "mean_db" in rows:
                    marks = rows[rows["percentile"] % 5 == 0]
                    ax.plot(marks["mean_db"], marks["percentile"], ".", color=line.get_color())
            ax.set(xlabel=label, ylabel="Percentile")
            ax.legend()
    return figure


def main() -> None:
    options = parser(__doc__, "calibration", drops=100)
    options.add_argument("--carrier-ghz", type=float, default=6)
    options.add_argument("--reference", type=Path)
    arguments = options.parse_args()
    table = pd.concat(
        curves(model, arguments.carrier_ghz, arguments.drops) for model in ("UMa", "UMi")
    )
    tables = {}
    if arguments.reference:
        theirs = pd.read_csv(arguments.reference)
        theirs = theirs[theirs["fc_ghz"] == arguments.carrier_ghz]
        table = table.merge(theirs[["scenario", "metric", "percentile", "mean_db"]], how="left")
        inner = table[table["percentile"].between(5, 95)]
        inner = inner.assign(largest_gap_db=(inner["netsim_db"] - inner["mean_db"]).abs())
        tables["gaps"] = inner.groupby(["scenario", "metric"])["largest_gap_db"].max().reset_index()
    tables["percentiles"] = table[table["percentile"].isin([5, 50, 95])]
    publish(arguments.out, tables, {"calibration": draw(table)})


if __name__ == "__main__":
    start(main)
