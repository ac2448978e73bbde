"""The choice of users in `schedulers/fixed_interference.py`, with antennas and in lanes."""

import numpy as np

from netsim.compiled import kernel
from netsim.compiled.lanes import WIDTH, fma, group_of, load, log1p_ratio, store, where
from netsim.tools.arrays import Floats3

from .algebra import add_product, get, put, zero
from .beams import assign_streams
from .layout import AntennaTiles, stream_index
from .matching import Matching
from .search import Trial, look_at


@kernel
def reschedule(
    tiles: AntennaTiles, trial: Trial, matching: Matching, beams: Floats3, arriving: Floats3
) -> None:
    """After `measure`: each cell's best weighted rates against frozen interference.

    A candidate for a stream is judged with its beam in `beams`, in place of that stream's user.
    """
    for cell in range(tiles.cells):
        for tile in range(tiles.first[cell], tiles.first[cell + 1], WIDTH):
            for antenna in range(tiles.antennas):
                value = zero()
                for a in range(tiles.user_antennas):
                    link = get(
                        tiles.channel,
                        group_of(tile) * tiles.near.shape[1],
                        antenna * tiles.user_antennas + a,
                    )
                    value = add_product(value, link, get(beams, group_of(tile), a))
                put(arriving, 0, antenna, value)
            look_at(tiles, trial, cell, 0, arriving, 0)
            weight = load(tiles.weight, tile)
            for stream in range(tiles.streams):
                at = stream_index(tiles, cell, stream)
                sinr = fma(
                    load(trial.overlap, stream * WIDTH),
                    1 + tiles.wanted[at] / tiles.interference[at],
                    load(trial.spread, 0),
                )
                score = where(weight > 0.0, weight * log1p_ratio(sinr, 1.0), -np.inf)
                store(
                    matching.score,
                    stream * matching.score.shape[1] + tile - tiles.first[cell],
                    score,
                )
        assign_streams(tiles, matching, cell, beams, False)
