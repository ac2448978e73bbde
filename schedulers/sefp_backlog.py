"""Scheduling by what can be delivered from the queues. It is netsim's own, not the paper's.

The objective is

    the sum over users of  weight x urgency x min(rate, goal)

A user's goal is the rate that empties its queue in this slot. It needs only the power for that, so
no cell is silenced for a voice packet. Its urgency is deadline / (deadline - age of its oldest
packet), and 1 without a deadline.

With MCS, the goal is at most the highest scheme's rate, or else the block whose retransmission is
due. The rate is taken as ln(1 + SINR / gap), with a gap for each user that makes this curve reach
the goal at exactly the SINR that the goal's scheme needs, the outer loop's offset included.

The search of `sefp_plus` runs on that objective. It starts from all cells off, or from
`sefp_plus`'s answer if most cells have a long queue. With a total budget it tries both.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim import Allocation, Slot
from netsim.arrays import Floats

from .budget import by_user, improve_each_subband
from .iterative import Hops
from .mimo.choice import Solvers
from .sefp_plus import Effort, SefpPlus, refuse_mrc

_ROUNDS = 3
# Shares of twice the power that empties a queue. The first leaves room for later cells' users.
_LADDER = np.array([1, 0.7, 0.505, 0.25, 0.1, 0.03, 0.006])
_MOST_URGENCY = 100


class _Goals(NamedTuple):
    """`[user]`: its rate counts as ln(1 + SINR / gap), up to `nats` a symbol."""

    nats: Floats
    gap: Floats


def _goals(slot: Slot, backlog_bits: Floats, retransmission_bits: Floats) -> _Goals:
    link, bits_per_mbps = slot.link, slot.slot_ms * 1e3
    nats_per_bit = math.log(2) / (link.bandwidth_mhz * slot.slot_ms * 1e3)
    if link.table is None:
        return _Goals(backlog_bits * nats_per_bit, np.ones(slot.users))
    most_bits = link.table.efficiency.max() * slot.bandwidth_mhz * bits_per_mbps
    bits = np.minimum(backlog_bits, most_bits)
    sinr = link.needed_sinr(bits / bits_per_mbps, np.arange(slot.users))
    repeats = retransmission_bits > 0
    # A block that spans several subbands can be larger than any that fits on one.
    bits = np.where(repeats, np.minimum(retransmission_bits, most_bits), bits)
    sinr = np.where(repeats, link.retransmission_sinr, sinr)
    nats = bits * (nats_per_bit / (1 - link.table.overhead))
    return _Goals(nats, sinr / np.expm1(np.maximum(nats, 1e-9)))


def _urgent_weight(slot: Slot) -> Floats:
    time_left = 1 - slot.head_of_line_delay_ms / slot.deadline_ms
    return slot.weight / np.maximum(time_left, 1 / _MOST_URGENCY)


def _useful_share(slot: Slot, nats: Floats) -> Floats:
    """`[user]`: the share of its rate without interference that it has use for."""
    alone = np.log1p(slot.snr) + 1e-300
    return np.minimum(nats, alone) / alone


def _is_sum_rate(slot: Slot) -> bool:
    """Whether the objective is plainly the weighted sum of Shannon rates."""
    return slot.link.table is None and bool(np.isinf(slot.backlog_bits[slot.weight > 0]).all())


def _with_spare_power(slot: Slot, allocations: list[Allocation]) -> list[Allocation]:
    """With MCS, all powers rise by one factor until a user is at its limit.

    That raises every SINR, and so spares some blocks an error or a second slot.
    """
    if slot.link.table is None:
        return allocations
    spent_w = sum(by_user(one, one.power_w, slot.users) for one in allocations)
    used = (spent_w / np.maximum(slot.max_power_w, 1e-300)).max() or 1.0
    return [Allocation(one.user, one.power_w / used, one.beam) for one in allocations]


class SefpBacklog(SefpPlus):
    """Maximises what can be delivered from the queues; `sefp_plus` with full buffers. netsim's own.

    It needs a central controller that knows all gains and backlogs. The options are `sefp_plus`'s.
    """

    band_needs_budget = True

    def __init__(self, effort: Effort = 4, hops: Hops | None = None) -> None:
        super().__init__(effort, hops)
        self._searchers = Solvers(hops)

    def schedule(self, slot: Slot) -> Allocation:
        if _is_sum_rate(slot):
            return super().schedule(slot)
        refuse_mrc(slot)
        goals = _goals(slot, slot.backlog_bits, slot.retransmission_bits)
        weight = _urgent_weight(slot)
        solver = self._searchers.load(slot, weight)
        solver.set_goals(*goals)
        useful = _useful_share(slot, goals.nats)
        has_long_queue = (useful >= 0.5) & (weight > 0)
        if 2 * len(set(slot.serving_cell[has_long_queue].tolist())) > slot.cells:
            solver.start_from(super().schedule(slot.replace(weight=weight * useful)))
        solver.search(_ROUNDS, _LADDER)
        return _with_spare_power(slot, [solver.allocation()])[0]

    def schedule_band(self, slots: Sequence[Slot]) -> Sequence[Allocation]:
        """Stated again, since a run prefers a class's own `schedule` to an inherited band."""
        return super().schedule_band(slots)

    def _plan_band(self, slots: Sequence[Slot]) -> list[Allocation]:
        if all(map(_is_sum_rate, slots)):
            return super()._plan_band(slots)
        slots = [slot.replace(weight=_urgent_weight(slot)) for slot in slots]
        first = slots[0]
        even_nats = _goals(first, first.backlog_bits / len(slots), np.zeros(first.users)).nats
        start = self._divide_budget(
            [slot.replace(weight=slot.weight * _useful_share(slot, even_nats)) for slot in slots]
        )
        off = [Allocation(np.full_like(one.user, -1), 0 * one.power_w) for one in start]
        _, best = max((self._fill(slots, one) for one in (off, start)), key=lambda found: found[0])
        return _with_spare_power(first, best)

    def _fill(
        self, slots: Sequence[Slot], start: Sequence[Allocation]
    ) -> tuple[float, list[Allocation]]:
        """On each subband in turn, a user has use for what the others leave of its backlog.

        Returns the weighted bits that the allocations carry, and the allocations.
        """
        backlog_bits = slots[0].backlog_bits
        carried = np.array(list(map(Slot.carried_bits, slots, start)))

        def improve(n: int, slot: Slot, limit: Floats, present: Allocation) -> Allocation:
            solver = self._searchers.load_in_band(n, slot, limit, present)
            left_bits = np.maximum(backlog_bits - (carried.sum(axis=0) - carried[n]), 0)
            # A retransmission goes on the user's first subband.
            repeated_bits = slot.retransmission_bits * ~carried[:n].any(axis=0)
            solver.set_goals(*_goals(slot, left_bits, np.minimum(repeated_bits, left_bits)))
            solver.search(_ROUNDS - 1, _LADDER)
            carried[n] = slot.carried_bits(allocation := solver.allocation())
            return allocation

        allocations = improve_each_subband(slots, start, improve)
        weight = np.max([slot.weight for slot in slots], axis=0)
        return float(weight @ np.minimum(carried.sum(axis=0), backlog_bits)), allocations
