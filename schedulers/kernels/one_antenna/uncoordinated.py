"""Each cell's own choice against the interference that it has measured."""

import math

from netsim.compiled import kernel
from netsim.tools.arrays import Floats, Gains, Ints


@kernel
def choose_alone(
    order: Ints,
    serving_cell: Ints,
    gain: Gains,
    weight: Floats,
    offered_w: Floats,
    interference_w: Floats,
    best: Floats,
    user: Ints,
    power_w: Floats,
) -> None:
    """The best weight x ln(1 + SINR) at the offered powers; of equals, the first in `order`."""
    for cell in range(len(user)):
        best[cell], user[cell], power_w[cell] = -1.0, -1, 0.0
    for k in order:
        cell = serving_cell[k]
        if weight[k] > 0:
            score = weight[k] * math.log1p(gain[cell, k] * offered_w[k] / interference_w[cell])
            if score > best[cell]:
                best[cell], user[cell], power_w[cell] = score, k, offered_w[k]


@kernel
def average_in(
    old_w: Floats, measured_w: Floats, noise_w: float, step: float, new_w: Floats
) -> None:
    """One step of each cell's exponential average of interference plus noise."""
    for cell in range(len(old_w)):
        new_w[cell] = old_w[cell] + step * (noise_w + measured_w[cell] - old_w[cell])
