"""The paper's fixed-interference baseline."""

from netsim import Allocation

from ._iterative import Iterations, Iterative, Tolerance
from .mimo.solver import Solver
from .vector.fixed_interference import solve_fixed
from .vector.iterative import Stopping


class FixedInterference(Iterative):
    """Alternates a WMMSE step with a new choice of users against frozen interference.

    A candidate is judged at the power it last had. The options are those of `sefp`; by default it
    runs all its iterations.
    """

    _solve = solve_fixed

    def __init__(self, max_iterations: Iterations = 50, tolerance: Tolerance | None = None) -> None:
        super().__init__(max_iterations, tolerance)

    def _solve_streams(self, solver: Solver, stop: Stopping) -> Allocation:
        solver.fixed_interference(stop)
        return solver.allocation()
