"""From a slot to its tiles."""

import itertools
from typing import Any

import numpy as np

from netsim import Slot
from netsim.arrays import Floats, Gains, Ints
from netsim.compiled import kernel
from netsim.compiled.lanes import WIDTH, aligned_zeros, padded, transpose

from .order import mildest_first
from .tiles import LOUDEST, TINY, Tiles, cross_index


def neighbourhoods(slot: Slot, hops: int | None) -> Ints:
    """`Tiles.near`, with each row filled up by the cell itself."""
    if hops is None:
        return np.empty(0, np.int64)
    import networkx as nx

    within = [
        sorted(nx.single_source_shortest_path_length(slot.graph, cell, hops))
        for cell in range(slot.cells)
    ]
    if min(map(len, within)) == slot.cells:
        return np.empty(0, np.int64)
    reach = max(map(len, within))
    rows = [row + [cell] * (reach - len(row)) for cell, row in enumerate(within)]
    return np.array(rows, np.int64).ravel()


def zero_arrays(lengths: dict[str, int]) -> dict[str, Floats]:
    """Aligned arrays in one piece of memory, which is quicker to make at each handover."""
    whole, ends = aligned_zeros(sum(lengths.values())), itertools.accumulate(lengths.values())
    return {
        name: whole[end - n : end] for (name, n), end in zip(lengths.items(), ends, strict=True)
    }


def first_places(slot: Slot) -> Ints:
    """`[cell + 1]`, with each cell's users padded to whole tiles."""
    sizes = np.bincount(slot.serving_cell, minlength=slot.cells).tolist()
    return np.array([0, *itertools.accumulate(map(padded, sizes))])


def _lay_out(first: Ints, near: Ints, subbands: int) -> Tiles:
    """What differs by subband is there once for each, as `subband_of` takes it apart."""
    cells, stride = len(first) - 1, padded(len(first) - 1)
    places, reach = int(first[-1]), len(near) // cells or cells
    by_cell = "power", "chosen_weight", "chosen_own", "wanted", "rest"
    coefficients = "root_reward", "penalty", "price", "offset", "to_beat"
    lengths = {
        "cross": subbands * (places * reach + WIDTH * WIDTH),
        "heard": 0 if len(near) else subbands * places * stride,
        "chosen_cross": subbands * padded(reach) * stride,
        "chosen_heard": subbands * WIDTH * WIDTH,
        **dict.fromkeys(("max_power_w", "alone"), places),
        **dict.fromkeys(("own", "weight", "kept", "scratch"), subbands * places),
        **dict.fromkeys(by_cell + coefficients, subbands * stride),
    }
    return Tiles(
        cells,
        stride,
        reach,
        first,
        near,
        tile_cell=np.arange(cells).repeat((first[1:] - first[:-1]) // WIDTH),
        loudest=np.zeros(places // WIDTH * LOUDEST * (reach > LOUDEST), np.int64),
        user=np.full(places, -1, np.int64),
        place=np.zeros(subbands * cells, np.int64),
        **zero_arrays(lengths),
    )


def _clear(t: Tiles) -> None:
    whole: Any = t.cross.base  # from `zero_arrays`
    whole.fill(0)
    t.user.fill(-1)


def _find_loudest(t: Tiles) -> None:
    """A stale choice costs time alone, so fast fading does not renew it."""
    cross = t.cross[: len(t.user) * t.reach].reshape(-1, t.reach, WIDTH)
    share = np.einsum("trl,tl->tr", cross, 1 / np.maximum(cross.sum(axis=1), TINY))
    t.loudest[:] = np.argsort(-share)[:, :LOUDEST].ravel()


class Packer:
    """Keeps the tiles of the last slot, and redoes only what a new slot changes.

    A slot's arrays never change, so the same array means the same values.
    """

    def __init__(self, hops: int | None = None) -> None:
        self.hops, self._subbands = hops, 1
        self._graph: object = None
        self._layout: object = None
        self._gain: Gains | None = None
        self._serving_cell: Ints | None = None
        self._mean_gain: Gains | None = None
        self._max_power_w: Floats | None = None
        self._network: object = None

    def __reduce__(self) -> tuple[type, tuple[int | None]]:
        return type(self), (self.hops,)

    def pack(self, slot: Slot) -> Tiles:
        if slot._network is not self._network:
            self._pack_network(slot)
        if slot._gain is not self._gain:
            pack_gains.run(self._tiles, slot._gain, slot._network.noise_w)
            if self._gain is None and len(self._tiles.loudest):
                _find_loudest(self._tiles)
            self._gain = slot._gain
        return self._tiles

    def _pack_network(self, slot: Slot) -> None:
        self._network = network = slot._network
        serving_cell, mean_gain = slot.serving_cell, slot.mean_gain
        if serving_cell is not self._serving_cell:
            if slot.graph is not self._graph:
                self._graph, self._near = slot.graph, neighbourhoods(slot, self.hops)
                self._layout = None
            first = first_places(slot)
            if (layout := (self._subbands, first.tobytes())) != self._layout:
                self._tiles, self._layout = _lay_out(first, self._near, self._subbands), layout
            else:  # Most handovers change no cell's number of tiles.
                _clear(self._tiles)
            self._serving_cell, self._mean_gain = serving_cell, None
        if mean_gain is not self._mean_gain or network.max_power_w is not self._max_power_w:
            _seat.run(self._tiles, mildest_first(slot), serving_cell)
            _pack_means.run(self._tiles, mean_gain, slot.max_power_w, slot.noise_w)
            self._mean_gain, self._max_power_w, self._gain = mean_gain, network.max_power_w, None


@kernel
def _seat(t: Tiles, order: Ints, serving_cell: Ints) -> None:
    for cell in range(t.cells):
        t.place[cell] = 0
    for k in order:
        cell = serving_cell[k]
        t.user[t.first[cell] + t.place[cell]] = k
        t.place[cell] += 1


@kernel
def _pack_means(t: Tiles, mean_gain: Gains, max_power_w: Floats, noise_w: float) -> None:
    for cell in range(t.cells):
        for place in range(t.first[cell], t.first[cell + 1]):
            k = t.user[place]
            if k >= 0:
                t.max_power_w[place] = max_power_w[k]
                t.alone[place] = np.log1p(mean_gain[cell, k] * max_power_w[k] / noise_w)


@kernel
def pack_gains(t: Tiles, gain: Gains, noise_w: float) -> None:
    for tile in range(0, len(t.user), WIDTH):
        cell, limited = t.tile_cell[tile // WIDTH], len(t.near) > 0
        for place in range(tile, tile + WIDTH):
            if t.user[place] < 0:
                break
            k, unit = np.uint64(t.user[place]), t.max_power_w[place] / noise_w
            t.own[place] = gain[cell, k] * unit
            if limited:
                for n in range(t.reach):
                    other = t.near[cell * t.reach + n]
                    snr = gain[other, k] * unit if other != cell else 0.0
                    t.cross[cross_index(t, place) + n * WIDTH] = snr
                continue
            for group in range(0, t.stride, WIDTH):
                for lane in range(WIDTH):  # A fixed count unrolls. Padding repeats the last cell.
                    snr = gain[np.uint64(min(group + lane, t.cells - 1)), k] * unit
                    t.heard[np.uint64(place * t.stride + group + lane)] = snr
            t.heard[place * t.stride + cell] = 0.0
        # The last group spills into the next tile, which then writes over it.
        for group in range(0, 0 if limited else t.stride, WIDTH):
            start = tile * t.reach + group * WIDTH
            transpose(t.heard, tile * t.stride + group, t.stride, t.cross, start)
