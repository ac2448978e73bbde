"""Run the SEFP paper's experiments, and make its tables and figures with its values beside ours.

    python analysis/paper.py [--out DIR] [--drops N]

Runs that are already in DIR are reused, and an interrupted one goes on.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import SCENARIOS, parser, publish, start
from matplotlib.axes import Axes

import netsim
from netsim import plots
from netsim.checking.cases import ordinary_slots
from netsim.plots.style import column_figure

EXPERIMENTS = ("pf", "equal_weights", "random_weights", "snr_sweep")
POWER_AT_0_DB_SNR_DBM = 14.14
# Jiao, Yi, Jin and Caire: mean, standard deviation, and best-count percentage.
PUBLISHED: dict[str, dict[str, tuple[float, ...]]] = {
    "pf": {
        "sefp": (68.943, 8.199),
        "fp": (65.946, 8.038),
        "wmmse": (17.436, 35.686),
        "fixed_interference": (51.112, 9.197),
        "sefp minus fp": (2.996, 0.804),
    },
    "equal_weights": {
        "sefp": (645.149, 92.084, 95.96),
        "fp": (627.730, 92.582, 0.44),
        "wmmse": (624.898, 94.540, 1.63),
        "fixed_interference": (624.503, 94.276, 2.11),
    },
    "random_weights": {
        "sefp": (853.001, 163.836, 78.18),
        "fp": (826.479, 163.526, 1.19),
        "wmmse": (757.175, 175.354, 3.74),
        "fixed_interference": (831.948, 163.906, 16.93),
    },
}


def beside_the_paper(name: str, ours: pd.DataFrame) -> pd.DataFrame:
    table = ours[["scheduler"]].copy()
    for position, column in enumerate(c for c in ("mean", "std", "best_percent") if c in ours):
        table[column] = ours[column]
        table[f"paper_{column}"] = [PUBLISHED[name][label][position] for label in ours["scheduler"]]
    return table.assign(ci_low=ours["ci_low"], ci_high=ours["ci_high"])


def pf_table(results: netsim.Results) -> pd.DataFrame:
    gain = (
        results.paired(baseline="fp").query("scheduler == 'sefp'").assign(scheduler="sefp minus fp")
    )
    ours = pd.concat([results.mean(), gain], ignore_index=True)
    return beside_the_paper("pf", ours).assign(wins=ours["wins"])


def sum_rate_table(name: str, results: netsim.Results) -> pd.DataFrame:
    """A sample is a slot, as in the paper. The interval is over drops, which are independent."""
    metric = "weighted_sum_rate"
    ours = results.mean(metric).merge(
        results.best_count(metric, per_slot=True), on=["point", "scheduler"]
    )
    ours["std"] = ours["scheduler"].map(results.per_slot().groupby("scheduler")[metric].std())
    return beside_the_paper(name, ours)


def snr_table(results: netsim.Results) -> pd.DataFrame:
    table = results.paired(baseline="fp").query("scheduler == 'sefp'")
    best = results.best_count().query("scheduler == 'sefp'")[["point", "best_percent"]]
    table = table.merge(best).assign(
        snr_db=lambda t: t["users.max_power_dbm"] - POWER_AT_0_DB_SNR_DBM
    )
    return (
        table[["snr_db", "mean", "ci_low", "ci_high", "best_percent"]]
        .round(6)
        .rename(columns={"mean": "sefp_minus_fp"})
    )


def draw_snr(results: netsim.Results, ax: Axes) -> None:
    plots.sweep(results, ax=ax)
    powers_dbm = results.points["users.max_power_dbm"]
    ax.set_xticks(powers_dbm, [f"{abs(p - POWER_AT_0_DB_SNR_DBM):.0f}" for p in powers_dbm])
    ax.set_xlabel("Nominal SNR (dB)")


def draw_convergence(results: netsim.Results, ax: Axes) -> None:
    slots = list(ordinary_slots(results.manifest["scenario"]["drops"]))
    for name, dashes in ("sefp", "-"), ("fp", "--"):
        scheduler = netsim.make_scheduler(name, tolerance=None)
        mean = np.mean([scheduler.convergence(slot) for slot in slots], axis=0)  # type: ignore[attr-defined]
        ax.plot(mean, dashes, color=plots.colours(results)[name], label=name)
    ax.set(xlabel="Iteration", ylabel="Weighted sum rate, random weights")
    ax.legend()


def draw_rates(results: netsim.Results, ax: Axes) -> None:
    plots.cdf(results, "throughput_mbps", table="users", ax=ax)
    ax.set(xlim=(0, 10), xlabel="User throughput (Mbps)")


def draw_slots(results: netsim.Results, ax: Axes) -> None:
    plots.cdf(results, "weighted_sum_rate", table=results.per_slot(), ax=ax)


def draw(runs: dict[str, netsim.Results]) -> Iterator[tuple[str, Any]]:
    for name, experiment, plot in (
        ("pf_rate_cdf", "pf", draw_rates),
        ("equal_weights_cdf", "equal_weights", draw_slots),
        ("random_weights_cdf", "random_weights", draw_slots),
        ("snr_sweep", "snr_sweep", draw_snr),
        ("convergence", "random_weights", draw_convergence),
    ):
        with column_figure() as ax:
            plot(runs[experiment], ax)
        yield name, ax.figure


def main() -> None:
    arguments = parser(__doc__, "paper", drops=None).parse_args()
    overrides = {} if arguments.drops is None else {"drops": arguments.drops}
    runs = {
        name: netsim.run(
            SCENARIOS / "paper" / f"{name}.toml",
            arguments.out / name,
            overrides,
            resume=True,
            progress=True,
        )
        for name in EXPERIMENTS
    }
    tables = {
        "pf": pf_table(runs["pf"]),
        "equal_weights": sum_rate_table("equal_weights", runs["equal_weights"]),
        "random_weights": sum_rate_table("random_weights", runs["random_weights"]),
        "snr_sweep": snr_table(runs["snr_sweep"]),
    }
    publish(
        arguments.out,
        {f"table_{name}": table for name, table in tables.items()},
        {f"figure_{name}": figure for name, figure in draw(runs)},
    )


if __name__ == "__main__":
    start(main)
