"""What does it cost to estimate the channel, and what to forget that it is an estimate?

python analysis/estimation_error.py [--out DIR] [--drops N] [--slots N]

It runs scenarios/pilots.toml with 12 pilots and with 42, and with perfect knowledge.
"""

import tomllib

import pandas as pd
from common import SCENARIOS, draw_utilities, parser, publish, start
from matplotlib.figure import Figure

import netsim


class TrustingSefp(netsim.Scheduler):
    """SEFP that takes the estimates for the truth."""

    def __init__(self) -> None:
        self.inner = netsim.make_scheduler("sefp")

    def schedule(self, slot: netsim.Slot) -> netsim.Allocation:
        return self.inner.schedule(slot.replace(estimation_error=0))


def draw(utility: pd.DataFrame) -> Figure:
    utility = utility.replace({"scheduler": {"TrustingSefp": "sefp, trusting the estimates"}})
    panels = {f"{pilots:g} pilots": rows for pilots, rows in utility.groupby("channel.pilots")}
    return draw_utilities(panels | {"Perfect knowledge": utility[utility["channel.pilots"].isna()]})


def main() -> None:
    arguments = parser(__doc__, "estimation_error", drops=6, slots=300).parse_args()
    scenario = tomllib.loads((SCENARIOS / "pilots.toml").read_text("utf-8"))
    scenario |= {"drops": arguments.drops, "slots": arguments.slots}
    compared = {
        "schedulers": ["sefp", TrustingSefp, "proportional_fair"],
        "sweep": {"channel.pilots": [12, 42]},
    }
    estimated = netsim.run(scenario | compared, arguments.out / "estimated", resume=True)
    knowing = {"channel": {"fading": "iid"}, "schedulers": ["sefp", "proportional_fair"]}
    perfect = netsim.run(scenario | knowing, arguments.out / "perfect", resume=True)
    tables = {
        "utility": pd.concat([estimated.mean(), perfect.mean()]),
        "lead": estimated.paired(baseline="TrustingSefp"),
    }
    publish(arguments.out, tables, {"estimation_error": draw(tables["utility"])})


if __name__ == "__main__":
    start(main)
