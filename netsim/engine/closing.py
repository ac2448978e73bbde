"""The rows that a finished drop adds to `users`, `cells` and `summary`. NaN is written as null."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..metrics import throughput_metrics
from ..traffic import queues
from ..traffic.delays import percentile
from ..units import NS_PER_MS
from .logs import Columns, Logs
from .processes import active_slots
from .simulation import Simulation

Row = dict[str, Any]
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


def _add_queues(world: Simulation, users: Columns, summary: Row) -> None:
    assert world.buffers
    q, d, scenario = world.buffers.queues, world.buffers.delays, world.drop.setting.scenario
    counts = {name: q.counts[:, column].copy() for name, column in _COUNTS.items()}
    counts["delivered_packets"] = d.packets.copy()
    users |= counts
    summary |= {name: values.sum() for name, values in counts.items()}
    finite = np.array([traffic.kind != "full_buffer" for traffic in scenario.traffic])[
        world.member_of
    ]
    if (finite & (counts["arrived_bits"] == 0)).any():
        warn(
            "some users had nothing to send; they count as starved, and each costs 27.6 PF utility."
        )
    slot_ms = scenario.slot_ms
    users["mean_delay_ms"] = _ratio(d.total, d.packets) * slot_ms
    summary["mean_delay_ms"] = _ratio(d.total.sum(), d.packets.sum()) * slot_ms
    pooled = d.histogram.sum(axis=0)[None], d.shortest.min(), d.longest.max()
    for percent in 50, 95, 99:
        users[f"p{percent}_delay_ms"] = (
            percentile(d.histogram, d.shortest, d.longest, percent) * slot_ms
        )
        summary[f"p{percent}_delay_ms"] = percentile(*pooled, percent)[0] * slot_ms
    age_ms = np.maximum(world.index * q.slot_ns - q.head_ns, 0) / NS_PER_MS
    users["oldest_queued_ms"] = np.where(counts["queued_packets"] > 0, age_ms, 0.0)
    summary["oldest_queued_ms"] = users["oldest_queued_ms"].max()
    sends_files = np.array([traffic.kind == "ftp" for traffic in scenario.traffic])[world.member_of]
    files, total_mbps = (
        d.packets * sends_files,
        d.total_bits_per_slot * sends_files / (slot_ms * 1e3),
    )
    users["file_throughput_mbps"] = _ratio(total_mbps, files)
    summary["file_throughput_mbps"] = _ratio(total_mbps.sum(), files.sum())


def _add_classes(world: Simulation, users: Columns) -> None:
    scenario = world.drop.setting.scenario
    start, stop = np.minimum(active_slots(scenario), world.index)
    users["traffic_class"] = np.array([t.name for t in scenario.traffic], dtype=object)[
        world.member_of
    ]
    start, stop = start[world.member_of], stop[world.member_of]
    if world.buffers:  # Bits served after the arrivals have stopped need their time too.
        waiting = world.buffers.queues.counts[:, queues.QUEUED_BITS] > 0
        stop = np.where(waiting, world.index, np.maximum(stop, world.accounts.last_slot + 1))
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
    }
    cells: Columns = {
        "cell": np.arange(setting.cells),
        "user_count": np.bincount(world.scene.serving_cell, minlength=setting.cells),
        "throughput_mbps": accounts.cell_bits / (duration_s * 1e6),
        "load": accounts.transmissions / (slots * world.scene.subbands),
    }
    summary: Row = throughput_metrics(users["throughput_mbps"])
    summary["weighted_sum_rate"] = accounts.weighted_mbps[0] / slots
    summary["mean_load"] = cells["load"].sum() / setting.cells
    summary["duration_s"] = duration_s
    if geometry := setting.network.geometry:
        xy = world.movement.walk.xy if world.movement else world.drop.xy
        assert xy is not None
        users["x_m"], users["y_m"] = xy.T
        cells["x_m"], cells["y_m"] = geometry.site_xy[geometry.site].T
        cells["azimuth_deg"] = geometry.azimuth_deg
    _add_classes(world, users)
    if world.buffers:
        _add_queues(world, users, summary)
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
