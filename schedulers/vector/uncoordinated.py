"""Each cell's own choice against the interference that it has measured."""

import math

from netsim.arrays import Floats, Floats2, Gains, Ints
from netsim.compiled import kernel
from netsim.contract.network_state import WEIGHT


@kernel
def choose_alone(
    order: Ints,
    serving_cell: Ints,
    gain: Gains,
    state: Floats2,
    offered_w: Floats,
    rest_w: Floats,
    best: Floats,
    user: Ints,
    power_w: Floats,
) -> None:
    """The best weight x ln(1 + SINR) at the offered powers; of equals, the first in `order`."""
    for cell in range(len(user)):
        best[cell], user[cell], power_w[cell] = -1.0, -1, 0.0
    for k in order:
        cell, weight = serving_cell[k], state[WEIGHT, k]
        if weight > 0:
            score = weight * math.log1p(gain[cell, k] * offered_w[k] / rest_w[cell])
            if score > best[cell]:
                best[cell], user[cell], power_w[cell] = score, k, offered_w[k]


@kernel
def average_in(rest_w: Floats, interference_w: Floats, noise_w: float, step: float) -> None:
    for cell in range(len(rest_w)):
        rest_w[cell] += step * (noise_w + interference_w[cell] - rest_w[cell])
