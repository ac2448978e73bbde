"""What one cell knows of a slot."""

from __future__ import annotations

from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..contract.link import Link, McsTable
from ..contract.slot import Slot
from ..contract.standalone import checked_scores
from ..tools.arrays import Array, Floats, Floats2, Ints, frozen, is_whole_number
from ..tools.errors import InputError

if TYPE_CHECKING:
    import networkx as nx

# What only a user's own cell knows of it, by the names in a slot.
_REPORTS = (
    "weight",
    "average_rate_mbps",
    "backlog_bits",
    "head_of_line_delay_ms",
    "retransmission_bits",
    "link.offset_db",
    "link.retransmission_sinr",
)
_reports_of = attrgetter(*_REPORTS)


class Shared(NamedTuple):
    """What all cells know alike, for as long as a slot's `epoch` lasts."""

    epoch: object
    graph: nx.Graph
    serving_cell: Ints
    members: list[Ints]  # by cell
    max_power_w: Floats
    deadline_ms: Floats
    traffic_class: Array
    cell_xy_m: Floats2 | None
    noise_w: float
    bandwidth_mhz: float
    data_share: float
    has_estimation_error: bool
    slot_ms: float
    subbands: int
    drop: int
    age_slots: int
    tdd_pattern: str
    power_limit: str
    receiver: str
    antennas: tuple[int, int]
    mcs_table: McsTable | None
    shannon_link: Link


class SlotTime(NamedTuple):
    slot: int
    uplink_index: int
    subband: int


@dataclass
class CellContext:
    """What is behind `view.rng` and `view.log` for a whole drop."""

    cell: int
    neighbours: list[int]
    rng: np.random.Generator
    logged: list[dict[str, float]]


class CellNetwork(NamedTuple):
    """What one cell knows for as long as a slot's `epoch` lasts."""

    shared: Shared
    context: CellContext
    own_users: Ints  # with a last entry of -1, for which all reports are 0
    column_of: Ints  # [user]: its place in `own_users`; the last for another cell's
    mean_gain: Floats
    own_xy_m: Floats2 | None


def _shown(path: str) -> Any:
    return property(attrgetter(path))


def _of_own_users(name: str) -> Any:
    """A read-only `[user]` attribute that is 0 for other cells' users."""
    row = _REPORTS.index(name)
    return property(lambda view: frozen(view._own[row][view._network.column_of]))


class CellView:
    """What a `CellScheduler` knows when it decides one subband of one slot.

    It has the names of a `Slot`, without the axis of cells. It holds copies of its own cell's
    parts and no reference to the slot, so the other cells' parts cannot be reached through it.
    Like a slot, it never changes, and may be kept.
    """

    cell: int = _shown("_network.context.cell")
    """The number of this cell."""
    rng: np.random.Generator = _shown("_network.context.rng")
    """This cell's own generator: seeded for the drop, and part of checkpoints."""
    index: int = _shown("_time.slot")
    """The slot's number within its drop, from 0."""
    uplink_index: int = _shown("_time.uplink_index")
    """The slot's number among the uplink slots. Take turns by this, and not by `index`."""
    subband: int = _shown("_time.subband")
    """The number of this subband, from 0."""
    gain: Floats = _shown("_gain")
    """The linear power gain from every user to this cell, as the cell knows it: `[user]`."""
    mean_gain: Floats = _shown("_network.mean_gain")
    """The linear power gain from every user to this cell, without fast fading: `[user]`."""
    interference_w: float = _shown("_interference_w")
    """The power last measured from other cells' users on this subband; 0 at first."""

    weight: Floats = _of_own_users("weight")
    """The weights: `[user]`. They are 0 for other cells' users, and with nothing to send."""
    average_rate_mbps: Floats = _of_own_users("average_rate_mbps")
    """The running average rates: `[user]`. They are 0 for other cells' users."""
    backlog_bits: Floats = _of_own_users("backlog_bits")
    """The queued bits: `[user]`. They are infinite for a full buffer, and 0 in other cells."""
    head_of_line_delay_ms: Floats = _of_own_users("head_of_line_delay_ms")
    """The age of each user's oldest queued packet: `[user]`. It is 0 for other cells' users."""
    retransmission_bits: Floats = _of_own_users("retransmission_bits")
    """The bits that each user's next grant repeats: `[user]`. They are 0 in other cells."""
    _offset_db: Floats = _of_own_users("link.offset_db")
    _retransmission_sinr: Floats = _of_own_users("link.retransmission_sinr")

    epoch: object = _shown("_network.shared.epoch")
    """A token for caches, which stays the same object while the network does not change."""
    graph: nx.Graph = _shown("_network.shared.graph")
    """A frozen NetworkX graph, with a node for each cell and an edge between neighbours."""
    serving_cell: Ints = _shown("_network.shared.serving_cell")
    """The number of the cell that serves each user: `[user]`."""
    max_power_w: Floats = _shown("_network.shared.max_power_w")
    """Each user's limit on its transmit power: `[user]`."""
    deadline_ms: Floats = _shown("_network.shared.deadline_ms")
    """The age at which each user's packets are dropped: `[user]`. It is infinite if none are."""
    traffic_class: Array = _shown("_network.shared.traffic_class")
    """The name of each user's traffic class: `[user]`."""
    cell_xy_m: Floats2 | None = _shown("_network.shared.cell_xy_m")
    """The position of each cell's site: `[cell, 2]`. It is None on a gain matrix."""
    noise_w: float = _shown("_network.shared.noise_w")
    """The noise power in this subband."""
    bandwidth_mhz: float = _shown("_network.shared.bandwidth_mhz")
    """The bandwidth of this subband."""
    data_share: float = _shown("_network.shared.data_share")
    """The share of the symbols that pilots leave for data. All rates are multiplied by it."""
    has_estimation_error: bool = _shown("_network.shared.has_estimation_error")
    """Whether `channel` and `gain` are estimates from pilots."""
    slot_ms: float = _shown("_network.shared.slot_ms")
    """The length of a slot."""
    subbands: int = _shown("_network.shared.subbands")
    """How many subbands a slot has."""
    drop: int = _shown("_network.shared.drop")
    """The number of the drop, from 0."""
    age_slots: int = _shown("_network.shared.age_slots")
    """How old the knowledge is: it is that of the start of slot `index - age_slots`."""
    tdd_pattern: str = _shown("_network.shared.tdd_pattern")
    """The TDD pattern from slot 0 on, such as "DDDSU". Only the U slots are scheduled."""
    power_limit: str = _shown("_network.shared.power_limit")
    """What the scenario's power limit covers, "per_subband" or "total", as in a `Slot`."""
    receiver: str = _shown("_network.shared.receiver")
    """How the cell combines its antennas: "mmse" or "mrc"."""
    antennas: tuple[int, int] = _shown("_network.shared.antennas")
    """The number of antennas at each cell, and the number at each user."""

    def __init__(
        self,
        network: CellNetwork,
        time: SlotTime,
        gain: Floats,
        amplitude: Array | None,
        error: Floats | None,
        own: Array,
        interference_w: float,
    ) -> None:
        """This is netsim's own way in. `own` is `[report, entry of own_users]`."""
        self._network = network
        self._time = time
        self._gain = frozen(gain)
        self._amplitude = amplitude
        self._error = error
        self._own = own
        self._interference_w = interference_w

    @property
    def neighbours(self) -> list[int]:
        """The cells that this one can send to, in rising order."""
        return list(self._network.context.neighbours)

    @property
    def cells(self) -> int:
        """The number of cells in the whole network."""
        return len(self._network.shared.members)

    @property
    def users(self) -> int:
        """The number of users in the whole network."""
        return len(self._gain)

    @property
    def has_antennas(self) -> bool:
        """Whether cells or users have more than one antenna."""
        return self._amplitude is not None

    @property
    def channel(self) -> Array:
        """The complex amplitudes at this cell: `[user, cell antenna, user antenna]`.

        `gain` is their mean square over the antennas.
        """
        if self._amplitude is None:
            return frozen(np.sqrt(self._gain).astype(complex)[:, None, None])
        return frozen(self._amplitude)

    @property
    def estimation_error(self) -> Floats:
        """The mean power of `channel`'s error at one antenna: `[user]`; 0 without pilots."""
        return frozen(np.zeros(self.users) if self._error is None else self._error)

    @property
    def snr(self) -> Floats:
        """Each user's linear SNR here at full power: `[user]`. For another cell's, it is an INR."""
        return self._gain * self.max_power_w / self.noise_w

    @property
    def user_xy_m(self) -> Floats2 | None:
        """The users' positions, east and north: `[user, 2]`.

        They are NaN for other cells' users. On a gain matrix it is None.
        """
        if self._network.own_xy_m is None:
            return None
        xy_m = np.full((self.users, 2), np.nan)
        xy_m[self.users_of(self.cell)] = self._network.own_xy_m
        return frozen(xy_m)

    @property
    def link(self) -> Link:
        """The `Link`, which turns a SINR into a rate, with the state of this cell's users."""
        if (table := self._network.shared.mcs_table) is None:
            return self._network.shared.shannon_link
        return Link(self.bandwidth_mhz, table, self._offset_db, self._retransmission_sinr)

    def users_of(self, cell: int) -> Ints:
        """The users that a cell serves, in rising order."""
        return self._network.shared.members[cell]

    def best_user(self, score: ArrayLike) -> int:
        """This cell's user with the highest `score[user]` among those with a weight, or -1.

        A user whose score is masked is passed over, as in `numpy.ma`.
        """
        scores, weight = checked_scores(score, self.weight)
        candidates = np.flatnonzero(weight)
        if not len(candidates):
            return -1
        best = int(candidates[scores[candidates].argmax()])  # NaN counts as the highest.
        if np.isnan(scores[best]):
            raise InputError(f"The score of user {best} is NaN, which cannot be ranked.")
        return best

    def full_power(self, user: int) -> tuple[int, float]:
        """The decision in which `user` transmits at its limit; -1 stays idle."""
        if not is_whole_number(user) or not -1 <= user < self.users:
            raise InputError(
                f"full_power takes a user's index, from -1 for idle to {self.users - 1}, not "
                f"{user!r}."
            )
        return user, float(self.max_power_w[user]) if user >= 0 else 0.0

    def log(self, **values: float) -> None:
        """Record numbers of the scheduler's own in the run's `values` table."""
        self._network.context.logged.append({name: float(v) for name, v in values.items()})

    def __repr__(self) -> str:
        return f"<CellView of cell {self.cell}: slot {self.index}, subband {self.subband}>"


def _cell_networks(slot: Slot, contexts: list[CellContext]) -> list[CellNetwork]:
    members = [slot.users_of(cell) for cell in range(slot.cells)]
    zeros = frozen(np.zeros(slot.users))
    own_parts = {
        "members": members,
        "mcs_table": slot.link.table,
        "shannon_link": Link(slot.link.bandwidth_mhz, None, zeros, zeros),
    }
    as_in_slot = {name: getattr(slot, name) for name in Shared._fields if name not in own_parts}
    shared, xy_m = Shared(**as_in_slot, **own_parts), slot.user_xy_m  # type: ignore[arg-type]
    networks = []
    for context, own, mean_gain in zip(contexts, members, slot.mean_gain, strict=True):
        column_of = np.full(slot.users, len(own))
        column_of[own] = np.arange(len(own))
        own_xy_m = None if xy_m is None else xy_m[own]
        networks.append(
            CellNetwork(
                shared, context, np.append(own, -1), column_of, frozen(mean_gain.copy()), own_xy_m
            )
        )
    return networks


class ViewMaker:
    """It cuts the slots of one drop into views."""

    def __init__(self, first: Slot) -> None:
        entropy = int(first.rng.integers(2**63))
        self.contexts = [
            CellContext(
                cell,
                neighbours=sorted(int(other) for other in first.graph[cell] if other != cell),
                rng=np.random.default_rng([entropy, cell]),
                logged=[],
            )
            for cell in range(first.cells)
        ]
        self._networks = _cell_networks(first, self.contexts)

    def __getstate__(self) -> dict[str, Any]:
        """Unpickled arrays can be written to, so the networks are made again from the next slot."""
        return vars(self) | {"_networks": []}

    def views(self, slot: Slot) -> list[CellView]:
        """By cell."""
        if not self._networks or self._networks[0].shared.epoch is not slot.epoch:
            self._networks = _cell_networks(slot, self.contexts)
        reports = np.zeros((len(_REPORTS), slot.users + 1))
        reports[:, :-1] = _reports_of(slot)
        time = SlotTime(slot.index, slot.uplink_index, slot.subband)
        gain, interference_w = slot.gain, slot.interference_w.tolist()
        amplitude = slot.channel if slot.has_antennas else None
        error = slot.estimation_error if slot.has_estimation_error else None
        return [
            CellView(
                network,
                time,
                gain[cell].copy(),
                None if amplitude is None else amplitude[cell].copy(),
                None if error is None else error[cell].copy(),
                reports.take(network.own_users, axis=1),
                interference_w[cell],
            )
            for cell, network in enumerate(self._networks)
        ]
