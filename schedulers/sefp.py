"""Surrogate-enhanced fractional programming.

Jiao, Yi, Jin and Caire, "Rethinking Fractional Programming for Joint Uplink Scheduling and Power
Control in Multicell Wireless Networks".
"""

from .vector.iterative import Hops, Iterations, Iterative, Tolerance
from .vector.transforms import MAX_ITERATIONS, TOLERANCE, solve_sefp


class Sefp(Iterative):
    """Surrogate-enhanced fractional programming: the paper's scheduler.

    Args:
        max_iterations: the most iterations in a slot.
        tolerance: stop when the weighted sum of ln(1 + SINR) changes by no more than this many
            mean weights.
        hops: count interference only within this many hops in the cell graph. The objective may
            then fall from one iteration to the next.
    """

    _solve = solve_sefp

    def __init__(
        self,
        max_iterations: Iterations = MAX_ITERATIONS,
        tolerance: Tolerance | None = TOLERANCE,
        hops: Hops | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops)
