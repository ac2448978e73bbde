"""Built-in models, written again as a user would."""

import numpy as np

import netsim


class Fair(netsim.WeightRule):
    """Keeps averages of its own."""

    average = served = None

    def weights(self, slot):
        if self.average is None:
            self.average, self.served = np.full(slot.users, 1e-3), np.zeros(slot.users + 1)
        elif slot.subband == 0:
            self.average = np.maximum((1 - 0.01) * self.average + 0.01 * self.served[:-1], 1e-9)
            self.served[:] = 0
        return 1 / self.average

    def observe(self, outcome):
        self.served[outcome.user] += outcome.served_bits / 1e3


class Equal(netsim.WeightRule):
    def weights(self, slot):
        return np.ones(slot.users)


class MaxWeight(netsim.WeightRule):
    def weights(self, slot):
        return slot.backlog_bits


class Random(netsim.WeightRule):
    def weights(self, slot):
        drawn = slot.rng.random(slot.users)
        return (
            drawn
            * slot.users
            / slot.cells
            / np.bincount(slot.serving_cell, drawn)[slot.serving_cell]
        )


class LogDistance(netsim.PathLoss):
    def __init__(self, per_decade_db: float = 37.6):
        self.per_decade_db = per_decade_db

    def loss_db(self, links):
        return 128.1 + self.per_decade_db * np.log10(np.maximum(links.distance_m, 5) / 1000)


class Umi(netsim.PathLoss):
    site_height_m = 10.0

    def loss_db(self, links):
        ground, f = np.maximum(links.distance_m, 10), links.carrier_ghz
        d, knee = np.hypot(ground, 8.5), 4 * 9 * 0.5 * f / 0.299792458
        far = 40 * np.log10(d) - 9.5 * np.log10(knee**2 + 8.5**2)
        los = 32.4 + 20 * np.log10(f) + np.where(ground <= knee, 21 * np.log10(d), far)
        nlos = np.maximum(los, 22.4 + 35.3 * np.log10(d) + 21.3 * np.log10(f))
        return np.where(links.line_of_sight, los, nlos)

    def los_probability(self, links):
        near = 18 / np.maximum(links.distance_m, 18)
        return near + np.exp(-links.distance_m / 36) * (1 - near)

    def shadowing_db(self, links):
        return np.where(links.line_of_sight, 4, 7.82)

    def decorrelation_m(self, links):
        return np.where(links.line_of_sight, 10, 13)


class Iid(netsim.Fading):
    def amplitudes(self, links):
        return (
            links.rng.normal(size=links.shape) + 1j * links.rng.normal(size=links.shape)
        ) / 2**0.5


class Static(Iid):
    def amplitudes(self, links):
        if links.index == 0:
            self.drawn = super().amplitudes(links)
        return self.drawn


class Doppler(netsim.Fading):
    def amplitudes(self, links):
        if links.index == 0:
            angle, self.phase = links.rng.uniform(0, 2 * np.pi, (2, 16, *links.shape))
            self.shift_hz = links.doppler_hz * np.cos(angle)
        return np.exp(1j * (2 * np.pi * self.shift_hz * links.time_s + self.phase)).sum(axis=0) / 4


class Poisson(netsim.TrafficModel):
    def __init__(self, per_s: float = 1e6 / 12_000, bits: int = 12_000):
        self.per_s, self.bits = per_s, bits

    def arrivals(self, window):
        count = window.rng.poisson(self.per_s * window.users * (window.end_s - window.start_s))
        time_s = window.rng.uniform(window.start_s, window.end_s, count)
        return window.rng.integers(window.users, size=count), time_s, self.bits


class Ftp(Poisson):
    sends_files = True


class Periodic(netsim.TrafficModel):
    phase = None

    def arrivals(self, window):
        if self.phase is None:
            self.phase = window.rng.uniform(0, 0.012, window.users)
        time_s = self.phase[:, None] + 0.012 * (window.start_s // 0.012 + np.arange(-1, 11))
        user, number = np.nonzero((window.start_s <= time_s) & (time_s < window.end_s))
        return user, time_s[user, number], 12_000


class OnOff(netsim.TrafficModel):
    """1 Mbps for a mean of 100 ms, and silence for as long."""

    waiting = None

    def gap_s(self, rng, on_s=0.012):
        return on_s + rng.exponential(0.1, rng.poisson(on_s / 0.1)).sum()

    def arrivals(self, window):
        rng, packets = window.rng, []
        if self.waiting is None:
            starts = rng.exponential(0.1, window.users) * (rng.random(window.users) < 0.5)
            self.waiting = [start + self.gap_s(rng, 0.012 * rng.random()) for start in starts]
        for user in range(window.users):
            while self.waiting[user] < window.end_s:
                packets.append((user, self.waiting[user]))
                self.waiting[user] += self.gap_s(rng)
        return *np.reshape(packets, (-1, 2)).T, 12_000


class Direction(netsim.MobilityModel):
    heading = None

    def move(self, users):
        count, rng = len(users.xy_m), users.rng
        if self.heading is None:
            self.heading = rng.uniform(0, 2 * np.pi, count)
        way = np.column_stack([np.sin(self.heading), np.cos(self.heading)])
        ahead = users.xy_m + way * users.speed_kmh / 3.6 * users.step_s
        allowed, (chance, heading) = users.covered(ahead), rng.random((2, count))
        turning = ~allowed | (chance < 1 - np.exp(-users.step_s / 20))
        self.heading = np.where(turning, 2 * np.pi * heading, self.heading)
        return np.where(allowed[:, None], ahead, users.xy_m)


class Waypoint(netsim.MobilityModel):
    target = None

    def move(self, users):
        if self.target is None:
            self.target = users.scatter(len(users.xy_m))
        way, step_m = users.way_to(self.target), users.speed_kmh / 3.6 * users.step_s
        left_m = np.hypot(*way.T)
        if (arrived := left_m <= step_m).any():
            self.target[arrived] = users.scatter(arrived.sum())
        return users.xy_m + way * np.minimum(step_m / left_m, 1)[:, None]
