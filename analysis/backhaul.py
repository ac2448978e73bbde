"""When does a late central scheduler fall behind cells that decide for themselves?

python analysis/backhaul.py [--out DIR] [--drops N] [--slots N]

It sweeps the backhaul's delay on hex7 at three speeds. It then tries interference pricing on a
short run, on 19 cells, with lost messages and with finite traffic, on half as many drops.
"""

from typing import Any

import pandas as pd
from common import parser, publish, start
from matplotlib.figure import Figure
from scipy import stats

import netsim
from netsim.plots.style import COLUMN_IN, theme

DELAYS_MS = [0, 2, 5, 20, 50]
CHANNELS: dict[str, dict[str, Any]] = {
    "Static": {"fading": "static"},
    "3 km/h": {"fading": "doppler", "speed_kmh": 3},
    "30 km/h": {"fading": "doppler", "speed_kmh": 30},
}
# Tuned on another seed: for PF utility, and for mean delay.
TUNED, TUNED_FOR_DELAY = {"p0_dbm": -36, "alpha": 0.4}, {"p0_dbm": -63, "alpha": 0.6}
OURS, BASELINE = "interference_pricing", "proportional_fair"


class SefpOnMeanGains(netsim.Scheduler):
    """SEFP that ignores fast fading, rather than act on fading that has passed."""

    def __init__(self) -> None:
        self.inner = netsim.make_scheduler("sefp")

    def schedule(self, slot: netsim.Slot) -> netsim.Allocation:
        return self.inner.schedule(slot.replace(gain=slot.mean_gain))


def draw(runs: dict[str, netsim.Results]) -> Figure:
    with theme():
        figure = Figure(figsize=(2 * COLUMN_IN, 2.7), layout="constrained")
        axes = figure.subplots(1, len(runs), sharey=True)
        for ax, (title, results) in zip(axes, runs.items(), strict=True):
            results.set_names({"SefpOnMeanGains": "sefp on mean gains"})
            netsim.plots.sweep(results, ax=ax)
            legend = ax.get_legend()
            ax.set_xscale("symlog", linthresh=2, linscale=0.4)
            ax.set_xticks(DELAYS_MS, map(str, DELAYS_MS))
            ax.set(title=title, xlim=(-0.4, 65), ylabel="" if ax is not axes[0] else "PF utility")
            legend.remove()
        utility = pd.concat([results.mean() for results in runs.values()])
        ends = utility[["ci_low", "mean", "ci_high"]].stack()  # One drop has no interval.
        axes[0].set_ylim(ends.min() - 3, ends.max() + 3)
        labels = [text.get_text() for text in legend.get_texts()]
        figure.legend(
            legend.legend_handles, labels, loc="outside upper center", ncols=5, frameon=False
        )
    return figure


def leads(runs: dict[str, netsim.Results]) -> pd.DataFrame:
    """Of pricing, drop by drop: over each rival at the same delay, and over `sefp` without any."""
    rows = []
    for channel, results in runs.items():
        utility = results.summary.pivot(
            index="drop", columns=["backhaul.delay_ms", "scheduler"], values="pf_utility"
        )
        for delay_ms in DELAYS_MS:
            rivals = {name: utility[delay_ms, name] for name in results.schedulers if name != OURS}
            for rival, theirs in (rivals | {"sefp without delay": utility[0, "sefp"]}).items():
                lead = utility[delay_ms, OURS] - theirs
                error = stats.t.ppf(0.975, len(lead) - 1) * lead.sem()
                rows.append((channel, delay_ms, rival, lead.mean(), error))
    return pd.DataFrame(rows, columns=["channel", "delay_ms", "over", "lead", "plus_or_minus"])


def main() -> None:
    arguments = parser(__doc__, "backhaul", drops=20, slots=5000).parse_args()
    common = {
        "drops": arguments.drops,
        "slots": arguments.slots,
        "radio.noise_dbm_per_hz": -171,
        "log.slots": False,
        "schedulers": ["sefp", BASELINE, OURS],
        f"scheduler.{BASELINE}": TUNED,
    }

    def run(name: str, settings: dict[str, Any]) -> netsim.Results:
        return netsim.run(common | settings, arguments.out / name, resume=True)

    swept = {
        "schedulers": ["sefp", "sefp_plus", SefpOnMeanGains, BASELINE, OURS],
        "sweep": {"backhaul.delay_ms": DELAYS_MS},
    }
    runs = {
        title: run(f"delay_{number}", swept | {"channel": channel})
        for number, (title, channel) in enumerate(CHANNELS.items())
    }

    common |= {"drops": -(-arguments.drops // 2), "backhaul.delay_ms": 5}
    slow, fast = {"channel": CHANNELS["3 km/h"]}, {"channel": CHANNELS["30 km/h"]}
    traffic = {
        "slots": arguments.slots * 3 // 5,
        "schedulers": ["sefp_backlog", BASELINE, OURS],
        f"scheduler.{BASELINE}": TUNED_FOR_DELAY,
        "traffic.kind": "poisson",
        "sweep": {"traffic.rate_mbps": [0.1, 0.5, 1]},
    }
    others = {
        "short": {"slots": arguments.slots // 10},
        "19_cells": {"layout.rings": 2},
        "19_cells_fast": fast | {"layout.rings": 2},
        "loss": slow | {"schedulers": [BASELINE, OURS], "sweep": {"backhaul.loss": [0, 0.1, 0.5]}},
        "traffic": fast | traffic,
    }
    tables = {"leads": leads(runs)}
    tables["utility"] = pd.concat(
        results.mean().assign(channel=title) for title, results in runs.items()
    )
    for name, settings in others.items():
        results = run(name, settings)
        tables[name] = results.mean("mean_delay_ms" if name == "traffic" else "pf_utility")
        tables[name]["backhaul_kbps"] = results.mean("backhaul_kbps")["mean"]
    publish(arguments.out, tables, {"backhaul": draw(runs)})


if __name__ == "__main__":
    start(main)
