"""Classical fractional programming (FP).

Shen and Yu, "Fractional Programming for Communication Systems, Part II".

It is the iteration of `fractional.py`, with a looser bound on W ln(1 + A / I) than SEFP's. Let
a = A / I be the present SINR, and l = ln(1 + a). The Lagrangian dual transform gives

    ln(1 + A / I) >= l - a + (1 + a) A / (A + I)

and the quadratic transform bounds W times that ratio by

    2 y sqrt(W (1 + a) A) - y^2 (A + I)         with  y = sqrt(W (1 + a) A) / (A + I)

Both bounds touch at the present point, where y^2 = W a / (A + I). So:

    reward  = (1 + a) y^2 = W a^2 / A
    penalty = price = y^2 = W a / (A + I)
    offset  = l - a

The offset is absent from the SEFP paper's comparison of coefficients. Without it, FP is right for
equal weights only.
"""

import numpy as np

from netsim.arrays import Floats

from .fractional import FractionalProgramming
from .numpy_forms.coefficients import Coefficients
from .vector import band, transforms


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
    _kernel_coefficients = staticmethod(transforms.fp_coefficients)
    _is_sefp = False
