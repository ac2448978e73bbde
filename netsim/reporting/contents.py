"""Which tables and figures a run's report has."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from .. import plots
from ..errors import counted
from ..results.labels import title
from ..results.results import Results


class TableEntry(NamedTuple):
    name: str
    heading: str
    caption: str
    frame: pd.DataFrame


class FigureEntry(NamedTuple):
    name: str
    caption: str
    draw: Callable[..., Any]
    """Takes the results, `point` and `ax`."""


def _has(results: Results, column: str) -> bool:
    return column in results.summary and bool(results.summary[column].notna().any())


def _main_metric(results: Results) -> str:
    """What the run's weights aim at."""
    kind = results.manifest["scenario"]["weights"]["kind"]
    by_kind = {"proportional_fair": "pf_utility", "random": "weighted_sum_rate"}
    return by_kind.get(kind, "sum_rate_mbps")


def tables(results: Results, baseline: str) -> Iterator[TableEntry]:
    metric, overview = _main_metric(results), results.overview()
    keys = [*results.points, "scheduler"]
    queueing = [
        name for name in overview if name.endswith(("_ms", "_percent")) and name not in keys
    ]
    queueing += ["file_throughput_mbps"] * ("file_throughput_mbps" in overview)
    yield TableEntry("overview", "Overview", "Means over drops.", overview.drop(columns=queueing))
    if queueing:
        caption = "Delays are of delivered packets: read them beside what is dropped or queued."
        yield TableEntry("delay", "Delay and loss", caption, overview[keys + queueing])
    if len(results.schedulers) > 1:
        for compared in [metric, *["mean_delay_ms"] * _has(results, "mean_delay_ms")]:
            caption = f"Each scheduler minus {baseline} on the same drops."
            yield TableEntry(
                f"paired_{compared}",
                f"Paired differences: {title(compared)}",
                caption,
                results.paired(compared, baseline),
            )
    best = results.best_count(metric)[["point", "scheduler", "best_percent"]]
    caption = "The mean over drops, and how often each scheduler is the best; all that tie count."
    yield TableEntry(metric, title(metric), caption, results.mean(metric).merge(best))
    percentiles = results.percentiles((5, 25, 50, 75, 95))
    yield TableEntry(
        "percentiles",
        "User throughput (Mbps)",
        "Percentiles over the users of all drops.",
        percentiles,
    )
    users = results.comparable("users")
    if users["traffic_class"].nunique() > 1:
        wanted = (
            "throughput_mbps",
            "active_throughput_mbps",
            "mean_delay_ms",
            "p95_delay_ms",
            "queued_packets",
        )
        means = users.groupby(["point", "scheduler", "traffic_class"], sort=False)[
            [c for c in wanted if c in users]
        ].mean()
        yield TableEntry(
            "classes",
            "Traffic classes",
            "Means over each class's users.",
            results.points.merge(means.reset_index()),
        )


def figures(results: Results, point: int, baseline: str) -> Iterator[FigureEntry]:
    metric, facts = _main_metric(results), results.manifest["points"][point]
    for number, key in enumerate(results.manifest["sweep"]):
        for shown in [metric, *["p95_delay_ms"] * _has(results, "p95_delay_ms")]:
            draw = partial(plots.sweep, metric=shown, key=key)
            yield FigureEntry(
                f"sweep_{number}_{shown}",
                f"{title(shown)} against {key}, with 95% intervals.",
                draw,
            )
        if len(results.schedulers) > 1:
            draw = partial(plots.sweep, metric=metric, key=key, baseline=baseline)
            yield FigureEntry(
                f"sweep_{number}_paired",
                f"Paired difference from {baseline}, with 95% intervals.",
                draw,
            )
    yield FigureEntry("rate_cdf", "Throughput of all users.", plots.rate_cdf)
    if facts["log_every_slots"] == 1 and facts["slots"] - results.warmup_slots > 1:
        yield FigureEntry(
            "utility_over_time",
            "PF utility of the slots so far, with 95% intervals.",
            plots.over_time,
        )
    if facts["log_every_slots"]:
        which = (
            "all transmissions"
            if facts["log_every_slots"] == 1
            else f"the transmissions of one slot in {facts['log_every_slots']:,}"
        )
        yield FigureEntry("sinr_cdf", f"SINR of {which}.", plots.sinr_cdf)
        yield FigureEntry("power_cdf", f"Power of {which}.", plots.power_cdf)
    if _has(results, "p95_delay_ms"):
        draw = partial(plots.cdf, column="p95_delay_ms", table="users")
        yield FigureEntry(
            "delay_cdf", "Each user's 95th-percentile delay, of delivered packets.", draw
        )
    if _has(results, "file_throughput_mbps"):
        draw = partial(plots.cdf, column="file_throughput_mbps", table="users")
        yield FigureEntry(
            "file_throughput_cdf", "Each user's mean throughput per delivered file.", draw
        )
    if "queues" in results.manifest["features"]:
        draw = partial(plots.cdf, column="load", table="cells")
        yield FigureEntry("load_cdf", "The share of slots and subbands that each cell used.", draw)
    if results.cells.loc[results.cells["point"] == point, "x_m"].notna().any():
        caption = f"Sites (triangles) and users of one drop, in {counted(facts['cells'], 'cell')}."
        yield FigureEntry("map", caption, partial(plots.network_map, scheduler=baseline))


def notes(results: Results) -> Iterator[str]:
    if not results.complete:
        yield "This run is unfinished. Only drops that all schedulers have finished are shown."
    if results.warmup_slots:
        yield (
            f"The first {counted(results.warmup_slots, 'slot')} of each drop are left out, and "
            "with them the figures that only the whole run has: queues, block errors and handovers."
        )
    if any(point["log_every_slots"] != 1 for point in results.manifest["points"]):
        yield "The slot log is thinned or off, so there is no course over time. Tables are exact."
    yield from results.manifest["warnings"]
