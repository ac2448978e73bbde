"""The best way to share time between known allocations, by a primal-dual interior-point method.

The slots fall into groups, and each group has some options. Option n would give the users the
throughputs R_n. With shares s_n >= 0 that sum to 1 in each group, the throughputs are
x = floor + the sum of s_n R_n, and the aim is the largest sum of ln x.

At the optimum there are weights w = 1 / x, and for each group a worth mu that no option exceeds:
z_n = mu - R_n . w >= 0, with s_n z_n = 0. Newton's method solves these equations with s_n z_n
held at a small target, which falls in each step.
"""

import numpy as np

from ..tools.arrays import Floats, Floats2, Ints

_MAX_STEPS = 60
# It stops when no more than this is left to gain in the mean of ln x.
_ACCURACY = 1e-8


def _longest_step(*pairs: tuple[Floats, Floats]) -> float:
    """Return the share of a step that keeps all these values above 0."""
    return 1 / max(1, *(float(np.max(-change / value)) / 0.99 for value, change in pairs))


def best_shares(rates: Floats2, group: Ints, floor: float) -> Floats:
    """Return each option's share of its group's time. Whatever happens, the shares are feasible.

    Args:
        rates: `[option, user]`.
        group: `[option]`, rising from 0 without a gap.
        floor: what is added to every throughput.
    """
    starts = np.flatnonzero(np.diff(group, prepend=-1))

    def group_sums(values: Floats) -> Floats:
        return np.add.reduceat(values, starts)[group]

    share = 1 / group_sums(np.ones(len(group)))
    unit = floor + share @ rates  # Each user counts in a unit of its own.
    rates, floors, users = rates / unit, floor / unit, rates.shape[1]
    weight = np.ones(users)
    worth = rates @ weight
    slack = np.maximum.reduceat(worth, starts)[group] - worth + users / len(starts)
    for _ in range(_MAX_STEPS):
        throughput = floors + share @ rates
        misfit = np.abs(weight * throughput - 1).max()
        if share @ slack < _ACCURACY * users and misfit < 1e-6:
            break
        target = max(0.1, min(misfit, 0.5)) * (share @ slack) / len(share)
        # The equations for the shares and worths are solved first, which leaves the weights'.
        ratio, pull = share / slack, target / slack - share
        ratio_sums = group_sums(ratio)
        centred = rates - group_sums(ratio[:, None] * rates) / ratio_sums[:, None]
        centred_pull = pull - ratio * group_sums(pull) / ratio_sums
        matrix = np.diag(throughput / weight) + centred.T @ (ratio[:, None] * centred)
        try:
            weight_step = np.linalg.solve(matrix, 1 / weight - throughput - centred_pull @ rates)
        except np.linalg.LinAlgError:
            break
        share_step = centred_pull + ratio * (centred @ weight_step)
        slack_step = (pull - share_step) / ratio
        if not np.isfinite(slack_step).all():
            break
        length = _longest_step((share, share_step), (slack, slack_step), (weight, weight_step))
        share = share + length * share_step
        slack, weight = slack + length * slack_step, weight + length * weight_step
    return share / group_sums(share)
