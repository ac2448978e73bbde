"""Figures of a run. Each function draws on `ax`, or on a new figure, and returns the axes.

`point` is the index of a sweep point. Only drops that all schedulers finished are shown.
"""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from .arrays import Array
from .errors import InputError, suggest
from .network.geometry import compass
from .results.labels import title
from .results.results import Results
from .results.statistics import describe
from .results.style import literal, styles, theme

__all__ = [
    "cdf",
    "colours",
    "network_map",
    "over_time",
    "power_cdf",
    "rate_cdf",
    "sinr_cdf",
    "sweep",
]

_CURVE_POINTS = 2000


def colours(results: Results) -> dict[str, str]:
    """Each scheduler's colour, as seaborn's `palette` takes it."""
    return {label: style["color"] for label, style in styles(results.schedulers).items()}


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(5.6, 3.8), layout="constrained")[1]


def _finish(ax: Axes, lines: dict[str, Any], xlabel: str, ylabel: str) -> Axes:
    if lines:
        # Given outright, since Matplotlib would pass over a label that starts with "_".
        legend = ax.legend(list(lines.values()), ["-"] * len(lines))
        for text, label in zip(legend.get_texts(), lines, strict=True):
            text.set_text(literal(label))
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    sns.despine(ax=ax)
    return ax


def _at_point(results: Results, table: str, point: int) -> pd.DataFrame:
    rows = results.comparable(table)
    rows = rows[rows["point"] == point]
    if rows.empty:
        raise InputError(f"{results.folder} has no finished drop at point {point}. Choose another.")
    return rows


def _steps(
    results: Results, curves: dict[str, tuple[Array, Array]], xlabel: str, ax: Axes | None
) -> Axes:
    with theme():
        ax, look, lines = _axes(ax), styles(results.schedulers), {}
        for label, (x, share) in curves.items():
            style = look[label] | {"marker": None, "drawstyle": "steps-post"}
            sns.lineplot(x=x, y=share, estimator=None, sort=False, ax=ax, **style)
            lines[label] = ax.lines[-1]
        ax.set_ylim(0, 1.01)
        return _finish(ax, lines, xlabel, "Cumulative share")


def cdf(
    results: Results,
    column: str,
    *,
    table: str | pd.DataFrame = "summary",
    point: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """A column's distribution, from `summary`, `users`, `cells` or a frame like `per_slot()`."""
    rows = (
        _at_point(results, table, point)
        if isinstance(table, str)
        else table[table["point"] == point]
    )
    if rows.empty:
        raise InputError(f"The table has no rows at point {point}. Choose another.")
    if column not in rows:
        raise InputError(f'There is no column "{column}". {suggest(column, rows)}')
    curves = {}
    for label, group in rows.dropna(subset=column).groupby("scheduler", sort=False):
        values = np.sort(group[column].to_numpy(float))
        ranks = np.unique(np.linspace(0, len(values) - 1, _CURVE_POINTS).astype(int))
        curves[label] = np.r_[values[0], values[ranks]], np.r_[0, (ranks + 1) / len(values)]
    return _steps(results, curves, title(column), ax)


def rate_cdf(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Users' throughputs, on a logarithmic axis; starved users lift the left end of a curve."""
    ax = cdf(results, "throughput_mbps", table="users", point=point, ax=ax)
    rates = _at_point(results, "users", point)["throughput_mbps"]
    if (top := rates.max()) > 0:
        with theme():
            ax.set_xscale("log")
            ax.set_xlim(max(rates.quantile(0.005), top * 1e-5) / 1.5, top * 1.5)
    ax.set_xlabel("User throughput (Mbps)")
    return ax


def _transmission_cdf(
    results: Results, column: str, xlabel: str, span_db: float, point: int, ax: Axes | None
) -> Axes:
    counts = results.histogram(column, point=point)
    counts = counts.loc[:, counts.sum() > 0]
    shares = counts.cumsum() / counts.sum()
    ax = _steps(
        results,
        {label: (shares.index.to_numpy(), shares[label].to_numpy()) for label in shares},
        xlabel,
        ax,
    )
    if not shares.empty:
        high = shares.index[shares.min(axis=1) >= 0.999][0]
        low = shares.index[shares.max(axis=1) >= 0.001][0]
        ax.set_xlim(max(low, high - span_db) - 2, high + 2)
    return ax


def sinr_cdf(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """The SINR of all logged transmissions."""
    return _transmission_cdf(results, "sinr_db", "SINR (dB)", 90, point, ax)


def power_cdf(results: Results, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """The power of all logged transmissions."""
    return _transmission_cdf(results, "power_w", "Transmit power (dBm)", 60, point, ax)


def _with_intervals(
    results: Results, table: pd.DataFrame, x: str, ax: Axes, band: bool
) -> dict[str, Any]:
    lines = {}
    for label, style in styles(results.schedulers).items():
        rows = table[table["scheduler"] == label]
        if rows.empty:
            continue
        numeric = pd.api.types.is_numeric_dtype(rows[x]) and not pd.api.types.is_bool_dtype(rows[x])
        rows = rows.sort_values(x) if numeric else rows
        at = rows[x].to_numpy() if numeric else [literal(value) for value in rows[x]]
        look: dict[str, Any] = style | ({"marker": None} if band else {})
        (lines[label],) = ax.plot(at, rows["mean"].to_numpy(), **look)
        if band:
            ax.fill_between(
                at, rows["ci_low"], rows["ci_high"], color=style["color"], alpha=0.15, linewidth=0
            )
        else:
            half = (rows["ci_high"] - rows["mean"]).fillna(0).to_numpy()
            ax.errorbar(
                at,
                rows["mean"].to_numpy(),
                half,
                fmt="none",
                color=style["color"],
                capsize=2,
                elinewidth=1,
            )
    return lines


def over_time(
    results: Results, metric: str = "pf_utility", *, point: int = 0, ax: Axes | None = None
) -> Axes:
    """A throughput metric as the horizon grows: the mean over drops, and its 95% interval."""
    course = results.over_time(point=point)
    if metric not in course:
        raise InputError(f'"{metric}" has no course over time. {suggest(metric, course)}')
    with theme():
        ax = _axes(ax)
        lines = _with_intervals(
            results, describe(course, ["scheduler", "end_slot"], metric), "end_slot", ax, True
        )
        return _finish(ax, lines, "Slots", title(metric))


def sweep(
    results: Results,
    metric: str = "pf_utility",
    key: str | None = None,
    *,
    baseline: str | None = None,
    point: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """A metric's mean against a swept key (by default the first), with 95% intervals.

    With `baseline`, the paired difference from that scheduler. Other swept keys stay at their
    values of `point`.
    """
    keys = list(results.manifest["sweep"])
    if not keys:
        raise InputError(f"{results.folder} has no sweep. Add a [sweep] table to its scenario.")
    key = key or keys[0]
    if key not in keys:
        raise InputError(f'{results.folder} has no swept key "{key}". {suggest(key, keys)}')
    if point not in results.points.index:
        raise InputError(f"point must be from 0 to {len(results.points) - 1}, not {point!r}.")
    table = results.mean(metric) if baseline is None else results.paired(metric, baseline)
    points, others = results.points, [other for other in keys if other != key]
    line = points.loc[(points[others] == points.loc[point, others]).all(axis=1), ["point", key]]
    table = line.set_axis(["point", "x"], axis=1).merge(table, on="point")
    with theme():
        ax = _axes(ax)
        lines = _with_intervals(results, table, "x", ax, False)
        if baseline is not None:
            ax.axhline(0, color="0.4", linewidth=0.8)
        return _finish(
            ax, lines, key, title(metric) + ("" if baseline is None else f" minus {baseline}'s")
        )


def network_map(
    results: Results,
    scheduler: str | None = None,
    *,
    point: int = 0,
    drop: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Sites, sectors and users coloured by throughput, as a drop (by default the first) ends."""
    scheduler = results.schedulers[0] if scheduler is None else scheduler
    users, cells = _at_point(results, "users", point), _at_point(results, "cells", point)
    drop = int(users["drop"].min()) if drop is None else drop
    users, cells = (t[(t["scheduler"] == scheduler) & (t["drop"] == drop)] for t in (users, cells))
    if users.empty:
        raise InputError(f'{results.folder} has no drop {drop} of "{scheduler}" at point {point}.')
    if users["x_m"].isna().any():
        raise InputError(
            f"{results.folder} comes from a gain matrix, which has no positions to map."
        )
    site_km, user_km = (table[["x_m", "y_m"]].to_numpy() / 1e3 for table in (cells, users))
    rate = users["throughput_mbps"].to_numpy()
    top = max(rate.max(), 1e-6)
    scale = LogNorm(np.clip(np.quantile(rate, 0.02), top * 1e-4, top / 2), top)
    size = float(np.clip(4000 / len(users), 1, 30))
    with theme():
        ax = _axes(ax)
        dots = ax.scatter(
            user_km[:, 0],
            user_km[:, 1],
            c=rate.clip(scale.vmin),
            s=size,
            norm=scale,
            cmap="viridis",
            linewidths=0,
            rasterized=size < 2,
        )
        ax.scatter(
            site_km[:, 0],
            site_km[:, 1],
            marker="^",
            s=float(np.clip(3000 / len(np.unique(site_km, axis=0)), 3, 60)),
            color="black",
            edgecolors="white",
            linewidths=size / 50,
            zorder=3,
        )
        extent_km = np.ptp(np.vstack([site_km, user_km]), axis=0).max()
        tips = site_km + compass(cells["azimuth_deg"].to_numpy()) * extent_km / 3 / np.sqrt(
            len(cells) + 20
        )
        if np.isfinite(tips).any():
            strokes = np.stack([site_km, tips, np.full_like(tips, np.nan)], axis=1).reshape(-1, 2)
            ax.plot(*strokes.T, color="black", linewidth=1)
        ax.figure.colorbar(dots, ax=ax, label="Throughput (Mbps)", extend="min")
        ax.set_aspect("equal", adjustable="datalim")
        ax.ticklabel_format(useOffset=False)
        ax.set_title(literal(f"{scheduler}, drop {drop}"))
        return _finish(ax, {}, "East (km)", "North (km)")
