"""Which cell serves each user, through handovers and outages."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from ..compiled import kernel
from ..scenario.sections import Handover
from ..tools.arrays import Bools, Bools2, Gains, Ints, Ints2, frozen
from ..tools.errors import warn
from ..tools.units import NEVER, whole_slots

_STRANDED_DB, _STRANDED_SHARE = 10.0, 0.03


class CellEvent(NamedTuple):
    """A row of the `events` table."""

    slot: int
    kind: str
    cell: int
    user: int | None = None
    from_cell: int | None = None
    ping_pong: bool | None = None


class _EventA3(NamedTuple):
    """A candidate has led by the hysteresis at every look for the time-to-trigger."""

    lead: float
    trigger_slots: int
    on: Bools  # [cell]
    candidate: Bools2  # [serving cell, cell]
    leading_since: Ints2  # [user, cell]


@kernel
def _look(a3: _EventA3, mean_gain: Gains, serving_cell: Ints, slot: int, target: Ints) -> int:
    """Give each user the strongest cell whose event is due, or -1, and count those with one."""
    movers = 0
    for k in range(len(serving_cell)):
        own, best = serving_cell[k], -1
        for cell in range(len(a3.on)):
            gain = mean_gain[cell, k]
            leads = gain > a3.lead * mean_gain[own, k] and a3.on[cell] and a3.candidate[own, cell]
            a3.leading_since[k, cell] = since = (
                min(a3.leading_since[k, cell], slot) if leads else NEVER
            )
            if since <= slot - a3.trigger_slots and (best < 0 or gain > mean_gain[best, k]):
                best = cell
        target[k] = best
        movers += best >= 0
    return movers


class Attachment:
    def __init__(
        self, serving_cell: Ints, graph: nx.Graph, config: Handover, slot_ms: float
    ) -> None:
        users = len(serving_cell)
        self.serving_cell = serving_cell
        """Replaced, never changed, so that slots can share it."""
        self.on = np.ones(len(graph), dtype=bool)
        self.events: list[CellEvent] = []
        self.handovers = np.zeros(users, np.int64)
        self.ping_pongs = np.zeros(users, np.int64)
        self._reselect_db, self._hysteresis_db = config.reselect_db, config.hysteresis_db
        self._ping_pong_slots = config.ping_pong_ms / slot_ms
        self._only_neighbours = config.candidates == "neighbours"
        self._adjacent = nx.to_numpy_array(graph, range(len(graph)), dtype=bool, weight=None)
        self._a3 = _EventA3(
            10 ** (config.hysteresis_db / 10),
            whole_slots(config.time_to_trigger_ms, slot_ms),
            self.on,
            np.ascontiguousarray(self._adjacent | (not self._only_neighbours)),
            np.full((users, len(graph)), NEVER),
        )
        # By user: the cell that it left and when, if its last change was a handover.
        self._left: dict[int, tuple[int, int]] = {}

    def _reattach(self, slot: int, kind: str, users: Ints, cells: Ints) -> None:
        if not len(users):
            return
        serving_cell, is_handover = self.serving_cell.copy(), kind == "handover"
        for k, cell in zip(users.tolist(), cells.tolist(), strict=True):
            old, (left_cell, left_slot) = int(serving_cell[k]), self._left.pop(k, (-1, 0))
            back = is_handover and cell == left_cell and slot - left_slot <= self._ping_pong_slots
            if is_handover:
                self.handovers[k] += 1
                self.ping_pongs[k] += back
                self._left[k] = old, slot
            serving_cell[k], self._a3.leading_since[k] = cell, NEVER
            self.events.append(CellEvent(slot, kind, cell, k, old, back))
        self.serving_cell = frozen(serving_cell)

    def hand_over(self, slot: int, mean_gain: Gains) -> None:
        target = np.empty(len(self.serving_cell), np.int64)
        if _look.run(self._a3, mean_gain, self.serving_cell, slot, target):
            movers = (target >= 0).nonzero()[0]
            self._reattach(slot, "handover", movers, target[movers])

    def reselect(self, slot: int, mean_gain: Gains) -> None:
        """Look for users whose strongest cell is far ahead, but no neighbour of their own."""
        if self._reselect_db is None and not self._only_neighbours:
            return
        users, strongest = np.arange(len(self.serving_cell)), self._strongest(mean_gain)
        lead_db = (
            self._hysteresis_db + _STRANDED_DB if self._reselect_db is None else self._reselect_db
        )
        ahead = (
            mean_gain[strongest, users] > 10 ** (lead_db / 10) * mean_gain[self.serving_cell, users]
        )
        ahead &= self.on[strongest] & ~self._adjacent[self.serving_cell, strongest]
        if self._reselect_db is not None:
            self._reattach(slot, "reselection", np.flatnonzero(ahead), strongest[ahead])
        elif ahead.mean() > _STRANDED_SHARE:
            warn(
                f"at times over {_STRANDED_SHARE:.0%} of users were {lead_db:g} dB or more below a "
                "cell that is no neighbour of theirs, and so could not hand over. Set "
                'handover.candidates = "all", or handover.reselect_db.'
            )

    def _strongest(self, mean_gain: Gains) -> Ints:
        return np.where(self.on[:, None], mean_gain, -1.0).argmax(axis=0)

    def switch(self, slot: int, cell: int, on: bool, mean_gain: Gains) -> None:
        """Users leave a cell that goes off, and join one that comes on if it is their strongest."""
        if self.on[cell] == on:
            return
        self.on[cell] = on
        self.events.append(CellEvent(slot, "cell_on" if on else "cell_off", cell))
        if self.on.any():
            strongest = self._strongest(mean_gain)
            moving = ~self.on[self.serving_cell] | (
                (strongest == cell) & (self.serving_cell != cell)
            )
            self._reattach(slot, "reselection", np.flatnonzero(moving), strongest[moving])
