"""The running example of Bjornson, Hoydis and Sanguinetti's "Massive MIMO Networks".

python analysis/massive_mimo_book.py [--out DIR] [--drops N] [--slots N] [--antennas N]

It has 16 square cells on a torus, each with 100 antennas and 10 users, who all send at full power
on 10 pilots. The book's own geometry and fading come in as a gain matrix and a fading model.
"""

from typing import Any

import numpy as np
import pandas as pd
from common import parser, publish, start
from matplotlib.figure import Figure

import netsim
from netsim.plots.style import column_figure
from netsim.tools.arrays import Array

SIDE_M, CELLS_A_SIDE, USERS_A_CELL, MIN_DISTANCE_M = 250.0, 4, 10, 35.0
# bit/s/Hz in a cell, from the authors' own run of five drops.
PUBLISHED = {"mmse": 50.8, "mrc": 24.7}


class LocalScattering(netsim.Fading):
    """A Gaussian spread of angles at a line of antennas, in the book's form for small angles.

    Args:
        sine: `[cell, user]`, of each user's angle from the array's broadside.
    """

    def __init__(self, sine: list[list[float]], spread_deg: float = 10.0) -> None:
        self.sine, self.spread = np.array(sine), np.radians(spread_deg)
        self.root: Array | None = None

    def covariance(self, links: Any) -> Array:
        antenna, sine = np.arange(links.shape[3]), self.sine[..., None, None]
        phase = np.pi * (antenna[:, None] - antenna)
        return np.exp(1j * phase * sine - (self.spread * phase) ** 2 * (1 - sine**2) / 2)

    def amplitudes(self, links: Any) -> Array:
        if self.root is None:
            self.root = np.linalg.cholesky(self.covariance(links) + 1e-10 * np.eye(links.shape[3]))
        white = links.rng.normal(size=links.shape) + 1j * links.rng.normal(size=links.shape)
        return self.root @ white / np.sqrt(2)


def full_power_rates(scenario: dict[str, Any], drop: int = 0) -> Array:
    """`[user]`, in bit/s/Hz, when all users send in every slot."""
    sim = netsim.Simulation(scenario, drop=drop)
    slot = sim.slot
    everyone = slot.full_power([slot.users_of(cell) for cell in range(slot.cells)])
    while not sim.done:
        sim.step(everyone)
    return sim.users["throughput_mbps"].to_numpy() / slot.bandwidth_mhz


def draw_network(rng: np.random.Generator) -> tuple[Array, Array]:
    """Gains in dB and the sines of the angles, both `[cell, user]`."""
    along = SIDE_M * np.arange(CELLS_A_SIDE)
    site = (along[:, None] + 1j * along).ravel()  # Positions are complex numbers.
    torus_m, gain_db, sine = SIDE_M * CELLS_A_SIDE, [], []
    for cell in np.repeat(np.arange(len(site)), USERS_A_CELL):
        offset = 0j
        while abs(offset) < MIN_DISTANCE_M:
            offset = complex(*rng.uniform(-SIDE_M / 2, SIDE_M / 2, 2))
        way = (
            ((site[cell] + offset - site).view(float) + torus_m / 2) % torus_m - torus_m / 2
        ).view(complex)
        level_db = median_db = -35.3 - 37.6 * np.log10(np.abs(way))
        while level_db is median_db or level_db.argmax() != cell:
            level_db = median_db + rng.normal(0, 10, len(site))
        gain_db.append(level_db)
        sine.append(np.sin(np.angle(way)))
    return np.transpose(gain_db), np.transpose(sine)


def draw(table: pd.DataFrame) -> Figure:
    at = np.arange(len(table))
    with column_figure() as ax:
        ax.bar(at - 0.18, table["book"], 0.34, color="0.7", label="The book")
        label, error = "netsim, with its standard error", table["standard_error"]
        ax.bar(at + 0.18, table["netsim"], 0.34, yerr=error, capsize=2, label=label)
        ax.set_xticks(at, table["receiver"].str.upper())
        ax.set(xlabel="Receiver", ylabel="Sum rate of a cell (bit/s/Hz)")
        ax.grid(False, axis="x")
        ax.legend()
    assert isinstance(ax.figure, Figure)
    return ax.figure


def main() -> None:
    options = parser(__doc__, "massive_mimo_book", drops=10, slots=10)
    options.add_argument("--antennas", type=int, default=100)
    arguments, rows = options.parse_args(), []
    for drop in range(arguments.drops):
        gain_db, sine = draw_network(np.random.default_rng(drop))
        layout = {"kind": "gains", "file": gain_db, "axes": ["cell", "user"], "unit": "db_gain"}
        channel = {"fading": LocalScattering, "fading_options": {"sine": sine.tolist()}}
        scenario = {
            "slots": arguments.slots,
            "layout": layout | {"antennas": arguments.antennas},
            "users": {"max_power_dbm": 20, "pilot": [*range(USERS_A_CELL)] * len(gain_db)},
            "radio": {"bandwidth_mhz": 20, "noise_dbm_per_hz": -94 - 10 * np.log10(20e6)},
            "channel": channel | {"pilots": USERS_A_CELL},
        }
        for receiver in PUBLISHED:
            rates = full_power_rates(scenario | {"radio.receiver": receiver}, drop)
            rows.append((receiver, rates.sum() / len(gain_db)))
    by_drop = pd.DataFrame(rows, columns=["receiver", "rate"]).groupby("receiver")["rate"]
    table = by_drop.agg(netsim="mean", standard_error="sem").assign(book=pd.Series(PUBLISHED))
    table["gap_percent"] = 100 * (table["netsim"] / table["book"] - 1)
    table = table.reset_index()
    publish(arguments.out, {"cell_efficiency": table}, {"massive_mimo_book": draw(table)})


if __name__ == "__main__":
    start(main)
