"""Where each scheduler has weights of its own, so that their weighted sums rank nothing.

Equal and random weights are the same for all schedulers. An empty queue changes nothing in that,
since it takes the weight only from a user who adds nothing to the sum. Proportional-fair and
max-weight weights follow what each scheduler has served, and a user's own rule may.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from ..tools.arrays import Floats
from ..tools.errors import NetsimWarning
from .points import ignore_the_past, weights_at
from .reader import Reader

WEIGHTED_SUM = "weighted_sum_rate"
_FOLLOW_THE_PAST = {"proportional_fair", "max_weight"}
_OPENING = f"{WEIGHTED_SUM} does not rank the schedulers"


def _log_shows_fixed_weights(reader: Reader, point: int) -> bool:
    """Whether each user of a drop has one weight in every transmission of every scheduler."""
    facts = reader.manifest["points"][point]
    known: dict[int, Floats] = {}
    if facts["log_every_slots"] != 1:
        return False
    for (_, _, drop), (user, weight) in reader.runs("slots", ("user", "weight"), point=[point]):
        of_user = known.setdefault(drop, np.full(facts["users"], np.nan))
        of_user[user] = np.where(np.isnan(of_user[user]), weight, of_user[user])
        if (of_user[user] != weight).any():
            return False
    return True


def note_on_weights(reader: Reader, points: Iterable[int]) -> str:
    """Return what to say if weighted sums are compared at these points; "" if they can be."""
    kinds = {}
    for point in sorted(set(points)) if len(reader.labels) > 1 else ():
        if ignore_the_past(weights := weights_at(reader.manifest, point)):
            continue
        has_past = reader.manifest["points"][point]["slots"] > 1
        surely_differ = has_past and weights.kind in _FOLLOW_THE_PAST
        if surely_differ or not _log_shows_fixed_weights(reader, point):
            kinds[point] = weights.kind
    if not kinds:
        return ""
    where = ""
    if reader.manifest["sweep"]:
        listed = ", ".join(map(str, list(kinds)[:10])) + ", ..." * (len(kinds) > 10)
        where = f" at point{'s' * (len(kinds) > 1)} {listed}"
    has = "has" if set(kinds.values()) <= _FOLLOW_THE_PAST else "may have"
    names = " or ".join(f'"{kind}"' for kind in dict.fromkeys(kinds.values()))
    return (
        f"{_OPENING}{where}. With weights.kind = {names}, each {has} weights of its own, and one "
        "that starves users can earn larger ones. Compare another metric, or compare on the same "
        'problems: set weights.kind = "random", or set log.problems = true and let every scheduler '
        "answer the slots of Results.problems."
    )


@contextmanager
def without_note_on_weights() -> Iterator[None]:
    """Hold back that warning, for a caller that shows only some points or gives it once itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _OPENING, NetsimWarning)
        yield
