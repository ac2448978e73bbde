"""What a scenario is about: the metric that decides it, and the figures to show first."""

from typing import Any

import pandas as pd

FAIRNESS = ["pf_utility", "sum_rate_mbps", "p5_rate_mbps", "jain_index", "starved_users"]
# What may decide with queues. Each counts more of the packets that the one before leaves out.
PACKET_METRICS = ["mean_delay_ms", "in_time_percent", "delivered_percent"]
_DELAY = ["mean_delay_ms", "p95_delay_ms", "dropped_percent", "queued_percent"]
_REST = [
    "mean_load",
    *_DELAY,
    "p99_delay_ms",
    "p999_delay_ms",
    "goodput_mbps",
    "in_time_percent",
    "delivered_percent",
    "satisfied_users_percent",
    "file_throughput_mbps",
    "bler",
    "cancelled_percent",
    "handovers",
    "ping_pongs",
]
_BACKHAUL = ["backhaul_wait_ms", "backhaul_kbps"]
# Delay cannot decide once a scheduler drops this share of the packets,
_MANY_DROPPED_PERCENT = 1.0
# or leaves one waiting for this share of the run, and for longer than any short run's delays.
_GROWING_SHARE, _GROWING_SLOTS = 0.25, 50
# No figure decides if its best scheduler delivers this much less than another does.
_MATERIAL_PERCENT = 0.1


def has(table: pd.DataFrame, column: str) -> bool:
    return column in table and bool(table[column].notna().any())


def has_deadlines(manifest: dict[str, Any]) -> bool:
    at_first = any(c["deadline_ms"] for c in manifest["scenario"]["traffic"])
    return at_first or any(point.get("has_deadlines") for point in manifest["points"])


def _leaves_more_behind(runs: pd.DataFrame, scheduler: str) -> bool:
    """Whether another delivers materially more, and not by the chance of where the run ends."""
    counts = runs.groupby("scheduler")[["arrived_packets", "delivered_packets"]].sum()
    left = counts["arrived_packets"] - counts["delivered_packets"]
    excess, chance = left[scheduler] - left.min(), 3 * (left[scheduler] + left.min()) ** 0.5
    material = counts.loc[scheduler, "arrived_packets"] * _MATERIAL_PERCENT / 100
    return bool(excess > max(chance, material))


def _packet_metric(facts: dict[str, Any], runs: pd.DataFrame) -> str:
    """What decides at one sweep point, so that no scheduler wins by leaving packets out."""
    means = runs.groupby("scheduler")[[*PACKET_METRICS, "dropped_percent"]].mean()
    longest_ms = max(_GROWING_SHARE * facts["slots"], _GROWING_SLOTS) * facts["slot_ms"]
    if facts["has_deadlines"] and means["dropped_percent"].any():
        metric, best = "in_time_percent", means["in_time_percent"].idxmax()
    elif (
        has(means, "mean_delay_ms")
        and means["dropped_percent"].max() < _MANY_DROPPED_PERCENT
        and runs["oldest_queued_ms"].max() < longest_ms
    ):
        metric, best = "mean_delay_ms", means["mean_delay_ms"].idxmin()
    else:
        return "delivered_percent"
    return "delivered_percent" if _leaves_more_behind(runs, best) else metric


def packet_metrics(manifest: dict[str, Any], summary: pd.DataFrame) -> dict[int, str]:
    """By sweep point at which packets arrived: the one of `PACKET_METRICS` that decides there."""
    if not has(summary, "delivered_percent"):
        return {}
    first = {"has_deadlines": has_deadlines(manifest)}  # Earlier releases noted it of no point.
    return {
        point: _packet_metric(first | manifest["points"][point], runs)
        for point, runs in summary.dropna(subset="delivered_percent").groupby("point")
    }


def aim_of_weights(manifest: dict[str, Any], summary: pd.DataFrame) -> str:
    weights = manifest["scenario"]["weights"]
    if weights["kind"] in ("equal", "random") or weights["alpha"] == 0:
        return "weighted_sum_rate"
    fair = weights["kind"] != "max_weight" and has(summary, "pf_utility")
    return "pf_utility" if fair else "sum_rate_mbps"


def objective(manifest: dict[str, Any], summary: pd.DataFrame) -> str:
    """With queues the strictest metric that any point needs, and else what the weights aim at."""
    if needed := packet_metrics(manifest, summary):
        return max(needed.values(), key=PACKET_METRICS.index)
    return aim_of_weights(manifest, summary)


def conditions(summary: pd.DataFrame) -> list[str]:
    """What the scenario studies but no scheduler aims at, so that it decides no contest."""
    moving = has(summary, "handovers") and summary["handovers"].any()
    return ["bler"] * has(summary, "bler") + ["handovers", "ping_pongs"] * bool(moving)


def leading(manifest: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """The columns of the closing table, and of the report's first."""
    metric = objective(manifest, summary)
    if metric in PACKET_METRICS:
        files = ["file_throughput_mbps"] * has(summary, "file_throughput_mbps")
        rate = "goodput_mbps" if has(summary, "goodput_mbps") else "sum_rate_mbps"
        # Full buffers beside the queues send no packets, and so show in the sum rate alone.
        has_full = any(c["kind"] == "full_buffer" for c in manifest["scenario"]["traffic"])
        columns = [metric, *_DELAY, *files, *conditions(summary), rate]
        if summary["delivered_percent"].isna().any():  # Some point has no packets.
            columns, has_full = [*columns, aim_of_weights(manifest, summary)], True
        return list(dict.fromkeys(columns + ["sum_rate_mbps"] * has_full))
    rest = FAIRNESS if metric == "pf_utility" else [metric, "sum_rate_mbps", "mean_load"]
    return list(dict.fromkeys([*conditions(summary), *rest]))


def headline(manifest: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """The columns of `Results.overview`."""
    first = leading(manifest, summary)
    always = (*first, *FAIRNESS, "dropped_percent", "queued_percent")
    ordered = dict.fromkeys([*first, *FAIRNESS, *_REST])
    of_backhaul = [metric for metric in _BACKHAUL if has(summary, metric) and summary[metric].any()]
    return [metric for metric in ordered if metric in always or has(summary, metric)] + of_backhaul
