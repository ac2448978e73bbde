"""Every built-in scheduler on the paper's proportional-fair experiment."""

import pandas as pd

from .measure import SCENARIOS, run

BASELINES = SCENARIOS / "baselines.toml"


def _table(overrides: dict[str, object]) -> None:
    result = run(overrides, BASELINES)
    utility = result.summary.pivot(index="drop", columns="scheduler", values="pf_utility")
    gain = utility.sub(utility["sefp"], axis=0)
    columns = ["pf_utility", "p5_rate_mbps", "sum_rate_mbps"]
    table = result.overview.set_index("scheduler")[columns]
    extras = pd.DataFrame({"minus sefp": gain.mean(), "drops won": (gain > 0).sum()})
    print(table.join(extras).round(3).to_string())


def main() -> None:
    _table({})
    efforts = {f"effort {n}": {"use": "sefp_plus", "effort": n} for n in (0, 20)}
    _table({"schedulers": ["sefp", *efforts], "scheduler": efforts})
