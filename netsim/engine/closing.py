"""A drop's rows of `users`, `cells`, `summary` and `classes`. NaN is written as null."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Ints
from ..contract.network_state import NetworkState
from ..metrics import Columns, Pool, ratio, throughput_metrics
from .drop import Drop
from .totals import Totals


def _by_class(drop: Drop, network: NetworkState, figures: Callable[[Pool], Columns]) -> Columns:
    present, first, sizes = np.unique(drop.member_of, return_index=True, return_counts=True)

    def pool(combine: np.ufunc, values: Array) -> Array:
        return np.array([combine.reduce(values[drop.member_of == c]) for c in present])

    names = network.traffic_class[first].astype(object)
    return {"traffic_class": names, "user_count": sizes} | figures(pool)


def closing_tables(
    drop: Drop,
    slots: float,
    network: NetworkState,
    totals: Totals,
    activity: tuple[Ints, Ints],
    figures: Callable[[Pool], Columns],
) -> dict[str, Columns]:
    """After `slots`. `figures` gives those of queues, links and handovers for groups of users."""
    scenario, geometry = drop.deployment.scenario, drop.deployment.layout.geometry
    (cell_count, user_count), backlog = network.mean_gain.shape, activity[0]
    duration_s, active_s = slots * scenario.slot_ms / 1e3, activity[1] * scenario.slot_ms / 1e3
    per_us, per_slot = duration_s * 1e6 or np.inf, slots or np.inf
    users: Columns = {
        "user": np.arange(user_count),
        "cell": network.serving_cell,
        "throughput_mbps": totals.users["served_bits"] / per_us,
        "duration_s": np.full(user_count, duration_s),
        "scheduled_slots": totals.users["scheduled_slots"].copy(),
        "traffic_class": network.traffic_class.astype(object),
        "active_s": active_s,
        "active_throughput_mbps": ratio(totals.users["served_bits"] / 1e6, active_s),
        "energy_j": totals.users["power_w"] * (scenario.slot_ms / 1e3),
    }
    users["first_backlog_slot"], users["last_backlog_slot"] = np.where(backlog < 0, np.nan, backlog)
    cells: Columns = {
        "cell": np.arange(cell_count),
        "user_count": np.bincount(network.serving_cell, minlength=cell_count),
        "throughput_mbps": totals.cells["served_bits"] / per_us,
        "load": totals.cells["transmissions"] / (per_slot * network.subbands),
    }
    if drop.propagation and scenario.users.indoor_share:
        users["indoor"], users["height_m"] = drop.propagation.housing[:2]
    if geometry and network.user_xy_m is not None and network.cell_xy_m is not None:
        users["x_m"], users["y_m"] = network.user_xy_m.T
        cells["x_m"], cells["y_m"] = network.cell_xy_m.T
        cells["azimuth_deg"] = geometry.azimuth_deg
    row = throughput_metrics(users["throughput_mbps"], backlog[0] >= 0) | {
        "weighted_sum_rate": totals.weighted_mbps[0] / per_slot,
        "mean_load": cells["load"].sum() / cell_count,
        "duration_s": duration_s,
        "energy_j": users["energy_j"].sum(),
    }
    summary = {name: np.array([value]) for name, value in row.items()}
    tables = {
        "users": users | figures(lambda combine, values: values.copy()),
        "cells": cells,
        "summary": summary | figures(lambda combine, values: combine.reduce(values)[None]),
    }
    return tables | ({"classes": _by_class(drop, network, figures)} if scenario.has_queues else {})
