"""Surrogate-enhanced fractional programming.

Jiao, Yi, Jin and Caire, "Rethinking Fractional Programming for Joint Uplink Scheduling and Power
Control in Multicell Wireless Networks".
"""

from netsim.arrays import Floats, Ints
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import Lanes, fma, maximum, splat, sqrt, where

from ._fractional import solve
from ._iterative import Hops, Iterations, Iterative, Stopping, Tolerance
from ._tiles import TINY, Tiles, pack_weights, unpack

MAX_ITERATIONS, TOLERANCE = 50, 1e-10


@inline
def rit_coefficients(
    weight: Lanes, wanted: Lanes, rest: Lanes, sinr: Lanes, log: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The reciprocal-inversion transform, followed by the quadratic transform.

    reward = W l^2 / A, penalty = W (l - a / (1 + a)) / A, price = W a / (A + I), offset = 0.
    """
    scale = weight / maximum(wanted, TINY)
    inverse = 1.0 / (wanted + rest)
    # l - a/(1+a) cancels for small a; its series starts at a^2/2.
    series = sinr * sinr * fma(sinr, fma(sinr, 3 / 4, -2 / 3), 1 / 2)
    gap = where(sinr < 1e-4, series, log - wanted * inverse)
    return sqrt(scale) * log, scale * gap, weight * sinr * inverse, splat(0.0)


@kernel
def _solve_sefp(t: Tiles, weight: Floats, stop: Stopping, user: Ints, power_w: Floats) -> None:
    solve(t, rit_coefficients, stop, pack_weights(t, weight))
    unpack(t, user, power_w)


class Sefp(Iterative):
    """Surrogate-enhanced fractional programming: the paper's scheduler.

    Args:
        max_iterations: the most iterations in a slot.
        tolerance: stop when the weighted sum of ln(1 + SINR) changes by no more than this many
            mean weights.
        hops: count interference only within this many hops in the cell graph. The objective may
            then fall from one iteration to the next.
    """

    _solve = _solve_sefp

    def __init__(
        self,
        max_iterations: Iterations = MAX_ITERATIONS,
        tolerance: Tolerance | None = TOLERANCE,
        hops: Hops | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops)
