"""Does SEFP's gain over FP survive finite traffic, and old channel knowledge?

python analysis/living_network.py [--out DIR] [--drops N] [--slots N]
"""

from common import parser, publish, start
from matplotlib.figure import Figure

import netsim
from netsim import plots
from netsim.plots.style import COLUMN_IN, theme

COMMON = {"schedulers": ["sefp", "fp"], "log": {"slots": False}}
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
    arguments = parser(__doc__, "living_network", drops=20, slots=5000).parse_args()
    runs, tables = {}, {}
    for name, study in STUDIES.items():
        scenario = {**COMMON, **study, "drops": arguments.drops, "slots": arguments.slots}
        runs[name] = netsim.run(scenario, arguments.out / name, resume=True, progress=True)
        tables[f"{name}_gain"] = runs[name].paired(baseline="fp")
        tables[f"{name}_overview"] = runs[name].overview()
    publish(arguments.out, tables, {"living_network": draw(**runs)})


if __name__ == "__main__":
    start(main)
