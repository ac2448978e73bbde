"""The parts of a `Slot` outside a simulation: from a user's arrays, and to and from a file."""

from __future__ import annotations

import json
import os
import zipfile
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Floats2, Gains, frozen, unmasked
from ..errors import InputError
from .link import McsTable
from .link_curve import table_along
from .network_state import (
    BACKLOG_BITS,
    WEIGHT,
    NetworkState,
    PluginContext,
    new_user_state,
)

if TYPE_CHECKING:
    import networkx as nx

# Beyond 1000 dB the squares that schedulers take would overflow.
_MAX_SNR = 1e100
# What a file of an earlier release may lack.
_FACTS = ("slot_ms", "subbands", "drop", "power_limit", "receiver")
_EXTRAS = ("traffic_class", "user_xy_m", "cell_xy_m", "deadline_ms")


def checked_numbers(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A private copy, finite and not negative. With `shape`, one number stands for all."""
    try:
        if np.iscomplexobj(value):
            raise InputError(f"{name} is complex; give powers, such as abs(h) ** 2.")
        array = np.array(unmasked(name, value), dtype=np.float64, order="F")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if shape is not None and array.shape != shape:
        if array.ndim or len(shape) > 1:
            raise InputError(f"{name} has shape {array.shape}, but gain calls for {shape}.")
        array = np.full(shape, array)
    if not ((array >= 0) & (array < np.inf)).all():
        raise InputError(f"{name} must be finite and not negative (linear, not dB).")
    return frozen(array)


def checked_backlog(backlog_bits: ArrayLike, users: int) -> Array:
    """As `checked_numbers`, but infinite for a full buffer."""
    full = unmasked("backlog_bits", backlog_bits) == np.inf
    queued = checked_numbers("backlog_bits", np.where(full, 0, backlog_bits), (users,))
    return frozen(np.where(full, np.inf, queued))


def checked_channel(channel: ArrayLike) -> Array:
    """A private copy, complex and finite."""
    try:
        array = np.array(unmasked("channel", channel), dtype=complex, order="C")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("channel must be an array of numbers.") from None
    if array.ndim != 4 or not array.size or not np.isfinite(array).all():
        raise InputError(
            f"channel has shape {array.shape}; it must be finite, and [cell, user, cell antenna, "
            "user antenna]."
        )
    return frozen(array)


def mean_square(channel: Array) -> Gains:
    """Over the antennas."""
    parts = channel.reshape(*channel.shape[:2], -1).view(float)
    return frozen(np.asfortranarray(np.einsum("cka,cka->ck", parts, parts) * (2 / parts.shape[2])))


def rescaled(channel: Array, old_gain: Gains, gain: Gains) -> Array:
    """The channel, whose mean square is `old_gain`, with a mean square of `gain`."""
    had_gain = old_gain > 0
    scale = np.sqrt(gain / np.where(had_gain, old_gain, 1))
    shape = np.where(had_gain[..., None, None], channel, 1)
    return frozen(np.multiply(shape, scale[..., None, None], order="C"))


def _positive(name: str, value: float) -> float:
    number = float(checked_numbers(name, value, ()))
    if number == 0:
        raise InputError(f"{name} must be above 0.")
    return number


def check_scale(gain: Gains, network: NetworkState) -> None:
    strongest = float(max(gain.max(), network.mean_gain.max())) * float(network.max_power_w.max())
    if strongest > _MAX_SNR * network.noise_w:
        raise InputError("gain x max_power_w / noise_w is above 1000 dB; check their units.")


@lru_cache(maxsize=8)
def _all_neighbours(cells: int) -> nx.Graph:
    import networkx as nx

    return nx.freeze(nx.complete_graph(cells))


def standalone_parts(
    gain: ArrayLike,
    serving_cell: ArrayLike,
    weight: ArrayLike,
    max_power_w: ArrayLike,
    noise_w: float,
    mean_gain: ArrayLike | None,
    bandwidth_mhz: float,
    graph: nx.Graph | None,
    seed: int,
    backlog_bits: ArrayLike | None = None,
) -> tuple[NetworkState, Gains, Floats2]:
    import networkx as nx

    gains = checked_numbers("gain", gain)
    if gains.ndim != 2 or not gains.size:
        raise InputError(f"gain has shape {gains.shape}; it must be [cell, user].")
    cells, users = gains.shape
    serving = checked_numbers("serving_cell", serving_cell, (users,))
    if (serving >= cells).any() or (serving % 1).any():
        raise InputError(
            f"serving_cell must hold whole numbers from 0 to {cells - 1}, as gain is [cell, user]."
        )
    if graph is not None and set(graph) != set(range(cells)):
        raise InputError(f"graph must have the nodes 0 to {cells - 1}, one for each cell.")
    network = NetworkState(
        mean_gain=gains
        if mean_gain is None
        else checked_numbers("mean_gain", mean_gain, gains.shape),
        serving_cell=serving.astype(np.int64),
        max_power_w=checked_numbers("max_power_w", max_power_w, (users,)),
        noise_w=_positive("noise_w", noise_w),
        bandwidth_mhz=_positive("bandwidth_mhz", bandwidth_mhz),
        graph=_all_neighbours(cells) if graph is None else nx.freeze(nx.Graph(graph)),
        context=PluginContext(partial(np.random.default_rng, seed)),
        traffic_class=np.full(users, "full_buffer"),
    )
    check_scale(gains, network)
    state = new_user_state(users)
    state[WEIGHT] = checked_numbers("weight", weight, (users,))
    if backlog_bits is not None:
        state[BACKLOG_BITS] = checked_backlog(backlog_bits, users)
        state[WEIGHT] *= state[BACKLOG_BITS] > 0
    return network, gains, frozen(state)


def write_parts(
    file: Any,
    network: NetworkState,
    gain: Gains,
    channel: Array,
    state: Floats2,
    index: int,
    subband: int,
    rng_state: Any,
) -> None:
    import networkx as nx

    table = network.mcs_table
    facts = {
        **{name: getattr(network, name) for name in _FACTS},
        "mcs_table": table and {name: getattr(table, name) for name in table.__dataclass_fields__},
        "index": index,
        "subband": subband,
        "noise_w": network.noise_w,
        "bandwidth_mhz": network.bandwidth_mhz,
        "rng": rng_state,
        "graph": nx.node_link_data(network.graph, edges="edges"),
    }
    np.savez(
        file,
        gain=gain,
        channel=channel,
        mean_gain=network.mean_gain,
        serving_cell=network.serving_cell,
        max_power_w=network.max_power_w,
        user_state=state,
        facts=json.dumps(facts, default=lambda number: number.tolist()),
        **{name: array for name in _EXTRAS if (array := getattr(network, name)) is not None},
    )


def _saved_table(facts: dict[str, Any]) -> McsTable | None:
    if "link" in facts:  # Release 0.2 saved a curve in place of the table.
        return table_along(facts["link"])
    if not (table := facts.get("mcs_table")):
        return None
    arrays = {name: np.array(table[name]) for name in ("index", "efficiency", "threshold_db")}
    return McsTable(**table | arrays)


def read_parts(
    path: str | os.PathLike[str],
) -> tuple[NetworkState, Gains, Array, Floats2, int, int]:
    import networkx as nx

    try:
        with np.load(path) as saved:
            facts, state = json.loads(str(saved["facts"])), saved["user_state"]
            network, gain, _ = standalone_parts(
                saved["gain"],
                saved["serving_cell"],
                state[WEIGHT],
                saved["max_power_w"],
                facts["noise_w"],
                saved["mean_gain"],
                facts["bandwidth_mhz"],
                nx.node_link_graph(facts["graph"], edges="edges"),
                seed=0,
            )
            channel = saved.get("channel", gain)
            channel = checked_channel(channel) if channel.ndim == 4 else gain
            extras = {name: saved[name] for name in _EXTRAS if name in saved}
        extras |= {name: facts[name] for name in _FACTS if name in facts}
        network = replace(network, **extras, mcs_table=_saved_table(facts))
        network.context.rng.bit_generator.state = facts["rng"]
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a slot that netsim saved: {error}") from None
    state = frozen(np.ascontiguousarray(state, dtype=np.float64))
    return network, gain, channel, state, facts["index"], facts["subband"]
