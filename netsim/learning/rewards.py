"""The default reward: what one step adds to the objective of the scenario's weights."""

from dataclasses import dataclass

import numpy as np

from ..contract.outcome import Outcome
from ..scenario.sections import Weights


@dataclass(frozen=True)
class Objective:
    """Of the order of 1, whatever the size of the network and the scale of the weights."""

    weights: Weights

    def __call__(self, outcome: Outcome) -> float:
        slot, config = outcome.slot, self.weights
        weight, served_mbps = slot.weight[outcome.user], outcome.served_bits / (slot.slot_ms * 1e3)
        if config.kind == "proportional_fair" and config.alpha == 1:
            # The rise in the sum of ln(average rate), but for the decay that no action changes.
            # Weight x rate is its tangent, and would be thousands at the start of a drop.
            average, window = slot.average_rate_mbps[outcome.user], max(config.window_slots - 1, 1)
            rise = (weight * average) @ np.log1p(served_mbps / (window * average))
            return float(rise) * window * slot.subbands / slot.users
        mean_weight = slot.weight.sum() / max(np.count_nonzero(slot.weight), 1)
        return float(weight @ served_mbps / (mean_weight * slot.bandwidth_mhz * slot.cells or 1))
