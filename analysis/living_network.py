"""Does SEFP's gain over FP survive finite traffic, and old channel knowledge?

python analysis/living_network.py [--out DIR] [--drops N]
"""

import argparse
import sys
from pathlib import Path

from matplotlib.figure import Figure

import netsim
from netsim import plots
from netsim.plots.style import COLUMN_IN, theme
from netsim.reporting.exports import figure_files, table_files

COMMON = {"slots": 5000, "schedulers": ["sefp", "fp"], "log": {"slots": False}}
STUDIES = {
    "load": {
        "channel": {"fading": "doppler", "speed_kmh": 30},
        "traffic": {"kind": "poisson"},
        "sweep": {"traffic.rate_mbps": [0.5, 1, 1.5, 2, 3, 4, 6, 8, 12]},
    },
    "staleness": {
        "channel": {"fading": "doppler", "speed_kmh": 30},
        "sweep": {"channel.csi_delay_slots": [0, 1, 2, 3, 4, 6, 8, 12]},
    },
}


def draw(load: netsim.Results, staleness: netsim.Results) -> Figure:
    offered, gain = "Offered load (Mbps a user)", "PF utility, SEFP minus FP"
    with theme():
        figure = Figure(figsize=(2 * COLUMN_IN, 2.2), layout="constrained")
        left, middle, right = figure.subplots(1, 3)
        plots.sweep(load, baseline="fp", ax=left).set(xlabel=offered, ylabel=gain)
        plots.sweep(load, "mean_delay_ms", ax=middle).set(xlabel=offered)
        plots.sweep(staleness, baseline="fp", ax=right).set(
            xlabel="Channel delay (ms)", ylabel=gain
        )
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("results/living_network"))
    parser.add_argument("--drops", type=int, default=20)
    arguments = parser.parse_args()
    runs = {}
    files: dict[str, bytes] = {}
    for name, study in STUDIES.items():
        scenario = {**COMMON, **study, "drops": arguments.drops}
        runs[name] = netsim.run(scenario, arguments.out / name, resume=True, progress=True)
        for part, table in (
            ("gain", runs[name].paired(baseline="fp")),
            ("overview", runs[name].overview()),
        ):
            print(table.round(2).to_string(index=False))
            files |= table_files(f"{name}_{part}", table)
    for name, content in (files | figure_files("living_network", draw(**runs))).items():
        (arguments.out / name).write_bytes(content)
    print(f"Tables and figure: {arguments.out}")


if __name__ == "__main__":
    try:
        main()
    except (netsim.NetsimError, KeyboardInterrupt) as error:
        sys.exit(str(error) or "Stopped. The same command goes on from here.")
