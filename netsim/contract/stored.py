"""A slot's parts from named values, as a file or the `problems` table holds them, and back."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..tools.errors import InputError
from .link import McsTable
from .link_curve import table_along
from .reports import ChannelState, LinkReport, QueueReport
from .standalone import (
    checked_amplitudes,
    checked_backlog,
    checked_index,
    checked_network,
    checked_numbers,
    checked_positive,
    real_numbers,
    with_error,
)

_REQUIRED = (
    "gain",
    "serving_cell",
    "max_power_w",
    "noise_w",
    "mean_gain",
    "bandwidth_mhz",
    "graph",
)
# An earlier release may not have stored these.
_OF_THE_NETWORK = (
    "slot_ms",
    "subbands",
    "drop",
    "power_limit",
    "receiver",
    "traffic_class",
    "user_xy_m",
    "cell_xy_m",
    "mcs_table",
    "tdd_pattern",
    "age_slots",
    "data_share",
)
# Schedulers pass these on to kernels, or work out the kernels' arrays from them.
_CHECK_OF = {
    "slot_ms": checked_positive,
    "data_share": checked_positive,
    "subbands": checked_index,
    "drop": checked_index,
    "age_slots": checked_index,
}
# The rows of `user_state` in a file of release 0.1 or 0.2.
_OLD_ROWS = ("weight", "average_rate_mbps", "backlog_bits", "head_of_line_delay_ms")
_ARRAYS = (
    *_OLD_ROWS,
    "gain",
    "mean_gain",
    "serving_cell",
    "max_power_w",
    "traffic_class",
    "user_xy_m",
    "cell_xy_m",
    "deadline_ms",
    "interference_w",
    "retransmission_bits",
)
NUMBERS = ("drop", "index", "subband", "subbands", "slot_ms", "bandwidth_mhz", "noise_w")
WORDS = ("power_limit", "receiver")
OF_THE_TIMING = ("tdd_pattern", "age_slots")


def slot_parts(values: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Slot`, from values that are named as its attributes. They are checked."""
    network, gain = checked_network(**{name: values[name] for name in _REQUIRED}, seed=0)
    cells, users = gain.shape

    def by_user(name: str, default: float = 0.0) -> Any:
        return real_numbers(name, values.get(name, default), (users,))

    amplitude = None
    if np.ndim(values.get("channel", 0)) == 4:
        amplitude = checked_amplitudes(values["channel"])
        if amplitude.shape[:2] != gain.shape:
            raise InputError(f"channel has shape {amplitude.shape}, but gain has {gain.shape}.")
    facts = {name: values[name] for name in _OF_THE_NETWORK if name in values}
    facts |= {name: check(name, facts[name]) for name, check in _CHECK_OF.items() if name in facts}
    backlog_bits = checked_backlog(values["backlog_bits"], users)
    return {
        "network": replace(network, **facts, deadline_ms=by_user("deadline_ms", np.inf)),
        "channel": with_error(ChannelState(gain, amplitude), values.get("estimation_error", 0)),
        "weight": checked_numbers("weight", values["weight"], (users,)),
        "average_rate_mbps": by_user("average_rate_mbps"),
        "queues": QueueReport(backlog_bits, by_user("head_of_line_delay_ms")),
        "link": LinkReport(*(by_user(field.name) for field in fields(LinkReport))),
        "interference_w": real_numbers("interference_w", values.get("interference_w", 0), (cells,)),
        "index": checked_index("index", values["index"]),
        "subband": checked_index("subband", values["subband"]),
    }


def write_slot(file: Any, slot: Any, rng_state: Any) -> None:
    import networkx as nx

    link, table = slot.link, slot.link.table
    facts = {name: getattr(slot, name) for name in NUMBERS + WORDS + OF_THE_TIMING} | {
        "mcs_table": table and {name: getattr(table, name) for name in table.__dataclass_fields__},
        "data_share": slot.data_share,
        "rng": rng_state,
        "graph": nx.node_link_data(slot.graph, edges="edges"),
    }
    arrays = {name: getattr(slot, name) for name in _ARRAYS} | {
        "channel": slot.channel if slot.has_antennas else None,
        "estimation_error": slot.estimation_error if slot.has_estimation_error else None,
        "offset_db": link.offset_db,
        "retransmission_sinr": link.retransmission_sinr,
    }
    np.savez(
        file,
        facts=json.dumps(facts, default=lambda number: number.tolist()),
        **{name: array for name, array in arrays.items() if array is not None},
    )


def _saved_table(facts: dict[str, Any]) -> McsTable | None:
    if "link" in facts:  # Release 0.2 saved a curve in place of the table.
        return table_along(facts["link"])
    if not (table := facts.get("mcs_table")):
        return None
    arrays = {name: np.array(table[name]) for name in ("index", "efficiency", "threshold_db")}
    return McsTable(**table | arrays)


def read_slot_parts(path: str | os.PathLike[str]) -> dict[str, Any]:
    import networkx as nx

    try:
        with np.load(path) as saved:
            values = json.loads(str(saved["facts"])) | dict(saved)
        values |= zip(_OLD_ROWS, values.get("user_state", ()), strict=False)
        values["graph"] = nx.node_link_graph(values["graph"], edges="edges")
        values["mcs_table"] = _saved_table(values)
        parts = slot_parts(values)
        parts["network"].context.rng.bit_generator.state = values["rng"]
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a slot that netsim saved: {error}") from None
    return parts
