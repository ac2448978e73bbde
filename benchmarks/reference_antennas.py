"""SEFP and FP with several antennas, in plain NumPy.

It is the tests' oracle for the compiled kernels, and the baseline of their speed ratio.

`channel[cell, user, cell antenna, user antenna]` is complex, normalised so that noise and maximum
power are 1. A result is `user[cell, stream]`, with -1 for an unused stream, and
`beam[cell, stream, user antenna]`, whose squared norm is the power.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

Floats = NDArray[Any]
Complex = NDArray[Any]
Ints = NDArray[np.int64]
TINY = 1e-100


class Problem:
    """One slot's weighted sum-rate problem, with one stream a user and MMSE receivers."""

    def __init__(self, channel: Complex, mean_snr: Floats, serving: Ints, weight: Floats) -> None:
        self.channel, self.serving, self.weight = channel, serving, weight
        self.cells, self.users, self.streams, self.user_antennas = channel.shape
        self.alone = np.log1p(mean_snr[serving, np.arange(self.users)])

    def candidates(self, cell: int) -> Ints:
        return np.flatnonzero((self.serving == cell) & (self.weight > 0))

    def start(self) -> tuple[Ints, Complex]:
        """Each cell's best users by weight x ln(1 + mean SNR), at full power on an even beam."""
        user = np.full((self.cells, self.streams), -1)
        for cell in range(self.cells):
            own = self.candidates(cell)
            best = own[np.argsort(-(self.weight * self.alone)[own], kind="stable")][: self.streams]
            user[cell, : len(best)] = best
        even = np.full(self.user_antennas, self.user_antennas**-0.5, complex)
        return user, (user >= 0)[:, :, None] * even

    def levels(self, user: Ints, beam: Complex) -> tuple[Complex, Floats, Floats]:
        """Each stream's unit MMSE filter as a column, its wanted power, and all the rest."""
        beams = beam.reshape(user.size, -1, 1)
        sent = (self.channel[:, user.ravel()] @ beams)[..., 0].transpose(0, 2, 1)
        covariance = sent @ sent.conj().transpose(0, 2, 1) + np.eye(self.streams)
        cell = np.arange(self.cells)
        own = sent.reshape(self.cells, self.streams, *user.shape)[cell, :, cell]
        filters = np.linalg.solve(covariance, own)
        filters /= np.maximum(np.linalg.norm(filters, axis=1, keepdims=True), TINY)
        heard = np.abs(filters.conj().transpose(0, 2, 1) @ sent).reshape(user.size, -1) ** 2
        wanted = heard.diagonal().reshape(user.shape).copy()
        np.fill_diagonal(heard, 0.0)
        return filters, wanted, heard.sum(axis=1).reshape(user.shape) + 1.0

    def rates(self, user: Ints, beam: Complex) -> Floats:
        """Each user's rate in bit/s/Hz."""
        _, wanted, rest = self.levels(user, beam)
        return np.bincount(user[user >= 0], np.log2(1 + wanted / rest)[user >= 0], self.users)


def best_beam(r: Complex, d: Complex) -> tuple[Complex, Floats]:
    """The v of norm at most 1 that maximises 2 Re(r^H v) - v^H d v, and that maximum."""
    if r.shape[-1] == 1:
        size, cost = np.abs(r[..., 0]), d[..., 0, 0].real
        amplitude = np.minimum(1.0, size / np.maximum(cost, TINY))
        return amplitude[..., None] + 0j, amplitude * (2 * size - cost * amplitude)
    cost, basis = np.linalg.eigh(d)
    cost = np.maximum(cost, np.maximum(1e-14 * cost[..., -1:], TINY))
    parts = np.einsum("...ab,...a->...b", basis.conj(), r)
    size = np.abs(parts)
    # Newton's method on 1 / |v| climbs to the multiplier of the power limit from below.
    multiplier = np.maximum(size - cost, 0.0).max(axis=-1, keepdims=True)
    for _ in range(8):
        share = (size / (cost + multiplier)) ** 2
        power = share.sum(axis=-1, keepdims=True)
        slope = np.maximum((share / (cost + multiplier)).sum(axis=-1, keepdims=True), TINY)
        multiplier += np.maximum(np.sqrt(power) - 1, 0.0) * power / slope
    v = parts / (cost + multiplier)
    v /= np.maximum(np.linalg.norm(v, axis=-1, keepdims=True), 1.0)
    value = (2 * size * np.abs(v) - cost * np.abs(v) ** 2).sum(axis=-1)
    return np.einsum("...ab,...b->...a", basis, v), value


def _fractional(pb: Problem, rit: bool, iterations: int, tolerance: float) -> tuple[Ints, Complex]:
    (user, beam), previous = pb.start(), -np.inf
    candidates = [pb.candidates(cell) for cell in range(pb.cells)]
    everyone, other_streams = np.arange(pb.users), 1 - np.eye(pb.streams)
    other_cells = pb.serving != np.arange(pb.cells)[:, None]
    adjoint = pb.channel.conj().transpose(0, 1, 3, 2).reshape(pb.cells, -1, pb.streams)
    for _ in range(iterations):
        filters, wanted, rest = pb.levels(user, beam)
        sinr = wanted / rest
        log, w = np.log1p(sinr), pb.weight[user]
        objective = (w * log).sum()
        if abs(objective - previous) <= tolerance:
            break
        previous = objective
        price = w * sinr / (wanted + rest)
        scale = w / np.maximum(wanted, TINY)
        reward = scale * (log if rit else sinr) ** 2
        penalty = scale * np.maximum(log - sinr / (1 + sinr), 0.0) if rit else price
        # [cell, user, stream, user antenna]: the user's channel behind that stream's filter.
        e = (adjoint @ filters).reshape(pb.cells, pb.users, -1, pb.streams).transpose(0, 1, 3, 2)
        priced = e * (price[:, None] * other_cells[:, :, None])[..., None]
        elsewhere = np.einsum("cksa,cksb->kab", priced, e.conj())
        own = e[pb.serving, everyone]
        inside = penalty[:, :, None] * np.eye(pb.streams) + price[:, None] * other_streams
        outer = own[..., None] * own[..., None, :].conj()
        d = np.einsum("kst,ktab->ksab", inside[pb.serving], outer) + elsewhere[:, None]
        r = np.sqrt(reward[pb.serving] * pb.weight[:, None])[..., None] * own
        beams, score = best_beam(r, d)
        if not rit:
            score += pb.weight[:, None] * (log - sinr)[pb.serving]
        user, beam = np.full(user.shape, -1), np.zeros_like(beam)
        for cell, members in enumerate(candidates):
            streams, chosen = linear_sum_assignment(score[members].T, maximize=True)
            user[cell, streams] = members[chosen]
            beam[cell, streams] = beams[members[chosen], streams]
    return np.where(np.abs(beam).max(axis=-1) > 0, user, -1), beam


def sefp(pb: Problem, iterations: int = 50, tolerance: float = 1e-10) -> tuple[Ints, Complex]:
    return _fractional(pb, True, iterations, tolerance)


def fp(pb: Problem, iterations: int = 50) -> tuple[Ints, Complex]:
    return _fractional(pb, False, iterations, -1.0)


def problems(path: Path, user_antennas: int) -> list[Problem]:
    """The instances of a vectors file, normalised, with the first antennas of each user."""
    data = np.load(path)
    unit = float(data["max_power_w"] / data["noise_w"])
    channels = data["channel"][..., :user_antennas].astype(complex) * np.sqrt(unit)
    columns = channels, data["mean_gain"] * unit, data["serving_cell"], data["weight"]
    return [Problem(*instance) for instance in zip(*columns, strict=True)]


def sefp_seconds_per_slot(pb: Problem, slots: int = 100) -> float:
    """CPU time of a proportional-fair SEFP slot on a static channel, with no logging."""
    average, began = np.full(pb.users, 1e-3), time.process_time()
    for _ in range(slots):
        pb.weight = 1 / average
        average = 0.99 * average + 0.01 * 10 * pb.rates(*sefp(pb))
    return (time.process_time() - began) / slots
