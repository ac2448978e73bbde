"""The beam of a user with several antennas, where no one has chosen another."""

import numpy as np

from .arrays import Array


def strongest_directions(channel: Array) -> Array:
    """For `[..., cell antenna, user antenna]`, the beams that bring the most power."""
    if channel.shape[-1] == 1:
        return np.ones((*channel.shape[:-2], 1), complex)
    return np.linalg.eigh(channel.conj().swapaxes(-1, -2) @ channel)[1][..., -1]
