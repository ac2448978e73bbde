"""A slot with many antennas, laid out as one channel matrix for each cell.

Units and the order of users are those of `../numpy_forms/problem.py`. Every cell has as many
*members* as the largest has users, and the spare ones have no channel and no weight. Member m of
cell c has the *place* c x members + m. One more place, the last, stands for no one.
"""

from typing import NamedTuple

import numpy as np

from netsim import Slot
from netsim.tools.arrays import Array, Floats, Floats2, Ints2

from ...common.order import mildest_first
from ...common.streams import most_users


class Places:
    """Who is where, and whom each cell hears. It holds for as long as a slot's `epoch` does.

    Attributes:
        user: `[place]`, or -1.
        place_of: `[user]`, and a last entry for user -1.
        near: by cell, the cells that hear its users, itself first.
        heard: `[cell, row]`, the place of each row of its channel. Its own users come first.
        row_of: `[cell, place]`, the other way round. The last row is always empty.
    """

    def __init__(self, slot: Slot, near: Ints2) -> None:
        self.cells, self.members = slot.cells, most_users(slot)
        self.no_one = self.cells * self.members
        order, cell = mildest_first(slot), np.sort(slot.serving_cell)
        places = cell * self.members + np.arange(slot.users) - np.searchsorted(cell, cell)
        self.user, self.place_of = (
            np.full(self.no_one + 1, -1),
            np.full(slot.users + 1, self.no_one),
        )
        self.user[places], self.place_of[order] = order, places

        self.near = [row[row >= 0] for row in near]
        heard = [
            np.r_[places[cell == own], places[np.isin(cell, others)]] for own, *others in self.near
        ]
        rows = max(map(len, heard)) + 1
        self.heard = np.full((self.cells, rows), self.no_one)
        self.row_of = np.full((self.cells, self.no_one + 1), rows - 1)
        for number, its_places in enumerate(heard):
            self.heard[number, : len(its_places)] = its_places
            self.row_of[number, its_places] = np.arange(len(its_places))

    def by_place(self, by_user: Floats) -> Floats:
        """0 where there is no user."""
        return np.append(by_user, 0.0)[self.user]

    def by_row(self, by_link: Array) -> Array:
        """From `[cell, user, ...]` to `[cell, row, ...]`; an empty row repeats the last user."""
        return by_link[np.arange(self.cells)[:, None], self.user[self.heard]]


class BlasProblem(NamedTuple):
    error: Floats2  # [cell, row]: of the estimate, at full power
    noise: Floats  # [cell]
    # [place]
    weight: Floats
    limit: Floats  # the share of its power that the user may use
    cap: Floats  # the most nats that are of use to it
    gap: Floats  # its rate is ln(1 + SINR / gap) nats
