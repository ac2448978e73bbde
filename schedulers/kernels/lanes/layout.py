"""A slot with antennas, laid out for vector code.

Lanes, tiles, places, groups and units are as in `one_antenna/tiles.py`. Work on users runs across a
tile's lanes, and work on receivers across a group of cells. Complex arrays are those of `algebra`.
A user's *member* number is its place less the first place of its cell.
"""

from typing import NamedTuple

import numpy as np

from netsim import Slot
from netsim.compiled import inline, kernel
from netsim.compiled.lanes import WIDTH, aligned_zeros, group_of, lane_of, padded
from netsim.tools.arrays import Complexes3, Floats, Floats2, Floats3, Ints, Ints2
from netsim.tools.beams import strongest_directions

from ...common.hops import cells_within
from ...common.order import mildest_first
from ...common.streams import most_users, streams_of
from ..one_antenna.packing import first_places, zero_arrays
from ..one_antenna.weights import pack_weights
from .algebra import add_product, blocks, get, put, put_one, zero


class AntennaTiles(NamedTuple):
    cells: int
    streams: int
    antennas: int  # of a cell
    user_antennas: int
    mrc: bool
    has_errors: bool  # whether `error` counts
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
    error: Floats2  # [near, place]: of the estimate there, at full power
    # The current iterate.
    place: Ints2  # [cell, stream], -1 if not used
    beam: Complexes3  # [cell, stream, user antenna]; its squared norm is the power
    # By group.
    own: Floats3  # [group, stream x antenna], what arrives of the cell's own streams
    outside: Floats3  # [group, antenna x antenna], the covariance of noise and other cells' users
    factor: Floats3  # that of the whole covariance
    filter: Floats3  # [group, stream x antenna], of norm 1
    priced: Floats3  # [group, antenna x antenna], the sum of price x filter filter^H
    # [cell]
    noise: Floats
    error_noise: Floats  # what the iterate's estimation errors add to it
    # [group, stream, lane], as `stream_index` counts.
    chosen_weight: Floats
    chosen_cap: Floats
    chosen_gap: Floats
    wanted: Floats
    interference: Floats
    root_reward: Floats
    penalty: Floats
    price: Floats
    offset: Floats


@inline
def stream_index(tiles: AntennaTiles, cell: int, stream: int) -> int:
    """Where a stream is in the arrays that are `[group, stream, lane]`."""
    return (group_of(cell) * tiles.streams + stream) * WIDTH + lane_of(cell)


@inline
def power_share(tiles: AntennaTiles, cell: int, stream: int) -> float:
    """The share of its limit with which a stream's user sends."""
    share = 0.0
    for a in range(tiles.user_antennas):
        share += tiles.beam[cell, stream, a].real ** 2 + tiles.beam[cell, stream, a].imag ** 2
    return share


def _padded_rows(lists: list[list[int]]) -> Ints2:
    width = max(map(len, lists))
    return np.array([row + [-1] * (width - len(row)) for row in lists])


class Hearing(NamedTuple):
    """Which cells hear each cell's users, as `AntennaTiles` has them."""

    near: Ints2
    groups: Ints2


def find_hearing(slot: Slot, hops: int | None) -> Hearing:
    within = cells_within(slot, hops) or [list(range(slot.cells))] * slot.cells
    near = [list(dict.fromkeys([cell, *row])) for cell, row in enumerate(within)]
    groups = [sorted(set(map(group_of, row))) for row in near]
    return Hearing(_padded_rows(near), _padded_rows(groups))


def _empty_tiles(slot: Slot, hearing: Hearing, every_user: bool) -> AntennaTiles:
    (antennas, user_antennas), (near, groups), first = slot.antennas, hearing, first_places(slot)
    streams = most_users(slot) if every_user else streams_of(slot)
    cells, places, count = slot.cells, int(first[-1]), padded(slot.cells) // WIDTH
    channel = blocks(places // WIDTH * near.shape[1], antennas * user_antennas)
    by_stream = (
        "chosen_weight",
        "chosen_cap",
        "chosen_gap",
        "wanted",
        "interference",
        "root_reward",
        "penalty",
        "price",
        "offset",
    )
    return AntennaTiles(
        cells,
        streams,
        antennas,
        user_antennas,
        slot.receiver == "mrc",
        False,
        first,
        user=np.full(places, -1),
        near=near,
        groups=groups,
        channel=channel,
        aimed=channel if user_antennas == 1 else blocks(len(channel), antennas),
        direction=blocks(places // WIDTH, user_antennas),
        heard=blocks(places * groups.shape[1], antennas * user_antennas),
        error=aligned_zeros(near.shape[1] * places).reshape(-1, places),
        place=np.full((cells, streams), -1),
        beam=np.zeros((cells, streams, user_antennas), complex),
        own=blocks(count, streams * antennas),
        outside=blocks(count, antennas**2),
        factor=blocks(count, antennas**2),
        filter=blocks(count, streams * antennas),
        priced=blocks(count, antennas**2),
        noise=aligned_zeros(count * WIDTH),
        error_noise=aligned_zeros(count * WIDTH),
        **zero_arrays(
            dict.fromkeys(
                ("max_power_w", "alone", "weight", "limit", "cap", "needed_sinr", "gap"), places
            )
        ),
        **zero_arrays(dict.fromkeys(by_stream, count * streams * WIDTH)),
    )


@inline
def _pack_user(
    tiles: AntennaTiles, channel: Complexes3, noise_w: float, cell: int, place: int
) -> None:
    k, unit, group = tiles.user[place], np.sqrt(tiles.max_power_w[place] / noise_w), 0
    reach, groups = tiles.near.shape[1], tiles.groups.shape[1]
    for n in range(reach):
        other = tiles.near[cell, n]
        if other < 0:
            break
        while n > 0 and tiles.groups[cell, group] != group_of(other):  # Both rise.
            group += 1
        link, entry = channel[np.uint64(other), np.uint64(k)], 0
        while entry < len(link):  # The compiler would vectorise a range, which is too short to pay.
            value = link[np.uint64(entry)]
            parts = value.real * unit, value.imag * unit
            put_one(tiles.channel, group_of(place) * reach + n, entry, lane_of(place), parts)
            if n > 0:
                put_one(tiles.heard, place * groups + group, entry, lane_of(other), parts)
            entry += 1


@kernel
def pack_channel(tiles: AntennaTiles, channel: Complexes3, noise_w: float) -> None:
    """Fill `channel` and `heard`, from `[cell, user, antenna x user antenna]`."""
    for cell in range(tiles.cells):
        for place in range(tiles.first[cell], tiles.first[cell + 1]):
            if tiles.user[place] >= 0:
                _pack_user(tiles, channel, noise_w, cell, place)


def pack_errors(tiles: AntennaTiles, slot: Slot) -> AntennaTiles:
    """The tiles with this slot's estimation errors, or without any."""
    has_errors = slot.has_estimation_error
    if has_errors:
        near = np.repeat(tiles.near, np.diff(tiles.first), axis=0).T
        tiles.error[:] = slot.estimation_error[near, tiles.user] * (
            tiles.max_power_w / slot.noise_w
        )
    return tiles if has_errors == tiles.has_errors else tiles._replace(has_errors=has_errors)


@kernel
def _aim(tiles: AntennaTiles) -> None:
    for block in range(len(tiles.aimed)):
        tile = block // tiles.near.shape[1]
        for antenna in range(tiles.antennas):
            total = zero()
            for a in range(tiles.user_antennas):
                total = add_product(
                    total,
                    get(tiles.channel, block, antenna * tiles.user_antennas + a),
                    get(tiles.direction, tile, a),
                )
            put(tiles.aimed, block, antenna, total)


@kernel
def take_weights(tiles: AntennaTiles, weight: Floats) -> float:
    """Fill `weight` with shares of the largest, lift all limits and goals, and free all streams.

    Returns the mean of the weights above 0.
    """
    unit, mean_weight = pack_weights(tiles.user, tiles.max_power_w, weight, tiles.weight, 1)
    for place in range(len(tiles.user)):
        tiles.weight[place] /= unit
        tiles.limit[place] = tiles.gap[place] = 1.0
        tiles.cap[place], tiles.needed_sinr[place] = np.inf, 1e300
    for cell in range(tiles.cells):
        for stream in range(tiles.streams):
            tiles.place[cell, stream] = -1
    return mean_weight


@kernel
def choose_best_alone(tiles: AntennaTiles) -> None:
    """Give each cell's streams, in turn, to its best users by weight x `alone`."""
    for cell in range(tiles.cells):
        for stream in range(tiles.streams):
            best, best_worth = -1, -1.0
            for place in range(tiles.first[cell], tiles.first[cell + 1]):
                worth, is_free = tiles.weight[place] * tiles.alone[place], tiles.weight[place] > 0
                if is_free and worth > best_worth:
                    for earlier in range(stream):
                        is_free &= tiles.place[cell, earlier] != place
                    if is_free:
                        best, best_worth = place, worth
            tiles.place[cell, stream] = best


@kernel
def read_in(
    tiles: AntennaTiles, place_of: Ints, user: Ints, power_w: Floats, beam: Complexes3
) -> None:
    """Make an allocation the iterate. Its users and powers are `[cell x stream]`."""
    for cell in range(tiles.cells):
        for stream in range(tiles.streams):
            entry = cell * tiles.streams + stream
            place, amplitude = place_of[user[entry]], 0.0
            if place >= 0 and tiles.weight[place] > 0:
                amplitude = np.sqrt(power_w[entry] / max(tiles.max_power_w[place], 1e-300))
            else:
                place = -1
            tiles.place[cell, stream] = place
            for a in range(tiles.user_antennas):
                tiles.beam[cell, stream, a] = amplitude * beam[cell, stream, a]


@kernel
def read_out(tiles: AntennaTiles, user: Ints, power_w: Floats) -> None:
    """The iterate as an allocation's `[cell x stream]`."""
    for cell in range(tiles.cells):
        for stream in range(tiles.streams):
            entry, place = cell * tiles.streams + stream, tiles.place[cell, stream]
            share = power_share(tiles, cell, stream)
            user[entry], power_w[entry] = -1, 0.0
            if place >= 0 and share > 0:
                user[entry] = tiles.user[place]
                power_w[entry] = min(share, tiles.limit[place]) * tiles.max_power_w[place]


@kernel
def read_beams(tiles: AntennaTiles, beam: Complexes3) -> None:
    """The iterate's beams with a norm of 1. `beam` comes as a copy of `tiles.beam`."""
    for cell in range(tiles.cells):
        for stream in range(tiles.streams):
            share = power_share(tiles, cell, stream)
            if tiles.place[cell, stream] >= 0 and share > 0:
                for a in range(tiles.user_antennas):
                    beam[cell, stream, a] *= 1 / np.sqrt(share)


def lay_out(slot: Slot, hearing: Hearing, every_user: bool) -> tuple[AntennaTiles, Ints]:
    """Tiles with the users in their places, and each user's place; that of user -1 is -1.

    With `every_user`, a cell has a stream for each of its users, however few its antennas.
    """
    tiles = _empty_tiles(slot, hearing, every_user)
    order, cell = mildest_first(slot), np.sort(slot.serving_cell)
    places = tiles.first[cell] + np.arange(slot.users) - np.searchsorted(cell, cell)
    place_of = np.full(slot.users + 1, -1)
    tiles.user[places], place_of[order] = order, places
    tiles.max_power_w[places] = limit_w = slot.max_power_w[order]
    tiles.alone[places] = np.log1p(slot.mean_gain[cell, order] * limit_w / slot.noise_w)
    tiles.noise[:] = tiles.chosen_gap[:] = 1
    tiles.direction[:, 0, :WIDTH] = 1  # It holds for good if users have one antenna.
    return tiles, place_of


def aim_users(tiles: AntennaTiles, slot: Slot) -> None:
    """After `pack_channel`: fill `aimed` and `direction` for users with several antennas."""
    beam = strongest_directions(slot.channel[slot.serving_cell[tiles.user], tiles.user])
    by_tile = beam.reshape(-1, WIDTH, tiles.user_antennas).swapaxes(1, 2)
    tiles.direction[..., :WIDTH], tiles.direction[..., WIDTH:] = by_tile.real, by_tile.imag
    _aim.run(tiles)
