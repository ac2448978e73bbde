"""When an iteration stops, and the record of its objective."""

from typing import NamedTuple

from netsim.arrays import Floats
from netsim.compiled import inline


class Stopping(NamedTuple):
    max_iterations: int
    tolerance: float  # on the weighted sum of ln(1 + SINR); negative to never stop early
    history: Floats  # receives that sum at the start and after each iteration, unless empty


@inline
def watching(stop: Stopping) -> bool:
    """Whether anything needs the objective."""
    return stop.tolerance >= 0 or len(stop.history) > 0


@inline
def settled(
    stop: Stopping, iteration: int, value: float, previous: float, mean_weight: float
) -> bool:
    """Record the objective after `iteration` steps, and say whether to stop there.

    The tolerance counts in mean weights, so that their scale does not matter. An unreachable user
    can lift that mean far above the whole objective, which then serves as the unit instead.
    """
    if len(stop.history) > 0:
        stop.history[iteration] = value
    change = abs(value - previous)
    return stop.tolerance >= 0 and change <= stop.tolerance * min(mean_weight, value)
