"""Surrogate-enhanced fractional programming.

Jiao, Yi, Jin and Caire, "Rethinking Fractional Programming for Joint Uplink Scheduling and Power
Control in Multicell Wireless Networks".
"""

from ._iterative import Fractional, Hops, Iterations, Tolerance
from .vector.band import solve_sefp_band
from .vector.transforms import MAX_ITERATIONS, TOLERANCE, solve_sefp


class Sefp(Fractional):
    """Surrogate-enhanced fractional programming: the paper's scheduler.

    Args:
        max_iterations: the most iterations in a slot.
        tolerance: stop when the weighted sum of ln(1 + SINR) changes by no more than this many
            mean weights.
        hops: count interference only within this many hops in the cell graph. The objective may
            then fall from one iteration to the next.
    """

    _solve, _solve_band, _surrogate = solve_sefp, solve_sefp_band, True

    def __init__(
        self,
        max_iterations: Iterations = MAX_ITERATIONS,
        tolerance: Tolerance | None = TOLERANCE,
        hops: Hops | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops)
