"""Under a total budget, give no user more subbands than it can use.

All subbands are then decided at once, from one backlog. A user has no use for a subband once the
others empty its queue. With MCS it also has none for a subband on which its power is spread so thin
that the grant would be cancelled.
"""

from collections.abc import Callable, Sequence

import numpy as np

from netsim import Allocation, Scheduler, Slot
from netsim.tools.arrays import Bools, Bools2, Floats

from .budget import by_user


def has_needs(slot: Slot) -> bool:
    """Whether a user could hold more subbands than it can use."""
    return slot.link.table is not None or bool(np.isfinite(slot.backlog_bits).any())


def _barred(slots: Sequence[Slot], allocations: Sequence[Allocation]) -> Bools2:
    """`[subband, user]`: for a user who holds too many subbands, all but those it should keep."""
    first, users = slots[0], np.arange(slots[0].users)
    pairs = list(zip(slots, allocations, strict=True))
    sinr = np.array([by_user(one, slot.sinr(one), first.users) for slot, one in pairs])
    power_w = np.array([by_user(one, one.power_w, first.users) for one in allocations])
    # Row n is each user's n-th best subband.
    order = np.argsort(-sinr, axis=0, kind="stable")
    sinr, power_w = sinr[order, users], power_w[order, users]
    bits = first.link.rate_mbps(sinr, users) * (first.slot_ms * 1e3)
    is_needed = np.cumsum(bits, axis=0) - bits < first.backlog_bits
    # The SINR on a subband, if the power of all worse ones went to it and the better ones.
    gathered = sinr * power_w.sum(axis=0) / np.maximum(np.cumsum(power_w, axis=0), 1e-300)
    is_strong = gathered >= first.link.min_sinr
    is_held, is_strong[0] = power_w > 0, True
    is_kept = is_held & is_needed & is_strong
    barred = np.empty(sinr.shape, bool)
    barred[order, users] = ~is_kept & (is_held & ~is_kept).any(axis=0)
    return barred


def within_needs(
    slots: Sequence[Slot], solve: Callable[[Sequence[Slot]], list[Allocation]]
) -> tuple[Sequence[Slot], list[Allocation]]:
    """`solve`, repeated with users held to the subbands that they can use, until none has more.

    Returns the slots, in which such users have no weight elsewhere, and their allocations.
    """
    allocations = solve(slots)
    if not has_needs(slots[0]):
        return slots, allocations
    for _ in range(2 * len(slots)):
        if not (barred := _barred(slots, allocations)).any():
            break
        slots = [s.replace(weight=s.weight * ~row) for s, row in zip(slots, barred, strict=True)]
        allocations = solve(slots)
    return slots, allocations


def no_worse_than_shares(
    scheduler: Scheduler, slots: Sequence[Slot], divide: Callable[[], Sequence[Allocation]]
) -> Sequence[Allocation]:
    """`divide`'s answer, unless the scheduler delivers more weighted bits with equal shares."""
    if not has_needs(slots[0]):
        return divide()
    weight, backlog_bits = np.max([s.weight for s in slots], axis=0), slots[0].backlog_bits

    def delivered_bits(allocations: Sequence[Allocation]) -> Floats:
        return np.minimum(sum(map(Slot.carried_bits, slots, allocations)), backlog_bits)

    shares = Scheduler.schedule_band(scheduler, slots)
    by_shares = delivered_bits(shares)
    if (by_shares == backlog_bits)[weight > 0].all():
        return shares
    divided = divide()
    return divided if weight @ delivered_bits(divided) >= weight @ by_shares else shares


class Holdings:
    """Each user's subbands so far, for a scheduler that hands them out one after another.

    Args:
        most_w: `[user]`, the most power that it sends on one subband.
    """

    def __init__(self, slot: Slot, most_w: Floats) -> None:
        self._slot, self._most_w = slot, most_w
        self.subbands = np.zeros(slot.users)
        self._total_sinr_per_w = np.zeros(slot.users)
        self._antennas = slot.antennas[0]

    def power_w(self, subbands: Floats) -> Floats:
        """On each subband, of a user who holds that many."""
        return np.minimum(self._most_w, self._slot.max_power_w / np.maximum(subbands, 1))

    @property
    def mean_sinr_per_w(self) -> Floats:
        """At one antenna, over the subbands that the user holds."""
        return self._total_sinr_per_w / np.maximum(self.subbands, 1)

    def _sinr(self, subbands: Floats) -> Floats:
        return self.mean_sinr_per_w * self.power_w(subbands)

    @property
    def are_enough(self) -> Bools:
        """Whether the user's subbands are expected to empty its queue."""
        slot = self._slot
        rate_mbps = slot.link.rate_mbps(self._sinr(self.subbands), np.arange(slot.users))
        return self.subbands * rate_mbps * (slot.slot_ms * 1e3) >= slot.backlog_bits

    @property
    def can_grow(self) -> Bools:
        """Whether the user's grants would still be sent with its power on one more subband."""
        if not (min_sinr := self._slot.link.min_sinr):
            return np.ones(len(self.subbands), bool)
        costs_nothing = self.power_w(self.subbands + 1) == self.power_w(self.subbands)
        return costs_nothing | (self._antennas * self._sinr(self.subbands + 1) >= min_sinr)

    def add(self, allocation: Allocation, sinr_per_w: Floats) -> None:
        got = by_user(allocation, allocation.power_w, len(self.subbands)) > 0
        self.subbands += got
        self._total_sinr_per_w += got * sinr_per_w

    def final(self, chosen: Sequence[Allocation]) -> list[Allocation]:
        """The same users, each with its power for the number of subbands that it got."""
        power_w = np.append(self.power_w(self.subbands), 0)
        return [Allocation(one.user, power_w[one.user], one.beam) for one in chosen]
