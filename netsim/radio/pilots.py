"""Which user sends which pilot."""

import numpy as np

from ..tools.arrays import Floats, Floats2, Gains, Ints


def least_contaminated(
    pilot: Ints, pilots: int, mean_gain: Gains, serving_cell: Ints, power_w: Floats
) -> Ints:
    """`pilot[user]`, with one chosen for each user who has -1.

    They choose in turn, the weakest at its own cell first. Each takes one of the pilots that the
    fewest of its cell's users have. Among those it takes the one with the least contamination,
    summed over the users j who have it:

        j's power over its own, at its cell  +  its power over j's, at j's cell
    """
    pilot, users = pilot.copy(), np.arange(len(pilot))
    received_w: Floats2 = mean_gain * power_w
    own_w = np.maximum(received_w[serving_cell, users], 1e-100)
    choosing = np.flatnonzero(pilot < 0)
    for user in choosing[np.argsort(own_w[choosing], kind="stable")]:
        cell = serving_cell[user]
        harm = received_w[cell] / own_w[user] + received_w[serving_cell, user] / own_w
        # Those who have yet to choose fall into a first bin, which is left out.
        contamination = np.bincount(pilot + 1, harm, pilots + 1)[1:]
        in_its_cell = np.bincount(pilot + 1, serving_cell == cell, pilots + 1)[1:]
        pilot[user] = np.lexsort((contamination, in_its_cell))[0]
    return pilot
