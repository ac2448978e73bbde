"""Scheduling as a by-product of WMMSE power control: the paper's "Power Control" baseline."""

from netsim import Allocation

from ._iterative import Iterations, Iterative, Tolerance
from .mimo.solver import Solver
from .vector.iterative import Stopping
from .vector.wmmse import solve_wmmse


class Wmmse(Iterative):
    """WMMSE power control over all users; each cell's highest-power user then transmits.

    Its objective counts interference inside a cell, so `convergence` ends near, not at, the value
    of the allocation. The options are those of `sefp`; by default it runs all its iterations.
    """

    _solve, _stream_for_every_user = solve_wmmse, True

    def __init__(self, max_iterations: Iterations = 50, tolerance: Tolerance | None = None) -> None:
        super().__init__(max_iterations, tolerance)

    def _solve_streams(self, solver: Solver, stop: Stopping) -> Allocation:
        return solver.wmmse(stop)
