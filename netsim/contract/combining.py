"""The SINR of streams behind linear receivers."""

import numpy as np

from ..arrays import Array, Floats, Ints


def arriving(channel: Array, user: Ints, power_w: Floats, beam: Array) -> Array:
    """`[cell, antenna, transmission]`: the amplitudes, for `[cell x stream]` users and powers."""
    sent = beam * np.sqrt(power_w * (user >= 0))[:, None]
    return np.einsum("ctma,ta->cmt", channel[:, user], sent)


def stream_sinr(amplitude: Array, noise_w: float, receiver: str) -> Floats:
    """`[cell x stream]`, from what is `arriving`."""
    cells, antennas, _ = amplitude.shape
    cell, amplitude = np.arange(cells), amplitude / np.sqrt(noise_w)
    filters = amplitude.reshape(cells, antennas, cells, -1)[cell, :, cell]
    if receiver == "mmse" and antennas > 1:
        covariance = amplitude @ amplitude.conj().swapaxes(1, 2)
        diagonal = covariance.reshape(cells, -1)[:, :: antennas + 1]
        # Beside a signal 160 dB above it the noise is lost in rounding, and the matrix singular.
        diagonal += 1 + 1e-15 * diagonal
        filters = np.linalg.solve(covariance, filters)
    heard = (filters.conj().swapaxes(1, 2) @ amplitude).reshape(amplitude.shape[2], -1)
    heard = heard.real**2 + heard.imag**2
    wanted = heard.diagonal().copy()
    np.fill_diagonal(heard, 0)
    noise = (filters.real**2 + filters.imag**2).sum(axis=1).ravel()
    return wanted / np.maximum(heard.sum(axis=1) + noise, 1e-300)
