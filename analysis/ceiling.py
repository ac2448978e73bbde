"""Every built-in scheduler as a share of the ceiling: on the paper's experiment, and against SNR.

python analysis/ceiling.py [--out DIR] [--drops N] [--snr-drops N] [--trials N]
"""

from typing import Any

from common import SCENARIOS, parser, publish, start

import netsim
from netsim.tools.installed import built_in

PAPER = SCENARIOS / "paper" / "pf.toml"
SNRS_DB = [0, 7, 14, 21, 28]
# The paper's nominal SNR, at 400 m, takes this many more dBm.
SNR_TO_DBM = 14.14
METRIC = "percent_of_ceiling"


def tuned(settings: dict[str, Any], trials: int) -> dict[str, Any]:
    """Add the options of the uncoordinated baselines that suit these settings, from other drops."""
    ranges: dict[str, dict[str, Any]] = {
        "proportional_fair": {"p0_dbm": (-100, -10), "alpha": (0, 1)},
        "reuse": {"factor": [1, 3, 7]},
    }
    overrides = settings | {"drops": 4}
    return settings | {
        f"scheduler.{name}": netsim.tune(PAPER, name, vary, None, trials, overrides=overrides).best
        for name, vary in ranges.items()
    }


def main() -> None:
    options = parser(__doc__, "ceiling", drops=60, slots=500)
    options.add_argument("--snr-drops", type=int, default=8)
    options.add_argument("--trials", type=int, default=80)
    arguments = options.parse_args()
    shared: dict[str, Any] = {"ceiling": True, "slots": arguments.slots, "log.slots": False}
    shared["schedulers"] = list(built_in())
    overrides = shared | tuned({}, arguments.trials) | {"drops": arguments.drops}
    paper = netsim.run(PAPER, arguments.out / "paper", overrides, resume=True, progress=True)
    noise = {"radio.noise_dbm_per_hz": -169}  # The paper defines its SNR from this.
    cases = {
        str(snr_db): tuned(noise | {"users.max_power_dbm": snr_db + SNR_TO_DBM}, arguments.trials)
        for snr_db in SNRS_DB
    }
    overrides = shared | {"drops": arguments.snr_drops, "cases": cases}
    # At the highest SNR, `optimal` takes a quarter of a second for a slot.
    overrides["schedulers"] = [name for name in built_in() if name != "optimal"]
    by_snr = netsim.run(PAPER, arguments.out / "snr", overrides, resume=True, progress=True)
    ax = netsim.plots.sweep(by_snr, METRIC)
    ax.set(xlabel="Nominal SNR (dB)")
    tables = {
        "paper": paper.mean(METRIC).drop(columns="point").sort_values("mean", ascending=False),
        "by_snr": by_snr.mean(METRIC).drop(columns="point").rename(columns={"case": "snr_db"}),
    }
    publish(arguments.out, tables, {"ceiling": ax.figure})


if __name__ == "__main__":
    start(main)
