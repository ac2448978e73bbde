"""Schedulers against published global optima of sum-rate power control.

    python -m benchmarks.optimum FOLDER

The optima are those of Matthiesen, Hellings, Jorswieck and Utschick (arXiv 1910.07853; GitHub
bmatthiesen/mixed-monotonic, GPLv2), and are not part of netsim. FOLDER holds them as
`mmp_channels_100x20x20.npy`, `[draw, receiver, transmitter]`, and `mmp_optimum.csv` with the
columns `K`, `channel_index` and `sum_rate_bits`. Each true optimum is at most 0.01 above its value.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import netsim
from netsim.tools.installed import registered

NOISE_W, HIGH_EFFORT, TOLERANCE, MAX_EXACT_LINKS = 0.01, 500, 1e-3, 20


def _rates(name: str, slots: list[netsim.Slot], **options: object) -> np.ndarray:
    return np.array(
        [s.weighted_sum_rate(netsim.make_scheduler(name, **options).schedule(s)) for s in slots]
    )


def _compare(slots: list[netsim.Slot], published: np.ndarray) -> dict[str, float]:
    rates = {name: _rates(name, slots) for name in registered() if name != "optimal"}
    rates["high effort"] = _rates("sefp_plus", slots, effort=HIGH_EFFORT)
    row = {
        f"{n} %": 100 * rates[n].mean() / published.mean()
        for n in ("fp", "sefp", "sefp_plus", "high effort")
    }
    if slots[0].cells <= MAX_EXACT_LINKS:
        exact: list[object] = [
            netsim.make_scheduler("optimal", tolerance=TOLERANCE).schedule(s) for s in slots
        ]
        value, bound, certified = (
            np.array([getattr(a, n) for a in exact]) for n in ("value", "upper_bound", "certified")
        )
        rates["optimal"] = value
        agrees = certified & (value * (1 + TOLERANCE) >= published) & (bound >= published - 1e-6)
        row["optimal agrees %"] = 100 * agrees.mean()
    return row | {"most above": max((found - published).max() for found in rates.values())}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    try:
        channels, optima = (
            np.load(folder / "mmp_channels_100x20x20.npy"),
            pd.read_csv(folder / "mmp_optimum.csv"),
        )
    except OSError as error:
        parser.error(f"{error.filename}: {error.strerror}")
    rows = {}
    for links, cases in optima.groupby("K"):
        gains = channels[cases["channel_index"], :links, :links]
        slots = [netsim.Slot.from_arrays(gain, np.arange(links), 1, 1, NOISE_W) for gain in gains]
        rows[links] = _compare(slots, cases["sum_rate_bits"].to_numpy())
    print(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("K").round(4).to_string(na_rep="-")
    )


if __name__ == "__main__":
    main()
