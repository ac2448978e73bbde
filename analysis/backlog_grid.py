"""`sefp_backlog` against tuned `proportional_fair`, over loads, deadlines, links and antennas.

python analysis/backlog_grid.py [--out DIR] [--drops N] [--slots N]

At each point the baseline has the best of its open-loop settings, found on another seed. With a
deadline the two are compared by the share of packets in time, and without one by mean delay.
"""

import warnings
from typing import Any

import pandas as pd
from common import parser, publish, start
from matplotlib.figure import Figure

import netsim
from netsim.plots.style import COLUMN_IN, styles, theme

TUNING_SEED = 1001
# Alpha, and the power in a resource block of a user who loses 110 dB.
OPEN_LOOP = {
    f"{p0_dbm} dBm and {alpha}": {"use": "proportional_fair", "p0_dbm": p0_dbm, "alpha": alpha}
    for alpha in (0.6, 0.8, 1.0)
    for p0_dbm in (round(level_dbm - alpha * 110) for level_dbm in (-6, 0, 6, 12))
}
LOADS_MBPS = {1: (0.1, 0.5, 1.0), 4: (0.5, 2.0, 4.0)}  # by the number of antennas
DEADLINES_MS = None, 3, 10


def compare(point: dict[str, Any], out: str, drops: int) -> dict[str, Any]:
    metric = "in_time_percent" if "traffic.deadline_ms" in point else "mean_delay_ms"
    trial = {"seed": TUNING_SEED, "drops": 2, "schedulers": list(OPEN_LOOP), "scheduler": OPEN_LOOP}
    with warnings.catch_warnings(action="ignore"):  # Poor settings have many grants cancelled.
        means = netsim.run(point | trial, out, overwrite=True).mean(metric).set_index("scheduler")
    best = means["mean"].idxmax() if metric == "in_time_percent" else means["mean"].idxmin()
    rivals = {"schedulers": ["tuned", "sefp_backlog"], "scheduler": {"tuned": OPEN_LOOP[best]}}
    results = netsim.run(point | rivals | {"drops": drops}, out, overwrite=True)
    baseline, ours = results.mean(metric)["mean"]
    lead = results.paired(metric).iloc[0]
    found = {"metric": metric, "proportional_fair": baseline, "sefp_backlog": ours}
    return found | {"difference_from": lead["ci_low"], "difference_to": lead["ci_high"]}


def draw(grid: pd.DataFrame) -> Figure:
    """A row of panels for each number of antennas, and a column for each deadline."""
    looks = styles(["proportional_fair", "sefp_backlog"])
    with theme():
        figure = Figure(figsize=(2 * COLUMN_IN, 4.2), layout="constrained")
        axes = figure.subplots(len(LOADS_MBPS), len(DEADLINES_MS))
        panels = grid.fillna({"deadline_ms": 0}).groupby(["antennas", "deadline_ms"])
        for ax, ((antennas, deadline_ms), panel) in zip(axes.flat, panels, strict=True):
            for link, name, dashes in ("shannon", "Shannon", "--"), ("mcs", "MCS", "-"):
                rows = panel[panel["link"] == link]
                for scheduler, look in looks.items():
                    line = look | {"linestyle": dashes, "label": f"{scheduler}, {name}"}
                    ax.plot(rows["load_mbps"], rows[scheduler], **line)
            ax.set(
                title="1 antenna" if antennas == 1 else f"{antennas} antennas",
                xlabel="Offered load (Mbps a user)",
                ylabel=f"In time at {deadline_ms:g} ms (%)" if deadline_ms else "Mean delay (ms)",
            )
        handles, names = ax.get_legend_handles_labels()
        figure.legend(handles, names, loc="outside upper center", ncols=2, frameon=False)
    return figure


def main() -> None:
    arguments = parser(__doc__, "backlog_grid", drops=5, slots=500).parse_args()
    rows = []
    for antennas, loads_mbps in LOADS_MBPS.items():
        for link in "shannon", "mcs":
            for deadline_ms in DEADLINES_MS:
                for load_mbps in loads_mbps:
                    point = {
                        "slots": arguments.slots,
                        "layout.antennas": antennas,
                        "radio.link": link,
                        "channel": {"fading": "doppler", "speed_kmh": 30},
                        "traffic": {"kind": "poisson", "packet_bytes": 500, "rate_mbps": load_mbps},
                        "log.slots": False,
                    } | ({"traffic.deadline_ms": deadline_ms} if deadline_ms else {})
                    where = {"antennas": antennas, "link": link, "deadline_ms": deadline_ms}
                    found = compare(point, arguments.out / "run", arguments.drops)
                    rows.append(where | {"load_mbps": load_mbps} | found)
    grid = pd.DataFrame(rows)
    publish(arguments.out, {"grid": grid}, {"backlog_grid": draw(grid)})


if __name__ == "__main__":
    start(main)
