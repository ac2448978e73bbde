"""What each row of a cell's channel brings behind the filters of its streams.

Let H have a column h_t for each user that a cell hears, with the powers P and white noise w. The
MMSE filter of user s can be had from either side:

    f = (H P H^H + w I)^-1 h_s      a matrix over the antennas
    f = H (H^H H + w P^-1)^-1 e_s   a matrix over the users, up to a factor

Here e_s is 1 at s and 0 elsewhere. The smaller matrix is the quicker.
"""

from functools import cached_property

import numpy as np

from netsim.tools.arrays import Array, Floats, Floats2, Floats3, Ints2

from ..lanes.gram import fill_gains, new_gram
from ..one_antenna.tiles import TINY

# The users' matrix is worked out once a slot, so it wins up to this many rows for each antenna.
_ROWS_PER_ANTENNA = 2.7


def solve_covariance(channel: Array, power: Floats, noise: float, vectors: Array) -> None:
    """Replace each row of `vectors` by (H P H^H + w I)^-1 times it. `channel` is H transposed."""
    from scipy.linalg import blas, lapack

    arriving = channel * np.sqrt(power)[:, None]
    # Transposed, these arrays are in Fortran's order, and so are not copied.
    covariance = blas.zherk(1.0, arriving.T, lower=True)
    diagonal = covariance.T.reshape(-1)[:: len(covariance) + 1]
    # Beside a signal 150 dB above it the noise is lost in rounding, so add a little more.
    diagonal += noise + 1e-15 * diagonal.sum()
    lapack.zposv(covariance, vectors.T, lower=True, overwrite_a=True, overwrite_b=True)


class AntennaFilters:
    """From the matrix over the antennas.

    Args:
        channel: `[cell, row, antenna]`, the amplitudes at full power over the noise's.
    """

    def __init__(self, channel: Array, is_mrc: bool = False) -> None:
        self._whole_channel, self._is_mrc = channel, is_mrc
        self._cell = np.arange(len(channel))[:, None]

    @cached_property
    def channel(self) -> Array:
        """With more antennas than rows, it is in a basis of the space that the rows span.

        White noise looks the same there, and more antennas then cost no more.
        """
        _, rows, antennas = self._whole_channel.shape
        if antennas <= rows:
            return self._whole_channel
        triangle = np.asarray(np.linalg.qr(self._whole_channel.swapaxes(1, 2), mode="r"))
        return np.ascontiguousarray(triangle.swapaxes(1, 2))

    def gains(self, member: Ints2, power: Floats2, noise: Floats) -> Floats3:
        """`[cell, stream, row]`: |f^H h|^2 / |f|^2, for the filters of `member[cell, stream]`."""
        filters = self.channel[self._cell, member]
        if not self._is_mrc:
            for at_one_cell in zip(self.channel, power, noise, filters, strict=True):
                solve_covariance(*at_one_cell)
        behind = filters.conj() @ self.channel.swapaxes(1, 2)
        norm = np.maximum(np.vecdot(filters, filters).real, TINY * TINY)
        return (behind.real**2 + behind.imag**2) * (1 / norm)[..., None]


class UserFilters(AntennaFilters):
    """From the matrix over the users. At these sizes the lanes of `gram.py` beat LAPACK."""

    def __init__(self, channel: Array, members: int) -> None:
        super().__init__(channel)
        self._gram = new_gram(channel)
        self._by_member = np.empty((len(channel), members, channel.shape[1]))

    def gains(self, member: Ints2, power: Floats2, noise: Floats) -> Floats3:
        fill_gains.run(self._gram, power, noise, self._by_member)
        return self._by_member[self._cell, member]


def make_filters(channel: Array, members: int, is_mrc: bool) -> AntennaFilters:
    _, rows, antennas = channel.shape
    if is_mrc or rows > _ROWS_PER_ANTENNA * antennas:
        return AntennaFilters(channel, is_mrc)
    return UserFilters(channel, members)
