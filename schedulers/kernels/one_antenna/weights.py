"""A slot's weights in the order of places."""

import numpy as np

from netsim.compiled import inline
from netsim.compiled.lanes import WIDTH, largest, load, maximum, splat, total, where
from netsim.tools.arrays import Floats, Ints


@inline
def pack_weights(
    user: Ints, max_power_w: Floats, weight: Floats, packed: Floats, subbands: int
) -> tuple[float, float]:
    """From `weight[subband x user]` to `packed[subband x place]`, with 0 for padding.

    Returns the largest weight, and the mean of those above 0 as a share of that.
    """
    places, users = len(user), len(weight) // subbands
    for subband in range(subbands):
        for place in range(places):
            value = weight[np.uint64(subband * users + max(user[place], 0))]
            packed[np.uint64(subband * places + place)] = value if max_power_w[place] > 0 else 0.0
    top = splat(0.0)
    for tile in range(0, len(packed), WIDTH):
        top = maximum(top, load(packed, tile))
    unit, shares, count = max(largest(top), 1e-300), splat(0.0), splat(0.0)
    for tile in range(0, len(packed), WIDTH):
        share = load(packed, tile) * (1 / unit)
        shares, count = shares + share, count + where(share > 0.0, 1.0, 0.0)
    return unit, total(shares) / max(total(count), 1.0)
