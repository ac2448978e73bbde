"""Surrogate-enhanced fractional programming (SEFP): the paper's scheduler.

Jiao, Yi, Jin and Caire, "Rethinking Fractional Programming for Joint Uplink Scheduling and Power
Control in Multicell Wireless Networks".

It is the iteration of `fractional.py`, with the paper's bound on W ln(1 + A / I). Let a = A / I be
the present SINR, and l = ln(1 + a). The reciprocal-inversion transform gives

    ln(1 + A / I) >= c A / (a^2 I + b A)        with  c = (1 + a) l^2  and  b = (1 + a) l - a

and the quadratic transform bounds W times that ratio by

    2 y sqrt(W c A) - y^2 (a^2 I + b A)         with  y = sqrt(W c A) / (a^2 I + b A)

Both bounds touch at the present point, where y^2 = W / ((1 + a) A). So, in the paper's terms:

    reward  = c y^2   = W l^2 / A
    penalty = b y^2   = W (l - a / (1 + a)) / A
    price   = a^2 y^2 = W a / (A + I)
    offset  = 0

To try others, derive a class from `FractionalProgramming`, or edit the method below. Either way
netsim notices, and runs the NumPy form in place of the compiled kernels.
"""

import numpy as np

from netsim.arrays import Floats

from .fractional import FractionalProgramming
from .iterative import Hops, Iterations, Tolerance
from .numpy_forms.coefficients import Coefficients
from .stopping import MAX_ITERATIONS, TOLERANCE
from .vector import band, transforms


class Sefp(FractionalProgramming):
    """Surrogate-enhanced fractional programming: the paper's scheduler.

    Args:
        max_iterations: the most iterations in a slot.
        tolerance: stop when the weighted sum of ln(1 + SINR) changes by no more than this many
            mean weights.
        hops: count interference only within this many hops in the cell graph. The objective may
            then fall from one iteration to the next.
        compiled: false runs the plain NumPy form, which gives the same answers more slowly.
    """

    def coefficients(self, weight: Floats, wanted: Floats, interference: Floats) -> Coefficients:
        sinr = wanted / interference
        log = np.log1p(sinr)
        return Coefficients(
            reward=weight * log**2 / wanted,
            penalty=weight * (log - sinr / (1 + sinr)) / wanted,
            price=weight * sinr / (wanted + interference),
            offset=0 * sinr,
        )

    def __init__(
        self,
        max_iterations: Iterations = MAX_ITERATIONS,
        tolerance: Tolerance | None = TOLERANCE,
        hops: Hops | None = None,
        compiled: bool = True,
    ) -> None:
        super().__init__(max_iterations, tolerance, hops, compiled)

    # The same algorithm, compiled.
    _kernel = transforms.solve_sefp
    _band_kernel = band.solve_sefp_band
    _kernel_coefficients = staticmethod(transforms.sefp_coefficients)
    _is_sefp = True
