"""Configured grants: at its occasions a user is a candidate, whether or not it has data.

Such users could take every slot from one who waits with real data. So when a cell has given no
such user a grant for 16 uplink slots, configured grants rest until it does, for at most as long.
They rest in all cells, or in that one alone if the cells decide for themselves.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..contract.network_state import NetworkState
from ..contract.slot import Slot
from ..contract.transmissions import Transmissions
from ..tools.arrays import Bools, Floats, Ints
from .occasions import Occasions, is_occasion

_PATIENCE_SLOTS = 16


class _State(NamedTuple):
    occasions: Occasions
    # [user], in the present slot
    has_known_data: Bools
    granted_bits: Floats
    # [cell]: whether it has a candidate with known data, and has served one, in the present slot
    is_awaited: Bools
    has_served: Bools
    idle_slots: Ints  # in a row, in which it was awaited and did not serve
    rests: Bools  # its configured grants


@kernel
def _begin_slot(state: _State, cells_decide: bool) -> None:
    any_rests = False
    for cell in range(len(state.idle_slots)):
        was_idle = state.is_awaited[cell] and not state.has_served[cell]
        state.idle_slots[cell] = state.idle_slots[cell] + 1 if was_idle else 0
        state.is_awaited[cell] = state.has_served[cell] = False
        state.rests[cell] = state.idle_slots[cell] // _PATIENCE_SLOTS % 2 == 1
        any_rests |= state.rests[cell]
    if any_rests and not cells_decide:
        for cell in range(len(state.rests)):
            state.rests[cell] = True
    for k in range(len(state.granted_bits)):
        state.granted_bits[k] = 0.0


@kernel
def _offer(state: _State, index: int, serving_cell: Ints, backlog_bits: Floats) -> None:
    for k in range(len(backlog_bits)):
        state.has_known_data[k] = backlog_bits[k] > 0
        left_bits = state.occasions.configured_bits[k] - state.granted_bits[k]
        if (
            left_bits > 0
            and not state.rests[serving_cell[k]]
            and is_occasion(state.occasions, k, index)
        ):
            backlog_bits[k] = max(backlog_bits[k], left_bits)


@kernel
def _count_grants(state: _State, weight: Floats, serving_cell: Ints, sent: Transmissions) -> None:
    for k in range(len(weight)):
        if state.has_known_data[k] and weight[k] > 0:
            state.is_awaited[serving_cell[k]] = True
    for n in range(len(sent)):
        k, bits = sent[n].granted_user, sent[n].room_bits + sent[n].repeated_bits
        if k >= 0:
            state.granted_bits[k] += bits
            state.has_served[serving_cell[k]] |= state.has_known_data[k] and bits >= 1


class ConfiguredGrants:
    def __init__(self, occasions: Occasions, network: NetworkState) -> None:
        (cells, users), self._backhaul = network.mean_gain.shape, network.context.backhaul
        self._state = _State(
            occasions,
            has_known_data=np.zeros(users, bool),
            granted_bits=np.zeros(users),
            is_awaited=np.zeros(cells, bool),
            has_served=np.zeros(cells, bool),
            idle_slots=np.zeros(cells, np.int64),
            rests=np.zeros(cells, bool),
        )

    def begin_uplink_slot(self) -> None:
        """Count the slots in which known data has waited in vain, and say whose grants rest."""
        _begin_slot.run(self._state, self._backhaul.cells_decide)

    def offer(self, backlog_bits: Floats, serving_cell: Ints, index: int) -> None:
        """Raise the known backlog of each user whose occasion it is to the size of its grant."""
        _offer.run(self._state, index, serving_cell, backlog_bits)

    def count_grants(self, slot: Slot, sent: Transmissions) -> None:
        """Take these grants off what the occasions offer, and note whom they serve."""
        _count_grants.run(self._state, slot.weight, slot.serving_cell, sent)
