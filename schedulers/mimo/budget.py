"""One power budget over subbands, by improving one subband at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from netsim import Allocation, Slot
from netsim.arrays import Floats

from ..vector.order import mildest_first
from .solver import Solver, Solvers

_PASSES = 2


def by_user(allocation: Allocation, values: Floats, users: int) -> Floats:
    """The sum of values in the allocation's shape, for each user."""
    return np.asarray(
        np.bincount(allocation.user.ravel() + 1, values.ravel(), users + 1)[1:], float
    )


def equal_powers(slots: Sequence[Slot], users: Sequence[np.ndarray]) -> list[Allocation]:
    """These users on each subband, each with its budget divided evenly over its subbands."""
    held = np.bincount(np.concatenate(users).ravel() + 1, minlength=slots[0].users + 1)[1:]
    power_w = np.append(slots[0].max_power_w / np.maximum(held, 1), 0)
    return [Allocation(user, power_w[user]) for user in users]


def hand_out(slots: Sequence[Slot]) -> list[Allocation]:
    """Each subband's streams to the best gains in weight x n ln(1 + mean SNR / n).

    With one antenna this is the start that the kernel of `vector.band` makes for itself.
    """
    first, order, users = slots[0], mildest_first(slots[0]), []
    streams, cell = first.channel.shape[2], first.serving_cell[order]
    snr = streams * first.mean_gain[cell, order] * first.max_power_w[order] / first.noise_w
    rank, held = np.arange(first.users) - np.searchsorted(cell, cell), np.zeros(first.users)
    for slot in slots:
        gain = (held + 1) * np.log1p(snr / (held + 1)) - held * np.log1p(snr / np.maximum(held, 1))
        gain *= slot.weight[order]
        ranked = np.lexsort((-gain, cell))
        taken = (rank < streams) & (gain[ranked] > 0)
        users.append(np.full((first.cells, streams), -1))
        users[-1][cell[taken], rank[taken]] = order[ranked[taken]]
        held[ranked[taken]] += 1
    return equal_powers(slots, users)


def ascend(
    solvers: Solvers,
    slots: Sequence[Slot],
    start: Sequence[Allocation],
    improve: Callable[[Solver, int], object],
) -> list[Allocation]:
    """On each subband in turn, a user may have what the others leave of its budget.

    `improve` gets the loaded solver and the subband. If it never loses, neither does this.
    """
    allocations, users = list(start), slots[0].users
    budget_w = np.maximum(slots[0].max_power_w, 1e-300)
    spent = np.array([by_user(a, a.power_w, users) / budget_w for a in allocations])
    for _ in range(_PASSES):
        for n, slot in enumerate(slots):
            solver = solvers[n].load(slot)
            solver.limit(np.maximum(1 - (spent.sum(axis=0) - spent[n]), 0))
            solver.start_from(allocations[n])
            improve(solver, n)
            allocations[n] = solver.allocation()
            spent[n] = by_user(allocations[n], allocations[n].power_w, users) / budget_w
    return allocations
