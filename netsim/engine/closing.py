"""The rows that a finished drop adds to its closing tables. NaN is written as null."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..metrics import throughput_metrics
from ..traffic import queues
from ..traffic.delays import percentile
from ..units import NS_PER_MS
from .logs import Columns, Logs
from .processes import active_slots
from .simulation import Simulation

Row = dict[str, Any]
# Combines a `[user, ...]` array into one with a row for each group of users.
Pool = Callable[[np.ufunc, Array], Array]
_COUNTS = {
    "arrived_bits": queues.ARRIVED_BITS,
    "served_bits": queues.SERVED_BITS,
    "dropped_bits": queues.DROPPED_BITS,
    "queued_bits": queues.QUEUED_BITS,
    "arrived_packets": queues.ARRIVED_PACKETS,
    "dropped_packets": queues.DROPPED_PACKETS,
    "queued_packets": queues.QUEUED_PACKETS,
}


def _ratio(part: Any, whole: Any) -> Array:
    return np.divide(part, whole, out=np.full(np.shape(whole), np.nan), where=whole > 0)


def _queue_columns(world: Simulation, pool: Pool) -> Columns:
    """The figures of queues, for the groups of users that `pool` forms."""
    assert world.buffers
    q, d, scenario = world.buffers.queues, world.buffers.delays, world.drop.setting.scenario
    columns = {name: pool(np.add, q.counts[:, column]) for name, column in _COUNTS.items()}
    columns["delivered_packets"] = pool(np.add, d.packets)
    slot_ms = scenario.slot_ms
    columns["mean_delay_ms"] = _ratio(pool(np.add, d.total), pool(np.add, d.packets)) * slot_ms
    delays = pool(np.add, d.histogram), pool(np.minimum, d.shortest), pool(np.maximum, d.longest)
    for percent in 50, 95, 99:
        columns[f"p{percent}_delay_ms"] = percentile(*delays, percent) * slot_ms
    age_ms = np.maximum(world.index * q.slot_ns - q.head_ns, 0) / NS_PER_MS
    age_ms = np.where(q.counts[:, queues.QUEUED_PACKETS] > 0, age_ms, 0.0)
    columns["oldest_queued_ms"] = pool(np.maximum, age_ms)
    # As in TR 36.889, an unfinished file counts with what has been sent of it since it arrived.
    # Those behind it, and dropped ones, count as 0.
    unfinished = np.nan_to_num(_ratio(queues.head_served_bits(q), age_ms))
    total_mbps = (d.total_bits_per_slot / slot_ms + unfinished) / 1e3
    sends_files = np.array([traffic.kind == "ftp" for traffic in scenario.traffic])[world.member_of]
    files = q.counts[:, queues.ARRIVED_PACKETS]
    columns["file_throughput_mbps"] = _ratio(
        pool(np.add, total_mbps * sends_files), pool(np.add, files * sends_files)
    )
    return columns


def _add_queues(world: Simulation, users: Columns, summary: Row, logs: Logs) -> None:
    present, sizes = np.unique(world.member_of, return_counts=True)

    def by_class(combine: np.ufunc, values: Array) -> Array:
        return np.array([combine.reduce(values[world.member_of == c]) for c in present])

    users |= _queue_columns(world, lambda combine, values: values.copy())
    whole = _queue_columns(world, lambda combine, values: combine.reduce(values)[None])
    summary |= {name: values[0] for name, values in whole.items()}
    names = [world.drop.setting.scenario.traffic[c].name for c in present]
    classes = {"traffic_class": np.array(names, dtype=object), "user_count": sizes}
    logs.add("classes", world.accounts.drop, classes | _queue_columns(world, by_class))


def _add_activity(world: Simulation, users: Columns) -> None:
    scenario = world.drop.setting.scenario
    names = np.array([traffic.name for traffic in scenario.traffic], dtype=object)
    users["traffic_class"] = names[world.member_of]
    start, stop = np.minimum(active_slots(scenario), world.index)[:, world.member_of]
    backlog = np.where(start < stop, [start, stop - 1], -1)
    if world.buffers:
        counts = world.buffers.queues.counts
        finite = np.array([traffic.kind != "full_buffer" for traffic in scenario.traffic])
        marks = counts[:, [queues.FIRST_BACKLOG_SLOT, queues.LAST_BACKLOG_SLOT]].T
        backlog = np.where(finite[world.member_of], marks, backlog)
        # Bits served after the arrivals have stopped need their time too.
        waiting = counts[:, queues.QUEUED_BITS] > 0
        stop = np.where(waiting, world.index, np.maximum(stop, world.accounts.last_slot + 1))
    users["first_backlog_slot"], users["last_backlog_slot"] = np.where(backlog < 0, np.nan, backlog)
    users["active_s"] = (stop - start) * scenario.slot_ms / 1e3
    users["active_throughput_mbps"] = _ratio(world.accounts.served_bits / 1e6, users["active_s"])


def close_drop(world: Simulation, logs: Logs) -> None:
    setting, accounts, slots = world.drop.setting, world.accounts, world.index
    duration_s = slots * setting.scenario.slot_ms / 1e3
    users: Columns = {
        "user": np.arange(setting.users),
        "cell": world.scene.serving_cell,
        "throughput_mbps": accounts.served_bits / (duration_s * 1e6),
        "duration_s": np.full(setting.users, duration_s),
        "scheduled_slots": accounts.scheduled_slots,
        "energy_j": accounts.power_w * (setting.scenario.slot_ms / 1e3),
    }
    _add_activity(world, users)
    cells: Columns = {
        "cell": np.arange(setting.cells),
        "user_count": np.bincount(world.scene.serving_cell, minlength=setting.cells),
        "throughput_mbps": accounts.cell_bits / (duration_s * 1e6),
        "load": accounts.transmissions / (slots * world.scene.subbands),
    }
    summary: Row = throughput_metrics(users["throughput_mbps"], users["first_backlog_slot"] >= 0)
    summary["energy_j"] = users["energy_j"].sum()
    summary["weighted_sum_rate"] = accounts.weighted_mbps[0] / slots
    summary["mean_load"] = cells["load"].sum() / setting.cells
    summary["duration_s"] = duration_s
    if geometry := setting.network.geometry:
        xy = world.movement.walk.xy if world.movement else world.drop.xy
        assert xy is not None
        users["x_m"], users["y_m"] = xy.T
        cells["x_m"], cells["y_m"] = geometry.site_xy[geometry.site].T
        cells["azimuth_deg"] = geometry.azimuth_deg
    if world.buffers:
        _add_queues(world, users, summary, logs)
    if link := world.link:
        users["bler"] = _ratio(link.first_errors, link.first_attempts)
        summary["bler"] = _ratio(link.first_errors.sum(), link.first_attempts.sum())
    if attachment := world.attachment:
        for name in "handovers", "ping_pongs":
            users[name] = getattr(attachment, name)
            summary[name] = users[name].sum()
    logs.add("users", accounts.drop, users)
    logs.add("cells", accounts.drop, cells)
    logs.add("summary", accounts.drop, {name: np.array([value]) for name, value in summary.items()})
