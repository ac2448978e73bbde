"""Classical fractional programming.

Shen and Yu, "Fractional Programming for Communication Systems, Part II".
"""

from .vector.iterative import Hops, Iterations, Iterative, Tolerance
from .vector.transforms import solve_fp


class Fp(Iterative):
    """Classical fractional programming (Shen and Yu).

    The options are those of `sefp`. By default it runs all its iterations, as published.
    """

    _solve = solve_fp

    def __init__(
        self,
        max_iterations: Iterations = 50,
        tolerance: Tolerance | None = None,
        hops: Hops | None = None,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops)
