"""A slot with antennas, laid out for vector code.

As in `vector.tiles`, users have places in tiles, channels are normalised by noise and maximum
power, and weights by the largest. Work on users runs across a tile's lanes. Work on receivers runs
across a group of `WIDTH` cells. Complex arrays are those of `algebra`.
"""

from typing import NamedTuple

import numpy as np

from netsim import Slot
from netsim.arrays import Complexes3, Complexes4, Floats, Floats2, Floats3, Ints, Ints2
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import WIDTH, aligned_zeros, padded
from netsim.contract.allocation import strongest_directions

from ..vector.order import mildest_first
from ..vector.packing import first_places, neighbourhoods, zero_arrays
from .algebra import add_product, blocks, get, put, put_one, zero


class Mimo(NamedTuple):
    cells: int
    streams: int
    antennas: int  # of a cell
    user_antennas: int
    mrc: bool
    first: Ints  # [cell + 1], the cell's first place
    user: Ints  # [place], -1 for padding
    near: Ints2  # [cell, n], the cells that hear its users, itself first; then -1
    groups: Ints2  # [cell, n], the groups that hold those cells; then -1
    # [place]
    max_power_w: Floats
    alone: Floats  # ln(1 + SNR before fast fading)
    weight: Floats
    limit: Floats  # the share of its power that the user may use
    cap: Floats  # the most nats that are of use to it
    needed_sinr: Floats  # to reach them
    gap: Floats  # its rate is ln(1 + SINR / gap) nats
    # By tile.
    channel: Floats3  # [tile x near, antenna x user antenna]
    aimed: Floats3  # [tile x near, antenna], in the user's strongest direction
    direction: Floats3  # [tile, user antenna], that direction
    heard: Floats3  # [place x groups, antenna x user antenna]; 0 at the own cell
    # The current iterate.
    place: Ints2  # [cell, stream], -1 if not used
    beam: Complexes3  # [cell, stream, user antenna]; its squared norm is the power
    # By group.
    own: Floats3  # [group, stream x antenna], what arrives of the cell's own streams
    outside: Floats3  # [group, antenna x antenna], the covariance of noise and other cells' users
    factor: Floats3  # that of the whole covariance
    filter: Floats3  # [group, stream x antenna], of norm 1
    priced: Floats3  # [group, antenna x antenna], the sum of price x filter filter^H
    noise: Floats  # [cell]
    # [group, stream, lane], as `lane_of` counts.
    chosen_weight: Floats
    chosen_cap: Floats
    chosen_gap: Floats
    wanted: Floats
    rest: Floats
    root_reward: Floats
    penalty: Floats
    price: Floats
    offset: Floats


@inline
def lane_of(m: Mimo, cell: int, stream: int) -> int:
    return ((cell >> 3) * m.streams + stream) * WIDTH + (cell & 7)


def _padded_rows(lists: list[list[int]]) -> Ints2:
    width = max(map(len, lists))
    return np.array([row + [-1] * (width - len(row)) for row in lists])


def _hearing(slot: Slot, hops: int | None) -> tuple[Ints2, Ints2]:
    """`Mimo.near` and `Mimo.groups`."""
    within = neighbourhoods(slot, hops).reshape(slot.cells, -1).tolist()
    near = [
        list(dict.fromkeys([cell, *(row or range(slot.cells))])) for cell, row in enumerate(within)
    ]
    return _padded_rows(near), _padded_rows([sorted({c // WIDTH for c in row}) for row in near])


def _lay_out(slot: Slot, near: Ints2, groups: Ints2, every_user: bool) -> Mimo:
    (antennas, user_antennas), first = slot._channel.shape[2:] or (1, 1), first_places(slot)
    streams = int(np.bincount(slot.serving_cell).max()) if every_user else antennas
    cells, places, count = slot.cells, int(first[-1]), padded(slot.cells) // WIDTH
    channel = blocks(places // WIDTH * near.shape[1], antennas * user_antennas)
    by_stream = (
        "chosen_weight",
        "chosen_cap",
        "chosen_gap",
        "wanted",
        "rest",
        "root_reward",
        "penalty",
        "price",
        "offset",
    )
    return Mimo(
        cells,
        streams,
        antennas,
        user_antennas,
        slot.receiver == "mrc",
        first,
        user=np.full(places, -1),
        near=near,
        groups=groups,
        channel=channel,
        aimed=channel if user_antennas == 1 else blocks(len(channel), antennas),
        direction=blocks(places // WIDTH, user_antennas),
        heard=blocks(places * groups.shape[1], antennas * user_antennas),
        place=np.full((cells, streams), -1),
        beam=np.zeros((cells, streams, user_antennas), complex),
        own=blocks(count, streams * antennas),
        outside=blocks(count, antennas**2),
        factor=blocks(count, antennas**2),
        filter=blocks(count, streams * antennas),
        priced=blocks(count, antennas**2),
        noise=aligned_zeros(count * WIDTH),
        **zero_arrays(
            dict.fromkeys(
                ("max_power_w", "alone", "weight", "limit", "cap", "needed_sinr", "gap"), places
            )
        ),
        **zero_arrays(dict.fromkeys(by_stream, count * streams * WIDTH)),
    )


@kernel
def _pack_channel(m: Mimo, channel: Complexes4, noise_w: float) -> None:
    reach = m.near.shape[1]
    for cell in range(m.cells):
        for place in range(m.first[cell], m.first[cell + 1]):
            k, unit, group = m.user[place], np.sqrt(m.max_power_w[place] / noise_w), 0
            for n in range(reach if k >= 0 else 0):
                other = m.near[cell, n]
                if other < 0:
                    break
                while n > 0 and m.groups[cell, group] != other // WIDTH:  # Both rise.
                    group += 1
                for antenna in range(m.antennas):
                    for a in range(m.user_antennas):
                        value, entry = channel[other, k, antenna, a], antenna * m.user_antennas + a
                        parts = value.real * unit, value.imag * unit
                        put_one(m.channel, place // WIDTH * reach + n, entry, place % WIDTH, parts)
                        if n > 0:
                            put_one(
                                m.heard,
                                place * m.groups.shape[1] + group,
                                entry,
                                other % WIDTH,
                                parts,
                            )


@kernel
def _aim(m: Mimo) -> None:
    for block in range(len(m.aimed)):
        tile = block // m.near.shape[1]
        for antenna in range(m.antennas):
            total = zero()
            for a in range(m.user_antennas):
                total = add_product(
                    total,
                    get(m.channel, block, antenna * m.user_antennas + a),
                    get(m.direction, tile, a),
                )
            put(m.aimed, block, antenna, total)


@kernel
def _pack_weights(m: Mimo, weight: Floats) -> float:
    total, count, unit = 0.0, 0, 1e-300
    for place in range(len(m.user)):
        m.weight[place] = value = weight[m.user[place]] if m.max_power_w[place] > 0 else 0.0
        total, count, unit = total + value, count + (value > 0), max(unit, value)
        m.limit[place], m.cap[place], m.needed_sinr[place] = 1.0, np.inf, 1e300
        m.gap[place] = 1.0
    for place in range(len(m.user)):
        m.weight[place] /= unit
    return total / unit / max(count, 1)


@kernel
def read_out(m: Mimo, user: Ints2, power_w: Floats2, beam: Complexes3) -> None:
    """The iterate as an allocation's arrays. `beam` comes as a copy of `m.beam`."""
    for cell in range(m.cells):
        for stream in range(m.streams):
            place, share = m.place[cell, stream], 0.0
            for a in range(m.user_antennas if place >= 0 else 0):
                share += beam[cell, stream, a].real ** 2 + beam[cell, stream, a].imag ** 2
            for a in range(m.user_antennas if share > 0 else 0):
                beam[cell, stream, a] *= 1 / np.sqrt(share)
            user[cell, stream] = m.user[place] if share > 0 else -1
            power_w[cell, stream] = min(share, m.limit[place]) * m.max_power_w[place]


class MimoPacker:
    """Keeps the layout of the last slot, and redoes only what a new slot changes.

    With `every_user`, a cell has a stream for each of its users, not one for each antenna.
    """

    def __init__(self, hops: int | None = None, every_user: bool = False) -> None:
        self._options = hops, every_user
        self._network: object = None
        self._graph: object = None
        self._channel: object = None
        self._aimed: object = None
        self.mean_weight = 0.0

    def __reduce__(self) -> tuple[type, tuple[int | None, bool]]:
        return MimoPacker, self._options

    def _pack_network(self, slot: Slot) -> None:
        hops, every_user = self._options
        if slot.graph is not self._graph:
            self._graph, self._hearing = slot.graph, _hearing(slot, hops)
        self.layout = m = _lay_out(slot, *self._hearing, every_user)
        order, cell = mildest_first(slot), np.sort(slot.serving_cell)
        places = m.first[cell] + np.arange(slot.users) - np.searchsorted(cell, cell)
        self.place_of = np.full(slot.users + 1, -1)
        """By user; -1 stays -1."""
        m.user[places], self.place_of[order] = order, places
        m.max_power_w[places] = limit_w = slot.max_power_w[order]
        m.alone[places] = np.log1p(slot.mean_gain[cell, order] * limit_w / slot.noise_w)
        m.noise[:] = m.chosen_gap[:] = 1

    def pack(self, slot: Slot, weight: Floats | None = None) -> Mimo:
        if slot._network is not self._network:
            self._pack_network(slot)
            self._network, self._channel = slot._network, None
        if slot._channel is not self._channel:
            _pack_channel.run(self.layout, slot.channel, slot.noise_w)
            self._channel, self._aimed = slot._channel, None
        self.mean_weight = _pack_weights.run(self.layout, slot.weight if weight is None else weight)
        return self.layout

    def aim(self, slot: Slot) -> None:
        """After `pack`: fill `aimed` and `direction`, which only the search needs."""
        m = self.layout
        if self._aimed is slot._channel:
            return
        self._aimed = slot._channel
        if m.user_antennas == 1:
            m.direction[:, 0, :WIDTH] = 1
            return
        beam = strongest_directions(slot._channel[slot.serving_cell[m.user], m.user])
        by_tile = beam.reshape(-1, WIDTH, m.user_antennas).swapaxes(1, 2)
        m.direction[..., :WIDTH], m.direction[..., WIDTH:] = by_tile.real, by_tile.imag
        _aim.run(m)
