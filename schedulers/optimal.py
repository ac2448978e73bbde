"""The best allocation of a small network, with a certificate."""

import itertools
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from netsim import Allocation, InputError, Scheduler, Slot
from netsim.scenario.schema import Scenario
from netsim.tools.errors import warn

from .common.iterative import checked_count
from .common.order import mildest_first
from .kernels.one_antenna.bounds import Candidates
from .kernels.one_antenna.branch_and_bound import new_search, search
from .sefp_plus import SefpPlus

MAX_CELLS = 64
_FIRST_GUESS_EFFORT = 30
# Covers the rounding in the bound's sums and logarithms.
_ROUNDING = 1e-12


class BoundedAllocation(Allocation):
    """An allocation with its weighted sum rate `value`, and an `upper_bound` on that of any other.

    `certified` says whether the two came within the tolerance before the node budget ran out.
    """

    __slots__ = ("certified", "upper_bound", "value")
    value: float
    upper_bound: float
    certified: bool


def _objection(cells: int, has_antennas: bool, has_pilots: bool) -> str | None:
    if has_pilots:
        return "has no bounds that count estimation errors. Use sefp_plus, or no channel.pilots."
    if has_antennas:
        return "takes one antenna at each cell and user. Use sefp_plus."
    return (
        f"takes at most {MAX_CELLS} cells, not {cells}. Use sefp_plus."
        if cells > MAX_CELLS
        else None
    )


def _candidates(slot: Slot) -> tuple[np.ndarray, Candidates]:
    """The users that can contribute, by cell and within it the most valuable first."""
    own = slot.snr
    worth = slot.weight * np.log1p(own)
    users = mildest_first(slot)
    users = users[worth[users] > 0]
    users = users[np.lexsort((-worth[users], slot.serving_cell[users]))]
    first = np.searchsorted(slot.serving_cell[users], np.arange(slot.cells + 1))
    cross = np.ascontiguousarray((slot.gain[:, users] * slot.max_power_w[users] / slot.noise_w).T)
    cross[np.arange(len(users)), slot.serving_cell[users]] = 0
    least_cross = cross.copy()
    for start, stop in itertools.pairwise(first):
        least_cross[start:stop] = np.minimum.accumulate(cross[start:stop][::-1])[::-1]
    return users, Candidates(first, slot.weight[users], own[users], cross, least_cross)


class Optimal(Scheduler):
    """Branch and bound over users and powers, with a certified upper bound. For small networks.

    Each slot's `weighted_sum_rate`, `upper_bound` and `certified` go to the `values` table.

    Args:
        tolerance: stop once no allocation can be better by more than this share.
        max_nodes: the most boxes to split in a slot. The bound holds even if they run out.
    """

    def __init__(
        self,
        tolerance: Annotated[float, Field(ge=1e-9, le=1)] = 0.01,
        max_nodes: Annotated[int, Field(ge=0, le=20_000_000)] = 200_000,
    ) -> None:
        self._tolerance, self._max_nodes = float(tolerance), checked_count("max_nodes", max_nodes)
        self._guess = SefpPlus(_FIRST_GUESS_EFFORT)

    @classmethod
    def reason_to_refuse(cls, scenario: Scenario, cells: int) -> str | None:
        return _objection(cells, scenario.has_antennas, bool(scenario.channel.pilots))

    def schedule(self, slot: Slot) -> BoundedAllocation:
        if objection := _objection(slot.cells, slot.has_antennas, slot.has_estimation_error):
            raise InputError(f"optimal {objection}")
        best = self._guess.schedule(slot)
        mbps_per_nat = slot.bandwidth_mhz * slot.data_share / math.log(2)
        users, candidates = _candidates(slot)
        tree, box = new_search(slot.cells, self._max_nodes)
        guessed = slot.weighted_sum_rate(best) / mbps_per_nat
        found, bound = search.run(candidates, tree, box, guessed, self._tolerance)
        if found > guessed:
            user = np.where(tree.best_power > 0, users.take(tree.best, mode="clip"), -1)
            best = Allocation(user, tree.best_power * slot.max_power_w[user])
        result = BoundedAllocation(best.user, best.power_w)
        result.value = slot.weighted_sum_rate(best)
        result.upper_bound = bound * mbps_per_nat * (1 + _ROUNDING)
        result.certified = bound <= found * (1 + self._tolerance)
        slot.log(
            weighted_sum_rate=result.value,
            upper_bound=result.upper_bound,
            certified=result.certified,
        )
        if not result.certified:
            warn(
                f"optimal ran out of its {self._max_nodes:,} nodes in some slots. Their "
                "upper_bound "
                "holds, but is further than the tolerance from the allocation. Raise max_nodes."
            )
        return result
