"""The slots in which a user may ask for a grant, or has one unasked."""

from typing import NamedTuple

import numpy as np

from ..compiled import inline
from ..deployment.drop import Drop
from ..scenario.sections import Traffic
from ..tools.arrays import Floats, Ints
from ..tools.tdd import fitting_offsets

# What a cell assumes that a user has when it asks, as srsRAN does.
REQUEST_BITS = 8 * 512.0
_KINDS_WITH_ONE_SIZE = ("poisson", "periodic", "on_off")


class Occasions(NamedTuple):
    """`[user]`: its occasions are the slots `offset + n x period`."""

    period_slots: Ints  # 0 if it has none, since the cell sees its queue
    offset_slots: Ints
    configured_bits: Floats  # the size of its configured grant; 0 if it must ask


@inline
def is_occasion(occasions: Occasions, user: int, index: int) -> bool:
    period = occasions.period_slots[user]
    return bool(period > 0 and index % period == occasions.offset_slots[user])


def _configured_bits(traffic: Traffic) -> float:
    if traffic.kind == "full_buffer" or not traffic.grant_period_slots:
        return 0.0
    return 8.0 * traffic.packet_bytes if traffic.kind in _KINDS_WITH_ONE_SIZE else REQUEST_BITS


def _turns(group: Ints, rng: np.random.Generator) -> Ints:
    """`[user]`: consecutive numbers within each group, in a random order from a random start."""
    order = np.lexsort((rng.random(len(group)), group))
    turn = np.empty(len(group), np.int64)
    turn[order] = np.arange(len(group))
    return turn + rng.integers(2**40, size=group.max() + 1)[group]


def draw_occasions(drop: Drop) -> Occasions:
    """The users of a cell take the possible offsets in turn, so that few of them share a slot."""
    scenario = drop.deployment.scenario
    by_class = [
        0
        if traffic.kind == "full_buffer"
        else traffic.grant_period_slots or scenario.mac.request_period_slots or 0
        for traffic in scenario.traffic
    ]
    period_slots = np.array(by_class)[drop.member_of]
    configured_bits = np.array(list(map(_configured_bits, scenario.traffic)))[drop.member_of]
    turn = _turns(
        2 * drop.serving_cell + (configured_bits > 0), drop.streams.generator("occasions")
    )
    offset_slots = np.zeros(len(turn), np.int64)
    for period in set(by_class) - {0}:
        offsets, chosen = fitting_offsets(scenario.mac.tdd_pattern, period), period_slots == period
        offset_slots[chosen] = np.take(offsets, turn[chosen] % len(offsets))
    return Occasions(period_slots, offset_slots, configured_bits)
