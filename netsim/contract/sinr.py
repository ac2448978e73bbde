"""The SINR of transmissions, with one antenna and behind linear receivers.

With one antenna, the user k of cell i has

    SINR = g_ik p_k / (noise + the sum over other cells' users j of g_ij p_j)

With several, let a_t be the amplitudes at which transmission t arrives at the cell's antennas. A
stream s has the filter f = a_s (MRC) or f = (noise I + the sum of a_t a_t^H)^-1 a_s (MMSE), and

    SINR = |f^H a_s|^2 / (noise |f|^2 + the sum over all other t of |f^H a_t|^2)
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Complexes3, Floats, Gains, Ints, StridedFloats, StridedInts
from ..compiled import inline, kernel


@inline
def fill_sinr(
    gain: Gains,
    noise_w: float,
    user: StridedInts,
    power_w: StridedFloats,
    interference_w: Floats,
    sinr: Floats,
) -> None:
    """Fill `interference_w` and `sinr`, each `[cell]`, for a feasible allocation."""
    cells, with_noise_w = len(user), sinr  # Until the last loop, `sinr` holds its denominator.
    for cell in range(cells):
        interference_w[cell], with_noise_w[cell] = 0.0, noise_w
    for source in range(cells):
        k, sent_w = user[source], power_w[source]
        if k >= 0:
            # Subtracting the wanted signal afterwards would drown weak interference in rounding.
            own_levels = interference_w[source], with_noise_w[source]
            for cell in range(cells):
                interference_w[cell] += gain[cell, k] * sent_w
                with_noise_w[cell] += gain[cell, k] * sent_w
            interference_w[source], with_noise_w[source] = own_levels
    for cell in range(cells):
        k = user[cell]
        sinr[cell] = gain[cell, k] * power_w[cell] / with_noise_w[cell] if k >= 0 else 0.0


@kernel
def one_antenna_sinr(
    gain: Gains,
    noise_w: float,
    user: StridedInts,
    power_w: StridedFloats,
    interference_w: Floats,
    sinr: Floats,
) -> None:
    """`fill_sinr`, for a caller in Python."""
    fill_sinr(gain, noise_w, user, power_w, interference_w, sinr)


class Arriving(NamedTuple):
    """The signals at every cell's antennas."""

    amplitude: Array
    """Complex, `[cell, antenna, transmission]`."""
    entry: Ints
    """`[transmission]`: which one of `[cell x stream]` it is."""

    @classmethod
    def of(cls, channel: Array, user: Ints, power_w: Floats, beam: Array) -> "Arriving":
        """From `[cell x stream]` users, powers and beams."""
        sent, entry = beam * np.sqrt(power_w * (user >= 0))[:, None], np.arange(len(user))
        # With more streams than users, the unused ones would take more memory than the channel.
        if len(user) > channel.shape[1]:
            entry = np.flatnonzero(user >= 0)
            user, sent = user[entry], sent[entry]
        return cls(np.einsum("ctma,ta->cmt", channel[:, user], sent), entry)

    def sinr(self, noise_w: float, receiver: str) -> Floats:
        """`[cell x stream]`."""
        cells, antennas, transmissions = self.amplitude.shape
        amplitude, (cell, stream) = (
            self.amplitude / np.sqrt(noise_w),
            np.divmod(self.entry, antennas),
        )
        filters = np.zeros((cells, antennas, antennas), complex)  # [cell, antenna, stream]
        filters[cell, :, stream] = amplitude[cell, :, np.arange(transmissions)]
        if receiver == "mmse" and antennas > 1:
            covariance = amplitude @ amplitude.conj().swapaxes(1, 2)
            diagonal = covariance.reshape(cells, -1)[:, :: antennas + 1]
            # Beside a signal 160 dB above it the noise is lost in rounding, so add a little more.
            diagonal += 1 + 1e-15 * diagonal
            filters = np.linalg.solve(covariance, filters)
        heard = (filters.conj().swapaxes(1, 2) @ amplitude)[cell, stream]  # [filter, transmission]
        heard = heard.real**2 + heard.imag**2
        wanted = heard.diagonal().copy()
        np.fill_diagonal(heard, 0)
        noise = (filters.real**2 + filters.imag**2).sum(axis=1)[cell, stream]
        sinr = np.zeros(cells * antennas)
        sinr[self.entry] = wanted / np.maximum(heard.sum(axis=1) + noise, 1e-300)
        return sinr

    def interference_w(self) -> Floats:
        """`[cell]`, from the users of other cells, at one antenna on average."""
        found = np.empty(len(self.amplitude))
        _from_other_cells.run(np.ascontiguousarray(self.amplitude), self.entry, found)
        return found


@kernel
def _from_other_cells(amplitude: Complexes3, entry: Ints, interference_w: Floats) -> None:
    cells, antennas, transmissions = amplitude.shape
    for cell in range(cells):
        total_w = 0.0
        for t in range(transmissions):
            if entry[t] // antennas != cell:
                for antenna in range(antennas):
                    heard = amplitude[cell, antenna, t]
                    total_w += heard.real**2 + heard.imag**2
        interference_w[cell] = total_w / antennas
