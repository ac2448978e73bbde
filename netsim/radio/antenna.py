"""The sector antenna: the element of 3GPP TR 38.901, Table 7.3-1."""

import numpy as np

from ..arrays import Array

BEAMWIDTH_DEG, MAX_ATTENUATION_DB, MAX_GAIN_DBI = 65.0, 30.0, 8.0


def element_gain_dbi(zenith_deg: Array, off_axis_deg: Array, downtilt_deg: float) -> Array:
    """A zenith angle of 90 is the horizon. The tilt shifts the vertical pattern on all sides."""
    vertical = (zenith_deg - 90 - downtilt_deg) / BEAMWIDTH_DEG
    horizontal = ((off_axis_deg + 180) % 360 - 180) / BEAMWIDTH_DEG
    return MAX_GAIN_DBI - np.minimum(12 * (vertical**2 + horizontal**2), MAX_ATTENUATION_DB)
