"""How shadowing and line of sight change along each user's track."""

import math

import numpy as np

from ..tools.arrays import Floats, Floats2, Ints
from ..tools.streams import Streams, fill_uniform
from .path_loss import constants_of
from .propagation import Propagation, Shadowing


class Blockage:
    """A standard normal variable for each user and site, as a smooth function of track length.

    It has an independent value every `spacing_m`, and between two of them is
    cos(a) x the last + sin(a) x the next, with a going from 0 to 90 degrees. Its correlation over
    one spacing is 1 / pi. A Gauss-Markov process would cross the line-of-sight threshold the more
    often, the more often it was looked at.
    """

    def __init__(self, start: Floats2, spacing_m: float, keys: Ints) -> None:
        self._spacing_m, self._keys = spacing_m, keys
        self._track_m, self._knot = np.zeros(len(start)), np.zeros(len(start), np.int64)
        self._last, self._next = start.copy(), np.empty_like(start)
        self._draw(self._next, np.arange(len(start)), self._knot + 1)

    def _draw(self, values: Floats2, users: Ints, knot: Ints) -> None:
        if len(users) and (sites := values.shape[1]):
            from scipy.special import ndtri

            shares = np.empty((len(users), sites))
            fill_uniform.run(self._keys[users], knot[users] * sites, shares)
            values[users] = ndtri(shares)

    def after(self, moved_m: Floats) -> Floats2:
        self._track_m += moved_m
        whole, part = np.divmod(self._track_m / self._spacing_m, 1)
        passed, self._knot = np.flatnonzero(whole != self._knot), whole.astype(np.int64)
        self._draw(self._last, passed, self._knot)
        self._draw(self._next, passed, self._knot + 1)
        angle = part[:, None] * (math.pi / 2)
        return np.cos(angle) * self._last + np.sin(angle) * self._next


class MovingShadowing:
    """Shadowing follows Gudmundson's model: a correlation of exp(-distance / decorrelation)."""

    def __init__(self, propagation: Propagation, start: Shadowing, streams: Streams) -> None:
        self.now, self._propagation = start, propagation
        self._rng = streams.generator("moving shadowing")
        keys = streams.keys("moving blockage", len(start.blockage))
        self._blockage = Blockage(
            start.blockage, constants_of(propagation.model).los_decorrelation_m, keys
        )

    def move(self, xy: Floats2, moved_m: Floats, slot: int) -> Shadowing:
        shadowing, blockage = self.now
        keep = np.exp(-moved_m[:, None] / self._propagation.decorrelation_m(xy, blockage, slot))
        fresh = self._rng.standard_normal(shadowing.shape)
        if blockage.size:
            # Passed over, so that a seed gives the same shadowing in every release.
            self._rng.standard_normal(blockage.shape)
            blockage = self._blockage.after(moved_m)
        self.now = Shadowing(keep * shadowing + np.sqrt(1 - keep**2) * fresh, blockage)
        return self.now
