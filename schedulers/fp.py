"""Classical fractional programming.

Shen and Yu, "Fractional Programming for Communication Systems, Part II".
"""

from netsim.arrays import Floats, Ints
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import Lanes, maximum, sqrt

from ._fractional import solve
from ._iterative import Hops, Iterations, Iterative, Stopping, Tolerance
from ._tiles import TINY, Tiles, pack_weights, unpack


@inline
def ldt_coefficients(
    weight: Lanes, wanted: Lanes, rest: Lanes, sinr: Lanes, log: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The Lagrangian dual transform, followed by the quadratic transform.

    reward = W a^2 / A, penalty = price = W a / (A + I), offset = l - a. The offset is absent from
    the SEFP paper's comparison of coefficients; without it FP is right for equal weights only.
    """
    price = weight * sinr / (wanted + rest)
    return sqrt(weight / maximum(wanted, TINY)) * sinr, price, price, log - sinr


@kernel
def _solve_fp(t: Tiles, weight: Floats, stop: Stopping, user: Ints, power_w: Floats) -> None:
    solve(t, ldt_coefficients, stop, pack_weights(t, weight))
    unpack(t, user, power_w)


class Fp(Iterative):
    """Classical fractional programming (Shen and Yu).

    The options are those of `sefp`. By default it runs all its iterations, as published.
    """

    _solve = _solve_fp

    def __init__(
        self,
        max_iterations: Iterations = 50,
        tolerance: Tolerance | None = None,
        hops: Hops | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops)
