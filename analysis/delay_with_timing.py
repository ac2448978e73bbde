"""How much of a coordinated scheduler's lead in delay survives the MAC's timing?

python analysis/delay_with_timing.py [--out DIR] [--drops N] [--slots N]

It sweeps the load of scenarios/nr.toml, with its timing and without. Both have the same TDD
pattern, and so the same capacity.
"""

import tomllib

import pandas as pd
from common import SCENARIOS, parser, publish, start
from matplotlib.figure import Figure

import netsim
from netsim.plots.style import COLUMN_IN, theme

LOADS_MBPS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]


def draw(runs: dict[str, netsim.Results]) -> Figure:
    with theme():
        figure = Figure(figsize=(2 * COLUMN_IN, 2.6), layout="constrained")
        for ax, (title, results) in zip(
            figure.subplots(1, 2, sharey=True), runs.items(), strict=True
        ):
            netsim.plots.sweep(results, "mean_delay_ms", ax=ax)
            ax.set(title=title, xlabel="Offered load (Mbps a user)", yscale="log")
    return figure


def main() -> None:
    arguments = parser(__doc__, "delay_with_timing", drops=6, slots=6000).parse_args()
    timed = tomllib.loads((SCENARIOS / "nr.toml").read_text("utf-8"))
    timed |= {"drops": arguments.drops, "slots": arguments.slots}
    timed["sweep"] = {"traffic.rate_mbps": LOADS_MBPS}
    instant = timed | {"mac": {"tdd_pattern": timed["mac"]["tdd_pattern"]}}
    runs = {
        "TDD alone": netsim.run(instant, arguments.out / "instant", resume=True),
        "With requests, grants and HARQ timing": netsim.run(
            timed, arguments.out / "timed", resume=True
        ),
    }
    tables = {}
    for name, results in zip(("instant", "timed"), runs.values(), strict=True):
        means = results.summary.groupby(["traffic.rate_mbps", "scheduler"], as_index=False)
        tables[name] = pd.DataFrame(means[["mean_delay_ms", "delivered_percent"]].mean())
        tables[f"{name}_lead"] = results.paired("mean_delay_ms", baseline="proportional_fair")
    publish(arguments.out, tables, {"delay_with_timing": draw(runs)})


if __name__ == "__main__":
    start(main)
