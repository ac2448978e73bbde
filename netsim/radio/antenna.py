"""The sector antenna of 3GPP TR 38.901: the element of Table 7.3-1, alone or in a column."""

import numpy as np

from ..tools.arrays import Array

BEAMWIDTH_DEG, MAX_ATTENUATION_DB, MAX_GAIN_DBI = 65.0, 30.0, 8.0


def element_gain_dbi(zenith_deg: Array, off_axis_deg: Array, downtilt_deg: Array) -> Array:
    """A zenith angle of 90 is the horizon. The tilt shifts the vertical pattern on all sides."""
    vertical = (zenith_deg - 90 - downtilt_deg) / BEAMWIDTH_DEG
    horizontal = ((off_axis_deg + 180) % 360 - 180) / BEAMWIDTH_DEG
    return MAX_GAIN_DBI - np.minimum(12 * (vertical**2 + horizontal**2), MAX_ATTENUATION_DB)


def sector_gain_dbi(
    zenith_deg: Array, off_axis_deg: Array, downtilt_deg: Array, elements: int
) -> Array:
    """One element is tilted itself. A column's are level and half a wavelength apart."""
    if elements == 1:
        return element_gain_dbi(zenith_deg, off_axis_deg, downtilt_deg)
    x = (np.cos(np.radians(zenith_deg)) - np.cos(np.radians(90 + downtilt_deg))) / 2
    # sin(M pi x)^2 / (M sin(pi x)^2), in a form that holds at x = 0.
    factor = elements * (np.sinc(elements * x) / np.sinc(x)) ** 2
    return element_gain_dbi(zenith_deg, off_axis_deg, np.zeros(1)) + 10 * np.log10(
        np.maximum(factor, 1e-30)
    )
