"""The best open-loop settings of `proportional_fair` for a scenario, found on another seed.

python analysis/tune_baseline.py SCENARIO [--metric pf_utility] [--slots N]

It tries each alpha with targets 3 dB apart, stated as the power in a resource block of a user at
the median path loss, so that every alpha is tried where it matters.
"""

import numpy as np
from common import parser, start

import netsim
from netsim.results.statistics import lower_is_better

SEED = 1001
ALPHAS = 0.0, 0.2, 0.4, 0.6, 0.8, 1.0
MEDIAN_USER_DBM = range(-30, 16, 3)


def main() -> None:
    options = parser(__doc__, "tune_baseline", drops=8)
    options.add_argument("scenario")
    options.add_argument("--metric", default="pf_utility")
    options.add_argument("--slots", type=int)
    arguments = options.parse_args()
    overrides = {"seed": SEED, "drops": arguments.drops, "log": {"slots": False}}
    overrides |= {"slots": arguments.slots} if arguments.slots else {}
    gain = netsim.Simulation(arguments.scenario, overrides).slot.mean_gain.max(axis=0)
    loss_db = -10 * np.log10(np.median(gain))
    tried = {
        f"{p0_dbm} dBm and {alpha}": {"use": "proportional_fair", "p0_dbm": p0_dbm, "alpha": alpha}
        for alpha in ALPHAS
        for p0_dbm in (round(level - alpha * loss_db) for level in MEDIAN_USER_DBM)
    }
    overrides |= {"schedulers": list(tried), "scheduler": tried}
    results = netsim.run(arguments.scenario, arguments.out, overrides, overwrite=True)
    means = results.mean(arguments.metric).set_index("scheduler")["mean"]
    print(
        means.sort_values(ascending=lower_is_better(arguments.metric)).head(5).round(2).to_string()
    )


if __name__ == "__main__":
    start(main)
