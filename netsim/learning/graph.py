"""The observation `"graph"`: users and cells are nodes, and the gain matrix holds the edges."""

import math

import numpy as np

from ..contract.slot import Slot
from ..tools.arrays import Array, Ints2


def _level(ratio: Array) -> Array:
    """From 0 for a ratio of 0 to 1 for 60 dB and more."""
    return np.minimum(np.log1p(ratio) / math.log(1e6), 1)


def _user_features(slot: Slot, is_seen: Array) -> Array:
    """`[viewer, user, feature]`, where `is_seen[viewer, user]` says whom a viewer knows of."""
    weight = slot.weight * is_seen
    is_candidate = weight > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        relative_weight = 1 + np.log10(weight / weight.max(axis=1, keepdims=True)) / 3
        bits_per_slot = slot.bandwidth_mhz * slot.slot_ms * 1e3 * np.log2(1 + slot.snr)
        backlog = _level(1e3 * slot.backlog_bits / bits_per_slot)
    delay = _level(slot.head_of_line_delay_ms**2)
    columns = is_candidate, relative_weight.clip(0), _level(slot.snr), backlog, delay
    return np.stack([np.where(is_candidate, np.nan_to_num(c), 0) for c in columns], axis=-1)


def graph(slot: Slot, best: Ints2, local: bool) -> dict[str, Array]:
    """With `local`, each array has a further first axis, for the cell that sees it.

    Such a cell knows its own users alone: their gains to it, and their mean gains to other cells.
    """
    serves = slot.serving_cell == np.arange(slot.cells)[:, None]
    snr_per_gain = slot.max_power_w / slot.noise_w
    if local:
        level = _level(np.where(serves, slot.gain, slot.mean_gain) * snr_per_gain)
        users, gain = _user_features(slot, serves), level * serves[:, None]
        serves = serves & serves[:, None]
    else:
        users = _user_features(slot, np.ones((1, slot.users), bool))[0]
        gain = _level(slot.gain * snr_per_gain)
    fractions = {"users": users, "gain": gain, "serves": serves}
    found = {name: np.ascontiguousarray(part, np.float32) for name, part in fractions.items()}
    return found | {"candidates": best.copy()}
