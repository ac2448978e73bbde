"""The best setting of each scheduler whose options are swept."""

from collections.abc import Iterator

import pandas as pd

from ..scenario.document import split_key
from . import focus
from .leads import as_gap, interval, lead_from, number
from .own_weights import WEIGHTED_SUM, without_note_on_weights
from .points import ignore_the_past, weights_at
from .results import Results
from .swept import shown_points

_MOST_CONTESTS_SHOWN = 4


def _contests(results: Results) -> Iterator[tuple[str, list[str], list[str], list[int]]]:
    """Yield a scheduler, its swept keys, the scenario's, and points that differ in the first."""
    parts = {key: split_key(key) for key in results.manifest["sweep"]}
    owner = {key: p[1] for key, p in parts.items() if p[0] == "scheduler" and len(p) > 1}
    others, shown = [key for key in parts if key not in owner], shown_points(results.points)
    for label in results.schedulers:
        if own := [key for key in owner if owner[key] == label]:
            # Another scheduler's options change nothing for this one.
            distinct = shown.drop_duplicates([*own, *others])
            for _, rows in distinct.groupby(others, sort=False) if others else [((), distinct)]:
                yield label, own, others, list(rows.index)


def _deciding_metric(results: Results, runs: pd.DataFrame) -> str:
    """Let settings compete as schedulers do, so that none wins by leaving packets out."""
    first = runs["point"].min()
    rivals = runs.assign(scheduler=runs["point"], point=first)
    return focus.deciding_metrics(results.manifest, rivals)[first]


def _best(
    results: Results, metric: str | None, label: str, own: list[str], points: list[int]
) -> str:
    """Describe the best of these points, or return "" if they cannot be ranked."""
    runs = results.comparable().query("scheduler == @label and point in @points")
    if runs.empty:
        return ""
    metric = metric or _deciding_metric(results, runs)
    if metric == WEIGHTED_SUM and not ignore_the_past(weights_at(results.manifest, points[0])):
        return ""
    lower, shown = results._lower(metric), shown_points(results.points)
    means = results.mean(metric).query("scheduler == @label and point in @points")
    ranked = means.dropna(subset="mean").sort_values("mean", ascending=lower, kind="stable")
    if len(ranked) < 2:
        return ""
    best, second = ranked["point"].iloc[:2]
    pairs = results.paired(metric, baseline_point=second).set_index(["point", "scheduler"])
    if (best, label) not in pairs.index:
        return ""
    winner, rival = (
        ", ".join(f"{split_key(key)[-1]} = {shown.loc[point, key]}" for key in own)
        for point in (best, second)
    )
    lead = lead_from(pairs.loc[best, label], lower, best, winner, ranked["mean"].iloc[0], rival)
    name, what = results._names.of(label), results._names.in_text(metric)
    if lead.tied:
        return f"the best settings of {name}, {winner} and {rival}, tie in {what}."
    return (
        f"the best setting of {name} is {winner}. Its {what}, {number(lead.mean, metric)}, is "
        f"{as_gap(number(lead.gap), metric)} {'below' if lower else 'above'} that of the next "
        f"best, {rival}; {interval(lead)}."
    )


def best_settings(results: Results, metric: str | None) -> str:
    """Name them for each combination of the other swept keys, by `metric` or by what decides."""
    sentences: list[str] = []
    shown, counts = shown_points(results.points), dict.fromkeys(results.schedulers, 0)
    for label, own, others, points in _contests(results):
        counts[label] += 1
        if counts[label] > _MOST_CONTESTS_SHOWN:
            continue
        with without_note_on_weights():
            text = _best(results, metric, label, own, points)
        where = ", ".join(f"{key} = {shown.loc[points[0], key]}" for key in others)
        if text:
            sentences.append(f"At {where}, {text}" if where else text[0].upper() + text[1:])
    if not sentences:
        return ""
    if max(counts.values()) > _MOST_CONTESTS_SHOWN:
        sentences.append("For the other points, use Results.paired with baseline_point.")
    sentences.append(
        "A setting that is chosen on these same drops looks better than it is; netsim tune "
        "chooses on other drops."
    )
    return " ".join(sentences)
