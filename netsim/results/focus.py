"""What a scenario is about: the metric that decides it, and the figures to show first."""

from typing import Any

import pandas as pd

FAIRNESS = ["pf_utility", "sum_rate_mbps", "p5_rate_mbps", "jain_index", "starved_users"]
_DELAY = ["mean_delay_ms", "p95_delay_ms", "dropped_percent", "queued_percent"]
_REST = ["mean_load", *_DELAY, "p99_delay_ms", "file_throughput_mbps", "bler", "handovers"]


def has(table: pd.DataFrame, column: str) -> bool:
    return column in table and bool(table[column].notna().any())


def objective(manifest: dict[str, Any], summary: pd.DataFrame) -> str:
    """Delay if there are queues, and else what the weights aim at."""
    if has(summary, "mean_delay_ms"):
        return "mean_delay_ms"
    weights = manifest["scenario"]["weights"]
    if weights["kind"] in ("equal", "random") or weights["alpha"] == 0:
        return "weighted_sum_rate"
    fair = weights["kind"] != "max_weight" and has(summary, "pf_utility")
    return "pf_utility" if fair else "sum_rate_mbps"


def conditions(summary: pd.DataFrame) -> list[str]:
    """What the scenario studies but no scheduler aims at, so that it decides no contest."""
    moving = has(summary, "handovers") and summary["handovers"].any()
    return ["bler"] * has(summary, "bler") + ["handovers", "ping_pongs"] * bool(moving)


def leading(manifest: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """The columns of the closing table, and of the report's first."""
    metric = objective(manifest, summary)
    if metric == "mean_delay_ms":
        files = ["file_throughput_mbps"] * has(summary, "file_throughput_mbps")
        return [*_DELAY, *files, *conditions(summary), "sum_rate_mbps"]
    rest = FAIRNESS if metric == "pf_utility" else [metric, "sum_rate_mbps", "mean_load"]
    return list(dict.fromkeys([*conditions(summary), *rest]))


def headline(manifest: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """The columns of `Results.overview`."""
    ordered = dict.fromkeys([*leading(manifest, summary), *FAIRNESS, *_REST, "ping_pongs"])
    always = (*FAIRNESS, "dropped_percent", "queued_percent")
    return [metric for metric in ordered if metric in always or has(summary, metric)]
