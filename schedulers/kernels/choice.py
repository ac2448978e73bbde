"""Which solver serves a network, and where each subband keeps its own."""

from collections import defaultdict
from functools import partial

from netsim import Allocation, Slot
from netsim.tools.arrays import Floats

from ..common.memo import Memo
from .blas.solver import BlasSolver
from .lanes.layout import Hearing, find_hearing
from .lanes.solver import LaneSolver
from .solver import Solver

# From this many antennas a cell, `BlasSolver` is the quicker. For SEFP alone on a few cells, the
# lanes keep a small lead up to about 40.
BLAS_ANTENNAS = 32


def suits_blas(antennas: int, user_antennas: int) -> bool:
    return antennas >= BLAS_ANTENNAS and user_antennas == 1


class Solvers:
    """A solver for each subband, so that each keeps its packed channel.

    Args:
        every_user: as for `LaneSolver`.
        lanes_only: for an algorithm that only `LaneSolver` has.
    """

    def __init__(
        self, hops: int | None = None, every_user: bool = False, lanes_only: bool = False
    ) -> None:
        self._hops, self._every_user, self._lanes_only = hops, every_user, lanes_only
        self._hearing: Memo[Hearing] = Memo()
        self._by_subband: defaultdict[int, Memo[Solver]] = defaultdict(Memo)
        self._in_band: defaultdict[int, Memo[Solver]] = defaultdict(Memo)

    def _new_solver(self, slot: Slot) -> Solver:
        hearing = self._hearing.get(slot.graph, partial(find_hearing, hops=self._hops), slot)
        if suits_blas(*slot.antennas) and not self._lanes_only:
            return BlasSolver(slot, hearing.near)
        return LaneSolver(slot, hearing, self._every_user)

    def load(self, slot: Slot, weight: Floats | None = None) -> Solver:
        solver = self._by_subband[slot.subband].get(slot.epoch, self._new_solver, slot)
        return solver.load(slot, weight)

    def load_in_band(self, number: int, slot: Slot, limit: Floats, start: Allocation) -> Solver:
        """For one subband under a budget, of which each user has the share `limit` left."""
        solver = self._in_band[number].get(slot.epoch, self._new_solver, slot).load(slot)
        solver.limit(limit)
        solver.start_from(start)
        return solver
