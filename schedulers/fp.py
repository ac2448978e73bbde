"""Classical fractional programming (FP).

Shen and Yu, "Fractional Programming for Communication Systems, Part II".

It is the iteration of `fractional.py`, with a looser bound on W ln(1 + A / I) than SEFP's. At the
present point, let a = A0 / I0 be the SINR, and l = ln(1 + a). The Lagrangian dual transform gives

    ln(1 + A / I) >= l - a + (1 + a) A / (A + I)

and the quadratic transform bounds W times that ratio by

    2 y sqrt(W (1 + a) A) - y^2 (A + I)         with  y = sqrt(W0 (1 + a) A0) / (A0 + I0)

Both bounds touch at the present point, and y^2 = W0 a / (A0 + I0). So:

    reward  = (1 + a) y^2 = W0 a^2 / A0
    penalty = price = y^2 = W0 a / (A0 + I0)
    offset  = l - a

The offset is absent from the SEFP paper's comparison of coefficients. Without it, FP is right for
equal weights only.
"""

import numpy as np

from netsim.tools.arrays import Floats

from .fractional import FractionalProgramming
from .kernels.one_antenna import band, transforms
from .numpy_forms.coefficients import Coefficients


class Fp(FractionalProgramming):
    """Classical fractional programming (Shen and Yu).

    The options are those of `sefp`. By default it runs all its iterations, as published.
    """

    def coefficients(self, weight: Floats, wanted: Floats, interference: Floats) -> Coefficients:
        sinr = wanted / interference
        price = weight * sinr / (wanted + interference)
        return Coefficients(
            reward=weight * sinr**2 / wanted,
            penalty=price,
            price=price,
            offset=np.log1p(sinr) - sinr,
        )

    # The same algorithm, compiled.
    _kernel = transforms.solve_fp
    _band_kernel = band.solve_fp_band
    _kernel_formula = staticmethod(transforms.fp_formula)
    _is_sefp = False
