"""The figures of merit of a drop, from its users' throughputs."""

import numpy as np

from .arrays import Floats

# The paper's floor, which keeps the utility finite. A user at or below it counts as starved.
MIN_THROUGHPUT_MBPS = 1e-12


def throughput_metrics(throughput_mbps: Floats) -> dict[str, float]:
    users, ordered = len(throughput_mbps), np.sort(throughput_mbps)
    utility = float(np.log(np.maximum(ordered, MIN_THROUGHPUT_MBPS)).sum())
    relative = ordered / ordered[-1] if ordered[-1] > 0 else np.ones(users)
    p5, median = np.interp([0.05 * (users - 1), 0.5 * (users - 1)], np.arange(users), ordered)
    return {
        "pf_utility": utility,
        "geometric_mean_mbps": float(np.exp(utility / users)),
        "sum_rate_mbps": float(ordered.sum()),
        "jain_index": float(relative.sum() ** 2 / (users * (relative**2).sum())),
        "p5_rate_mbps": float(p5),
        "median_rate_mbps": float(median),
        "starved_users": int(np.searchsorted(ordered, MIN_THROUGHPUT_MBPS, side="right")),
    }
