"""Surrogate-enhanced fractional programming (SEFP): the paper's scheduler.

Jiao, Yi, Jin and Caire, "Rethinking Fractional Programming for Joint Uplink Scheduling and Power
Control in Multicell Wireless Networks".

It is the iteration of `fractional.py`, with the paper's bound on W ln(1 + A / I). At the present
point, let a = A0 / I0 be the SINR, and l = ln(1 + a). The reciprocal-inversion transform (RIT, the
paper's Theorem 1) gives

    ln(1 + A / I) >= c A / (a^2 I + b A)        with  c = (1 + a) l^2  and  b = (1 + a) l - a

and the quadratic transform (its Theorem 2) bounds W times that ratio by

    2 y sqrt(W c A) - y^2 (a^2 I + b A)         with  y = sqrt(W0 c A0) / (a^2 I0 + b A0)

Both bounds touch at the present point, and y^2 = W0 / ((1 + a) A0). The coefficients are those of
the paper's table, c, b and a^2, each times y^2:

    reward  = c y^2   = W0 l^2 / A0
    penalty = b y^2   = W0 (l - a / (1 + a)) / A0
    price   = a^2 y^2 = W0 a / (A0 + I0)
    offset  = 0

The paper writes alpha for a, B for I, omega for W and |h|^2 for a gain.

To try others, derive a class from `FractionalProgramming`, or edit the method below. Either way
netsim compiles the method as it stands.
"""

import numpy as np

from netsim.tools.arrays import Floats

from .common.iterative import Hops, Iterations, Tolerance
from .common.stopping import MAX_ITERATIONS, TOLERANCE
from .fractional import FractionalProgramming
from .kernels.one_antenna import band, transforms
from .numpy_forms.coefficients import Coefficients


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
    _kernel_formula = staticmethod(transforms.sefp_formula)
    _is_sefp = True
