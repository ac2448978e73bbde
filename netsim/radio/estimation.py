"""MMSE channel estimates from pilots.

The model is that of Bjornson, Hoydis and Sanguinetti, "Massive MIMO Networks".

Let x be a user's channel at a cell, scaled so that its power is the SNR of its pilot, and R the
covariance of x. There are T orthogonal pilots of T symbols. On each, the cell hears

    y = the sum of x over the users who send it  +  noise of covariance I / T

which has the covariance Q = the sum of their R + I / T. The MMSE estimate of x is then

    R Q^-1 y,    with an error of covariance  R - R Q^-1 R
"""

import math
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ..contract.reports import ChannelState
from ..tools.arrays import Array, Floats, Gains, Ints, frozen
from ..tools.threads import one_blas_thread

_NOISE_SAMPLES_AT_ONCE = 2**16


class Covariances(Protocol):
    def __getitem__(self, cell: int, /) -> Array:
        """Of the fading at one cell, `[user, antenna, antenna]`."""


def are_covariances(matrices: Array) -> bool:
    """Whether all of `[link, antenna, antenna]` are, but for rounding in single precision."""
    slack = 1e-5 * np.abs(np.einsum("kaa->k", matrices))[:, None, None] + 1e-100
    if (np.abs(matrices - matrices.conj().swapaxes(1, 2)) > slack).any():
        return False
    try:
        np.linalg.cholesky(matrices + slack * np.eye(matrices.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True


class Estimator:
    """For antennas that fade independently, where each matrix above is a number times I.

    It holds for as long as the mean gains and the pilots do, and never changes.

    Args:
        snr_per_gain: `[user]`, its pilot's power over the noise.
        pilot: `[user]`; -1 for a user who sends none, and whose estimate is then 0.
    """

    def __init__(self, mean_gain: Gains, snr_per_gain: Floats, pilot: Ints, pilots: int) -> None:
        self._mean_gain, self._snr_per_gain = mean_gain, snr_per_gain
        self._pilot, self._pilots = pilot, pilots
        # Arrays by pilot have a row for each one in use. Who sends none listens to the last.
        self._in_use, self._row = np.unique(pilot % pilots, return_inverse=True)
        self._snr = mean_gain * snr_per_gain * (pilot >= 0)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        """What is worked out on demand can take gigabytes, and is worked out again."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    def _by_pilot(self, by_user: Array, axis: int) -> Array:
        """The sum over the users of each pilot in use."""
        shape = (*by_user.shape[:axis], len(self._in_use), *by_user.shape[axis + 1 :])
        sums = np.zeros(shape, by_user.dtype)
        for row, pilot in enumerate(self._in_use):
            senders = np.flatnonzero(self._pilot == pilot)
            np.moveaxis(sums, axis, 0)[row] = by_user.take(senders, axis).sum(axis)
        return sums

    def _add_noise(self, heard: Array, rng: np.random.Generator) -> None:
        """Add noise to `heard[subband, cell, pilot in use, antenna]`.

        It is drawn for every pilot, so that one pilot's noise does not depend on who sends the
        others, but for a few cells at a time.
        """
        by_cell, antennas = heard.reshape(-1, *heard.shape[2:]), heard.shape[3]
        cells = max(_NOISE_SAMPLES_AT_ONCE // (self._pilots * antennas), 1)
        for first in range(0, len(by_cell), cells):
            some = by_cell[first : first + cells]
            noise = rng.standard_normal((len(some), self._pilots, 2 * antennas)).view(complex)
            some += noise[:, self._in_use] / math.sqrt(2 * self._pilots)

    @cached_property
    def _heard(self) -> Array:
        """`[cell, user]`: the Q of its pilot."""
        return (self._by_pilot(self._snr, 1) + 1 / self._pilots)[:, self._row]

    @cached_property
    def error(self) -> Gains:
        """`[cell, user]`: the error's mean power at one antenna, in the units of a gain."""
        others = np.maximum(self._heard - self._snr, 1 / self._pilots)
        return frozen(np.asfortranarray(self._mean_gain * others / self._heard))

    def _filtered(self, heard: Array) -> Array:
        """R Q^-1 y. Both are `[cell, user, antenna, subband]`."""
        return (self._snr / self._heard)[..., None, None] * heard

    def _state(self, estimate: Array) -> ChannelState:
        return ChannelState.of_amplitudes(estimate, self.error)

    def estimates(self, channel: Array, rng: np.random.Generator) -> list[ChannelState]:
        """By subband, from the true amplitudes `[subband, cell, user, antenna]`."""
        scale = np.sqrt(self._snr_per_gain)[:, None]
        heard = self._by_pilot(channel * scale, 2)
        self._add_noise(heard, rng)
        estimate = self._filtered(np.moveaxis(heard, 0, -1)[:, self._row]) / scale[..., None]
        by_subband = np.ascontiguousarray(np.moveaxis(estimate, -1, 0))
        return [self._state(frozen(one[..., None])) for one in by_subband]


class CorrelatedEstimator(Estimator):
    """For links that each have a covariance matrix of their own."""

    def __init__(
        self,
        mean_gain: Gains,
        snr_per_gain: Floats,
        pilot: Ints,
        pilots: int,
        fading_covariance: Covariances,
    ) -> None:
        super().__init__(mean_gain, snr_per_gain, pilot, pilots)
        self._fading_covariance = fading_covariance

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """R Q^-1, and the error's covariance in the units of a gain; `[cell, user, :, :]`.

        The second is Hermitian, so the sum of its real and imaginary parts holds all of it, in half
        the memory: the one is that sum's symmetric part, and the other the rest.
        """
        antennas = self._fading_covariance[0].shape[-1]
        shape = (*self._snr.shape, antennas, antennas)
        filters, errors = np.empty(shape, complex), np.empty(shape)
        with one_blas_thread():
            for cell, snr in enumerate(self._snr):
                r = self._fading_covariance[cell] * snr[:, None, None]
                q = self._by_pilot(r, 0) + np.eye(antennas) / self._pilots
                # With an explicit inverse, rounding would swamp the error of a strong user.
                filters[cell] = np.linalg.solve(q[self._row], r).conj().swapaxes(1, 2)
                error = (r - filters[cell] @ r) / self._snr_per_gain[:, None, None]
                errors[cell] = error.real + error.imag
        return filters, errors

    @cached_property
    def error(self) -> Gains:
        by_antenna = np.einsum("ckaa->cka", self._matrices[1])
        return frozen(np.asfortranarray(np.maximum(by_antenna.mean(axis=2), 0)))

    def _filtered(self, heard: Array) -> Array:
        with one_blas_thread():
            return self._matrices[0] @ heard

    def _state(self, estimate: Array) -> ChannelState:
        return ChannelState.of_amplitudes(estimate, self.error, self)

    def error_covariance_w(self, power_w: Floats) -> Array:
        """`[cell, antenna, antenna]`: the sum over users of `power_w[user]` x their errors'."""
        errors = self._matrices[1]
        cells, users, antennas, _ = errors.shape
        with one_blas_thread():
            total = (power_w @ errors.reshape(cells, users, -1)).reshape(cells, antennas, antennas)
        mirrored = total.swapaxes(1, 2)
        return (total + mirrored + 1j * (total - mirrored)) / 2
