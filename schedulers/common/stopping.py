"""When an iteration stops, and the record of its objective. Kernels and NumPy forms share it."""

from typing import NamedTuple

from netsim.compiled import inline
from netsim.tools.arrays import Floats

# The paper's.
MAX_ITERATIONS, TOLERANCE = 50, 1e-10


class Stopping(NamedTuple):
    max_iterations: int
    tolerance: float  # on the weighted sum of ln(1 + SINR); negative to never stop early
    history: Floats  # receives that sum at the start and after each iteration, unless empty


@inline
def needs_objective(stop: Stopping) -> bool:
    return stop.tolerance >= 0 or len(stop.history) > 0


@inline
def has_settled(
    stop: Stopping, iteration: int, value: float, previous: float, mean_weight: float
) -> bool:
    """Record the objective after `iteration` steps, and say whether it has stopped changing.

    The tolerance counts in mean weights, so that their scale does not matter. An unreachable user
    can lift that mean far above the whole objective, which then serves as the unit instead.
    """
    if len(stop.history) > 0:
        stop.history[iteration] = value
    change = abs(value - previous)
    return stop.tolerance >= 0 and change <= stop.tolerance * min(mean_weight, value)


@inline
def is_finished(
    stop: Stopping, iteration: int, value: float, previous: float, mean_weight: float
) -> bool:
    """`has_settled`, or out of iterations."""
    settled = has_settled(stop, iteration, value, previous, mean_weight)
    return settled or iteration == stop.max_iterations
