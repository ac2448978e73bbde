"""A user's fading model, as the channel asks it."""

import numpy as np

from ..contract.models import FadingLinks
from ..deployment.drop import Drop
from ..plugins.guard import GuardedModel
from ..radio.estimation import are_covariances
from ..radio.paths import Paths
from ..tools.arrays import Array, Gains


def _contradicts(amplitudes: Array, covariance: Array) -> bool:
    """Whether draws h, `[subband, cell, user, antenna]`, clearly lack the covariance R.

    If they have it, h^H R h has the mean tr(R^2), and at most the variance tr(R^4) of Rayleigh
    fading. Subbands may be alike, so they count as one draw.
    """
    along = np.einsum("scka,ckab,sckb->sck", amplitudes.conj(), covariance, amplitudes).real
    expected = (np.abs(covariance) ** 2).sum()
    deviation = np.sqrt(sum((np.abs(at_cell @ at_cell) ** 2).sum() for at_cell in covariance))
    return bool(abs(along.mean(axis=0).sum() - expected) > max(4.5 * deviation, 0.2 * expected))


class OwnFading:
    """A user's model, with its answers checked."""

    def __init__(self, own: GuardedModel, drop: Drop) -> None:
        self._own, self._drop, self._rng = own, drop, drop.streams.generator("fading")
        self._unchecked_covariance: Array | None = None

    def _links(self, slot: int, mean_gain: Gains, paths: Paths | None) -> FadingLinks:
        assert paths
        scenario = self._drop.deployment.scenario
        return FadingLinks(
            self._drop.maker.shape,
            slot,
            slot * scenario.slot_ms / 1e3,
            mean_gain,
            scenario.radio.carrier_ghz,
            scenario.radio.bandwidth_mhz / scenario.radio.subbands,
            scenario.doppler_hz,
            self._rng,
            paths.has_direct_path,
            paths.direction_deg,
        )

    def at(self, slot: int, mean_gain: Gains, paths: Paths | None) -> Array:
        found = self._own.call(slot, "amplitudes", self._links(slot, mean_gain, paths))
        found = self._own.numbers(
            slot, "amplitudes", found, self._drop.maker.shape, 0, 1e6, complex
        )
        if slot == 0 and found.size > 200 and not 0.6 < np.mean(np.abs(found) ** 2) < 1.6:
            self._own.warn("its mean square is far from 1. Give amplitudes, not powers.")
        declared, self._unchecked_covariance = self._unchecked_covariance, None
        if declared is not None and _contradicts(found[..., 0], declared):
            self._own.warn(
                "its amplitudes do not have its covariance, so estimation errors and rates are "
                "wrong. Multiply white draws by a root of the covariance."
            )
        return found

    def covariance(self, slot: int, mean_gain: Gains, paths: Paths | None) -> Array:
        _, cells, users, antennas, _ = self._drop.maker.shape
        found = self._own.call(slot, "covariance", self._links(slot, mean_gain, paths))
        shape = cells, users, antennas, antennas
        found = self._own.numbers(slot, "covariance", found, shape, 0, 1e12, complex)
        if not all(map(are_covariances, found)):
            raise self._own.fault(
                slot, "covariance gave a matrix that is not Hermitian and positive semidefinite."
            )
        power = np.einsum("ckaa->", found).real / (cells * users * antennas)
        if slot == 0 and cells * users > 10 and not 0.6 < power < 1.6:
            self._own.warn(
                f"the diagonal of its covariance is {power:.3g} on average, so estimation errors "
                "and rates are wrong. Scale it to 1 at each antenna, without the mean gain."
            )
        elif slot == 0:
            self._unchecked_covariance = found
        return found
