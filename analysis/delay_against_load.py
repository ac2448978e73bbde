"""Mean delay against offered load, with and without regard to backlogs.

python analysis/delay_against_load.py [--out DIR] [--drops N] [--slots N]
"""

from common import parser, publish, start

import netsim

SCENARIO = {
    "schedulers": ["sefp_backlog", "proportional_fair", "sefp"],
    "channel": {"fading": "doppler", "speed_kmh": 30},
    "traffic": {"kind": "poisson"},
    "log": {"slots": False},
    "sweep": {"traffic.rate_mbps": [0.25, 0.5, 0.75, 1, 1.5, 2, 3]},
}


def main() -> None:
    arguments = parser(__doc__, "delay_against_load", drops=10, slots=3000).parse_args()
    size = {"drops": arguments.drops, "slots": arguments.slots}
    results = netsim.run(SCENARIO, arguments.out / "run", size, resume=True)
    ax = netsim.plots.sweep(results, "mean_delay_ms")
    ax.set(xlabel="Offered load (Mbps a user)", yscale="log")
    publish(
        arguments.out, {"delay": results.mean("mean_delay_ms")}, {"delay_against_load": ax.figure}
    )


if __name__ == "__main__":
    start(main)
