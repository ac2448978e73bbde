"""Classical fractional programming.

Shen and Yu, "Fractional Programming for Communication Systems, Part II".
"""

from ._iterative import Fractional, Hops, Iterations, Tolerance
from .vector.band import solve_fp_band
from .vector.transforms import solve_fp


class Fp(Fractional):
    """Classical fractional programming (Shen and Yu).

    The options are those of `sefp`. By default it runs all its iterations, as published.
    """

    _solve, _solve_band, _surrogate = solve_fp, solve_fp_band, False

    def __init__(
        self,
        max_iterations: Iterations = 50,
        tolerance: Tolerance | None = None,
        hops: Hops | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops)
