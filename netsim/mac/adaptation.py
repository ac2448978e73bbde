"""Link adaptation: the choice of MCS, and the outer loop that keeps block errors at their target.

The MCS is chosen for the expected SINR less an offset. After a first attempt,

    offset <- offset + step                              if it failed
    offset <- offset - step x target / (1 - target)      if it was decoded

so the offset stands still on average when the share `target` fails.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import inline
from ..contract.link import McsTable
from ..scenario.sections import Mcs


class LinkAdaptation(NamedTuple):
    thresholds_db: Floats  # of the schemes, rising
    best_scheme: Ints  # by the number of thresholds that a SINR reaches
    step_up_db: float
    step_down_db: float
    # [user]
    offset_db: Floats
    first_attempts: Ints
    first_errors: Ints


def new_link_adaptation(config: Mcs, table: McsTable, users: int) -> LinkAdaptation:
    thresholds_db = np.sort(table.threshold_db)
    return LinkAdaptation(
        thresholds_db,
        best_scheme=table.best_scheme(np.append(-np.inf, thresholds_db)),
        step_up_db=config.olla_step_db,
        step_down_db=config.olla_step_db * config.bler_target / (1 - config.bler_target),
        offset_db=np.zeros(users),
        first_attempts=np.zeros(users, np.int64),
        first_errors=np.zeros(users, np.int64),
    )


@inline
def scheme_at(adaptation: LinkAdaptation, sinr_db: float) -> int:
    """The most efficient scheme that meets the target at this SINR, or else the lowest."""
    reached = 0
    for step in range(len(adaptation.thresholds_db)):
        reached += adaptation.thresholds_db[step] <= sinr_db
    return int(adaptation.best_scheme[reached])


@inline
def choose_scheme(adaptation: LinkAdaptation, expected_sinr: float, offset_db: float) -> int:
    return scheme_at(adaptation, 10 * math.log10(expected_sinr) - offset_db)


@inline
def count_first_attempt(adaptation: LinkAdaptation, user: int, scheme: int, failed: bool) -> None:
    """The outer loop. It holds still where the table ends, or it would wind up.

    `scheme` is the one that link adaptation chose, even if the scheduler overruled it.
    """
    adaptation.first_attempts[user] += 1
    adaptation.first_errors[user] += failed
    if failed and scheme > 0:
        adaptation.offset_db[user] += adaptation.step_up_db
    elif not failed and scheme < len(adaptation.thresholds_db) - 1:
        adaptation.offset_db[user] -= adaptation.step_down_db
