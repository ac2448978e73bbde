"""The `problems` table: slots and their allocations, with each array flattened into a list."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from ..contract.allocation import Allocation
from ..contract.link import McsTable
from ..contract.link_curve import curve_of, table_along
from ..contract.slot import Slot
from ..contract.stored import NUMBERS, OF_THE_TIMING, WORDS, slot_parts
from ..tools.arrays import Array
from ..tools.errors import InputError

_STATE = ("weight", "average_rate_mbps", "backlog_bits", "head_of_line_delay_ms")
_BY_USER = (*_STATE, "serving_cell", "max_power_w", "traffic_class")
_POSITIONS = ("user_xy_m", "cell_xy_m")
_DECISION = ("user", "power_w")
_MCS_TABLE = ("index", "efficiency", "threshold_db")
_MCS_STATE = ("offset_db", "retransmission_bits", "retransmission_sinr")


def _lists(arrays: list[Any]) -> Any:
    offsets = np.cumsum([0, *(array.size for array in arrays)], dtype=np.int32)
    return pa.ListArray.from_arrays(offsets, np.concatenate([array.ravel() for array in arrays]))


@lru_cache(maxsize=1)
def _edges(graph: Any) -> Array:
    return np.array(graph.edges, np.int64)


def columns(problems: list[tuple[Slot, Allocation]]) -> dict[str, Any]:
    slots, allocations = zip(*problems, strict=True)
    found = {
        name: np.array([getattr(slot, name) for slot in slots])
        for name in NUMBERS + WORDS + OF_THE_TIMING
    }
    found["slot"] = found.pop("index")
    placed = _POSITIONS if slots[0].user_xy_m is not None else ()
    for name in "gain", "mean_gain", "deadline_ms", "interference_w", *_BY_USER, *placed:
        found[name] = _lists([getattr(slot, name) for slot in slots])
    for name in _DECISION:
        found[name] = _lists([getattr(allocation, name) for allocation in allocations])
    if allocations[0].beam is not None:  # Complex numbers are stored as pairs.
        found["channel"] = _lists([slot.channel.view(float) for slot in slots])
        found["beam"] = _lists([np.ascontiguousarray(a.beam).view(float) for a in allocations])
    if slots[0].has_estimation_error:
        found["estimation_error"] = _lists([slot.estimation_error for slot in slots])
        found["data_share"] = np.array([slot.data_share for slot in slots])
    links = [slot.link for slot in slots]
    found["link_curve"] = _lists([np.array(curve_of(links[0].table))] * len(slots))
    if table := links[0].table:
        for name in _MCS_TABLE:
            found[f"mcs_{name}"] = _lists([getattr(table, name)] * len(slots))
        if any(allocation.mcs is not None for allocation in allocations):
            found["mcs"] = _lists(
                [np.full(len(a.user), -1) if a.mcs is None else a.mcs for a in allocations]
            )
        found["min_sinr"] = np.full(len(slots), table.min_sinr)
        found["retransmission_bits"] = _lists([slot.retransmission_bits for slot in slots])
        for name in "offset_db", "retransmission_sinr":
            found[name] = _lists([getattr(link, name) for link in links])
    return found | {"edges": _lists([_edges(slot.graph) for slot in slots])}


def _has(rows: Any, column: str) -> bool:
    return column in rows.column_names and not rows[column].null_count


def _mcs_table(rows: Any) -> McsTable | None:
    """That of one file's rows. Release 0.2 stored a curve in its place."""
    curve = rows["link_curve"][0].as_py()
    if not _has(rows, "min_sinr"):
        return table_along(curve)
    index, efficiency, threshold_db = (np.array(rows[f"mcs_{n}"][0].as_py()) for n in _MCS_TABLE)
    return McsTable(index, efficiency, threshold_db, rows["min_sinr"][0].as_py(), 1 - curve[1])


def _stacked(rows: Any) -> dict[str, Array]:
    """One file's rows, which are all of one sweep point."""

    def flat(name: str, *shape: int) -> Array:
        values = rows[name].combine_chunks().flatten().to_numpy(zero_copy_only=False)
        return values.reshape(len(rows), *shape)

    found = {name: rows["slot" if name == "index" else name].to_numpy() for name in NUMBERS}
    found |= {name: flat(name, -1) for name in (*_BY_USER, *_DECISION)}
    found["traffic_class"] = found["traffic_class"].astype(str)
    users = found["weight"].shape[1]
    found |= {name: flat(name, -1, users) for name in ("gain", "mean_gain")}
    found |= {name: rows[name].to_numpy().astype(str) for name in WORDS}
    found |= {name: flat(name, -1) for name in ("deadline_ms", *_MCS_STATE) if _has(rows, name)}
    found |= {name: flat(name, -1) for name in ("mcs", "interference_w") if _has(rows, name)}
    if _has(rows, "age_slots"):
        found["age_slots"] = rows["age_slots"].to_numpy()
        found["tdd_pattern"] = rows["tdd_pattern"].to_numpy().astype(str)
    if _has(rows, "estimation_error"):
        found["estimation_error"] = flat("estimation_error", -1, users)
        found["data_share"] = rows["data_share"].to_numpy()
    if _has(rows, "channel"):
        cells = found["gain"].shape[1]
        found |= {name: flat(name, cells, -1) for name in (*_DECISION, "mcs") if name in found}
        streams = found["user"].shape[2]
        found["channel"] = flat("channel", cells, users, streams, -1).view(complex)
        found["beam"] = flat("beam", cells, streams, -1).view(complex)
    return found | {name: flat(name, -1, 2) for name in _POSITIONS if not rows[name].null_count}


def dataset(batches: Iterable[Any]) -> dict[str, Array]:
    parts = defaultdict(list)
    for rows in batches:
        stacked = _stacked(rows)
        for name, array in ({"mcs": np.full_like(stacked["user"], -1)} | stacked).items():
            parts[name].append(array)
    if not any((mcs >= 0).any() for mcs in parts.get("mcs", ())):
        parts.pop("mcs", None)  # The scheduler left every choice to link adaptation.
    try:
        most = max(map(len, parts.values()), default=0)
        for name in _MCS_STATE:  # Points on Shannon links have none.
            if len(parts.get(name, ())) < most:
                parts.pop(name, None)
        if len(set(map(len, parts.values()))) > 1:
            raise ValueError
        return {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    except ValueError:
        raise InputError("The sweep's points differ in size. Choose one with point=.") from None


@lru_cache(maxsize=1)
def _graph(cells: int, edges: tuple[int, ...]) -> Any:
    import networkx as nx

    graph = nx.empty_graph(cells)
    graph.add_edges_from(zip(edges[::2], edges[1::2], strict=True))
    return nx.freeze(graph)


def pairs(batches: Iterable[Any]) -> Iterator[tuple[Slot, Allocation]]:
    for rows in batches:
        stacked, mcs_table = _stacked(rows), _mcs_table(rows)
        for n, edges in enumerate(rows["edges"].to_pylist()):
            row = {
                name: array[n].copy() if array.ndim > 1 else array[n].item()
                for name, array in stacked.items()
            }
            shared = {"graph": _graph(len(row["gain"]), tuple(edges)), "mcs_table": mcs_table}
            slot = Slot(**slot_parts(row | shared))
            yield slot, Allocation(row["user"], row["power_w"], row.get("beam"), row.get("mcs"))
