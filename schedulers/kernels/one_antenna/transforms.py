"""The kernels of SEFP and FP. `sefp.py` and `fp.py` derive the coefficients.

Here the reward is given as its square root, which is all that the iteration needs.
"""

from netsim.compiled import inline, kernel
from netsim.compiled.lanes import Lanes, fma, maximum, splat, sqrt, where
from netsim.tools.arrays import Floats, Ints

from ...common.stopping import Stopping
from .fractional import solve
from .tiles import TINY, Tiles, take_weights, unpack


@inline
def sefp_coefficients(
    weight: Lanes, wanted: Lanes, interference: Lanes, sinr: Lanes, log: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The reciprocal-inversion transform, followed by the quadratic transform.

    reward = W l^2 / A, penalty = W (l - a / (1 + a)) / A, price = W a / (A + I), offset = 0.
    """
    scale = weight / maximum(wanted, TINY)
    inverse = 1.0 / (wanted + interference)
    # l - a/(1+a) cancels for small a; its series starts at a^2/2.
    series = sinr * sinr * fma(sinr, fma(sinr, 3 / 4, -2 / 3), 1 / 2)
    gap = where(sinr < 1e-4, series, log - wanted * inverse)
    return sqrt(scale) * log, scale * gap, weight * sinr * inverse, splat(0.0)


@kernel
def solve_sefp(tiles: Tiles, weight: Floats, stop: Stopping, user: Ints, power_w: Floats) -> None:
    solve(tiles, sefp_coefficients, stop, take_weights(tiles, weight, 1))
    unpack(tiles, user, power_w)


@inline
def fp_coefficients(
    weight: Lanes, wanted: Lanes, interference: Lanes, sinr: Lanes, log: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The Lagrangian dual transform, followed by the quadratic transform.

    reward = W a^2 / A, penalty = price = W a / (A + I), offset = l - a.
    """
    price = weight * sinr / (wanted + interference)
    return sqrt(weight / maximum(wanted, TINY)) * sinr, price, price, log - sinr


@kernel
def solve_fp(tiles: Tiles, weight: Floats, stop: Stopping, user: Ints, power_w: Floats) -> None:
    solve(tiles, fp_coefficients, stop, take_weights(tiles, weight, 1))
    unpack(tiles, user, power_w)
