"""SEFP's gain over FP against the number of antennas at each cell.

python analysis/antenna_gain.py [--out DIR] [--drops N] [--slots N]
"""

from common import SCENARIOS, parser, publish, start

import netsim

ANTENNAS = [1, 2, 4, 8]


def main() -> None:
    arguments = parser(__doc__, "antenna_gain", drops=20, slots=500).parse_args()
    overrides = {
        "drops": arguments.drops,
        "slots": arguments.slots,
        "schedulers": ["sefp", "fp"],
        "log.slots": False,
        "sweep": {"layout.antennas": ANTENNAS},
    }
    results = netsim.run(SCENARIOS / "antennas.toml", arguments.out / "run", overrides, resume=True)
    ax = netsim.plots.sweep(results, baseline="fp")
    ax.set(xlabel="Antennas at each cell", ylabel="PF utility, SEFP minus FP", xticks=ANTENNAS)
    publish(arguments.out, {"gain": results.paired(baseline="fp")}, {"antenna_gain": ax.figure})


if __name__ == "__main__":
    start(main)
