"""The coefficients of SEFP and FP, in the notation of `fractional`, and their kernels."""

from netsim.arrays import Floats, Floats2, Ints
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import Lanes, fma, maximum, splat, sqrt, where

from .fractional import solve
from .iterative import Stopping
from .tiles import TINY, Tiles, pack_weights, unpack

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
def solve_sefp(t: Tiles, state: Floats2, stop: Stopping, user: Ints, power_w: Floats) -> None:
    solve(t, rit_coefficients, stop, pack_weights(t, state))
    unpack(t, user, power_w)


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
def solve_fp(t: Tiles, state: Floats2, stop: Stopping, user: Ints, power_w: Floats) -> None:
    solve(t, ldt_coefficients, stop, pack_weights(t, state))
    unpack(t, user, power_w)
