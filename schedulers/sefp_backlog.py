"""Scheduling by what can be delivered: the sum of weight x min(rate, backlog / slot length).

It is netsim's own. A user needs only the power that empties its queue, so no cell is silenced for
a voice packet. The search of `sefp_plus` runs on that objective. It starts from all cells off, or
from `sefp_plus`'s answer if most cells have a long queue. With a total budget it tries both.
"""

from collections.abc import Sequence

import numpy as np

from netsim import Allocation, Slot
from netsim.arrays import Floats

from ._iterative import Hops, has_budget
from .mimo.budget import ascend, backlog_nats, by_user
from .mimo.solver import Solver, Solvers
from .sefp_plus import Effort, SefpPlus, refuse_mrc

_ROUNDS = 3
# Shares of twice the power that empties a queue. The first leaves room for later cells' users.
_LADDER = np.array([1, 0.7, 0.505, 0.25, 0.1, 0.03, 0.006])


def _discount(slot: Slot, nats: Floats) -> Floats:
    """`[user]`: the share of its rate without interference that it could use."""
    alone = np.log1p(slot.snr) + 1e-300
    return np.minimum(np.minimum(nats, slot._network.link.most), alone) / alone


def _delivered_nats(slot: Slot, allocation: Allocation) -> Floats:
    link = slot._network.link
    rate = np.log1p(slot.sinr(allocation) / link.gap)
    return by_user(
        allocation, link.share * np.minimum(rate, link.most) * (rate >= link.floor), slot.users
    )


class SefpBacklog(SefpPlus):
    """Maximises what can be delivered from the queues; `sefp_plus` with full buffers. netsim's own.

    It needs a central controller that knows all gains and backlogs. The options are `sefp_plus`'s.
    """

    _band_needs_budget = True

    def __init__(self, effort: Effort = 4, hops: Hops | None = None) -> None:
        super().__init__(effort, hops)
        self._searchers = Solvers(hops)

    def _is_plain(self, slot: Slot) -> bool:
        return slot._network.link.most == np.inf and bool(
            np.isinf(slot.backlog_bits[slot.weight > 0]).all()
        )

    def schedule(self, slot: Slot) -> Allocation:
        if self._is_plain(slot):
            return super().schedule(slot)
        refuse_mrc(slot)
        nats, solver = backlog_nats(slot), self._searchers.load(slot)
        solver.cap(nats, slot._network.link)
        discount = _discount(slot, nats)
        long = (discount >= 0.5) & (slot.weight > 0)
        if 2 * len(set(slot.serving_cell[long].tolist())) > slot.cells:
            solver.start_from(super().schedule(slot.replace(weight=slot.weight * discount)))
        solver.search(_ROUNDS, _LADDER)
        return solver.allocation()

    def schedule_band(self, slots: Sequence[Slot]) -> Sequence[Allocation]:
        if not has_budget(slots) or all(map(self._is_plain, slots)):
            return super().schedule_band(slots)
        nats = backlog_nats(slots[0])
        discounted = [s.replace(weight=s.weight * _discount(s, nats / len(slots))) for s in slots]
        start = super().schedule_band(discounted)
        off = [Allocation(np.full_like(a.user, -1), 0 * a.power_w) for a in start]
        return max(
            (self._fill(slots, nats, one) for one in (off, start)), key=lambda found: found[0]
        )[1]

    def _fill(
        self, slots: Sequence[Slot], nats: Floats, start: Sequence[Allocation]
    ) -> tuple[float, list[Allocation]]:
        """On each subband in turn, a user has use for what the others leave of its backlog."""
        delivered = np.array(list(map(_delivered_nats, slots, start)))

        def improve(solver: Solver, n: int) -> None:
            solver.cap(
                np.maximum(nats - (delivered.sum(axis=0) - delivered[n]), 0), slots[n]._network.link
            )
            solver.search(_ROUNDS - 1, _LADDER)
            delivered[n] = _delivered_nats(slots[n], solver.allocation())

        allocations = ascend(self._searchers, slots, start, improve)
        weight = np.max([slot.weight for slot in slots], axis=0)
        return float(weight @ np.minimum(delivered.sum(axis=0), nats)), allocations
