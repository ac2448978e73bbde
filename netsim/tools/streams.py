"""Named random streams.

Every draw is a function of (seed, drop, purpose), so schedulers, sweep points and workers cannot
disturb one another's numbers.
"""

import zlib
from typing import NamedTuple

import numpy as np

from ..compiled import inline, kernel
from .arrays import Floats2, Ints


class Streams(NamedTuple):
    seed: int
    drop: int

    def _sequence(self, purpose: str, *more: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(
            self.seed, spawn_key=(self.drop, zlib.crc32(purpose.encode()), *more)
        )

    def generator(self, purpose: str, *more: int) -> np.random.Generator:
        """With more numbers, such as a slot's, a purpose has a stream for each."""
        return np.random.Generator(np.random.PCG64(self._sequence(purpose, *more)))

    def keys(self, purpose: str, count: int) -> Ints:
        """Keys for `uniform`, one for each user."""
        return self._sequence(purpose).generate_state(count, np.uint64).view(np.int64)


@inline
def uniform(key: int, position: int) -> float:
    """The number at `position` of the SplitMix64 stream `key`, on the open interval (0, 1).

    It has no state, so a kernel can read a stream twice or skip through it.
    """
    x = np.uint64(key) + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    x = x ^ (x >> np.uint64(31))
    return (float(x >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def fill_uniform(keys: Ints, first: Ints, out: Floats2) -> None:
    """Row n of `out` becomes the numbers of stream `keys[n]` from position `first[n]` on."""
    for row in range(len(keys)):
        for column in range(out.shape[1]):
            out[row, column] = uniform(keys[row], first[row] + column)
