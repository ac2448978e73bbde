"""Recipes in plain pandas, to copy. None imports netsim.

python analysis/recipes.py DIR
"""

import sys
from pathlib import Path

import pandas as pd

RUN = ["point", "scheduler"]


def mean_metrics(folder: Path) -> pd.DataFrame:
    summary = pd.read_parquet(folder / "summary")
    return summary.groupby(RUN)[["pf_utility", "sum_rate_mbps", "jain_index"]].mean()


def paired_gain(folder: Path, scheduler: str = "sefp", baseline: str = "fp") -> pd.DataFrame:
    """Schedulers share their drops, so the difference is far less noisy than either mean."""
    summary = pd.read_parquet(folder / "summary")
    utility = summary.pivot(index=["point", "drop"], columns="scheduler", values="pf_utility")
    return (utility[scheduler] - utility[baseline]).groupby("point").agg(["mean", "sem", "count"])


def cell_edge_rate(folder: Path) -> pd.Series:
    users = pd.read_parquet(folder / "users")
    return users.groupby(RUN)["throughput_mbps"].quantile(0.05)


def one_users_transmissions(folder: Path, scheduler: str = "sefp", user: int = 0) -> pd.DataFrame:
    """Filters are applied while reading, so the rest of the log never enters memory."""
    wanted = [
        ("point", "==", 0),
        ("scheduler", "==", scheduler),
        ("drop", "==", 0),
        ("user", "==", user),
    ]
    return pd.read_parquet(folder / "slots", columns=["slot", "power_w", "sinr_db"], filters=wanted)


def energy_efficiency(folder: Path) -> pd.Series:
    """Mbit per joule of transmit energy."""
    summary = pd.read_parquet(folder / "summary")
    summary["mbit"] = summary["sum_rate_mbps"] * summary["duration_s"]
    total = summary.groupby(RUN)[["mbit", "energy_j"]].sum()
    return total["mbit"] / total["energy_j"]


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "summary").is_dir():
        sys.exit("Give a results folder with the schedulers sefp and fp: python recipes.py DIR")
    for recipe in (
        mean_metrics,
        paired_gain,
        cell_edge_rate,
        one_users_transmissions,
        energy_efficiency,
    ):
        print(f"\n{recipe.__name__}\n{recipe(Path(sys.argv[1]))}")
