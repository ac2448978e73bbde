"""Fractional programming over all subbands, with one power budget for each user. netsim's own.

The bound is still a sum over cells. A user who holds a set of subbands earns the largest sum of

    2 r x - d x^2 + offset

over them, whose powers x^2 add up to at most 1. That is x = r / (d + mu), with one multiplier mu
for the user. Each subband in turn is offered to the user who gains most by adding it. No such move
lowers the bound, so the objective never falls.
"""

from collections.abc import Callable, Sequence

import numpy as np

from netsim import Allocation, Slot
from netsim.compiled import inline
from netsim.tools.arrays import Array, Floats, Floats2, Ints, Ints2

from ..common.order import mildest_first
from ..common.stopping import Stopping, has_settled
from .problem import TINY, Problem, Terms

# Subbands seldom change hands late, so they are then offered only in every few iterations.
_EARLY_ITERATIONS, _OFFER_EVERY = 8, 6


@inline
def is_time_to_offer(iteration: int, settled: bool) -> bool:
    return settled or iteration < _EARLY_ITERATIONS or iteration % _OFFER_EVERY == 0


def _amplitudes(r: Floats2, d: Floats2, holds: Array) -> Floats2:
    """`[subband, user]`: x. Newton's method on 1 / |x| climbs to each multiplier from below."""
    r = r * holds
    multiplier = np.maximum((r - d).max(axis=0), TINY)
    for _ in range(50):
        x = r / (d + multiplier)
        power, slope = (x**2).sum(axis=0), (x**2 / (d + multiplier)).sum(axis=0)
        if power.max() <= 1 + 1e-9:
            break
        multiplier += np.maximum(np.sqrt(power) - 1, 0) * power / np.maximum(slope, TINY)
    return x / np.sqrt(np.maximum(power, 1))


def _earnings(r: Floats2, d: Floats2, holds: Array) -> Floats:
    x = _amplitudes(r, d, holds)
    return (2 * r * x - d * x**2).sum(axis=0)


def _offer(problems: Sequence[Problem], terms: Sequence[Terms], user: Ints2, holds: Array) -> None:
    """Give each subband in turn to the best taker in each cell, changing `user` and `holds`."""
    r, d = np.array([t.r for t in terms]), np.array([t.d for t in terms])
    for subband, problem in enumerate(problems):
        holds[subband] = False
        without = _earnings(r, d, holds)
        holds[subband] = True
        gain = _earnings(r, d, holds) - without + terms[subband].offset
        best = problem.best_user(gain)
        user[subband] = np.where(gain[best] > gain[user[subband]], best, user[subband])
        holds[subband] = False
        holds[subband, user[subband, problem.has_candidates]] = True


def iterate(
    slots: Sequence[Slot],
    hops: int | None,
    start: Ints2,
    terms_at: Callable[[Problem, Ints, Floats], Terms],
    stop: Stopping,
) -> list[Allocation]:
    """From the users `start[subband, cell]`, each with its budget split evenly."""
    order = mildest_first(slots[0])
    largest_weight = max(slot.weight.max(initial=0, where=slot.max_power_w > 0) for slot in slots)
    problems = [Problem(slot, hops, order, largest_weight) for slot in slots]
    weight = np.array([problem.weight for problem in problems])
    mean_weight = weight.sum() / max(np.count_nonzero(weight), 1)
    user, is_on, subbands = np.argsort(order)[start], start >= 0, np.arange(len(slots))[:, None]
    holds = np.zeros(weight.shape, bool)
    holds[np.nonzero(is_on)[0], user[is_on]] = True
    power = is_on / np.maximum(holds.sum(axis=0), 1)[user]
    previous, offered = -np.inf, False
    for iteration in range(stop.max_iterations + 1):
        terms = list(map(terms_at, problems, user, power))
        objective = sum(t.objective for t in terms)
        settled = has_settled(stop, iteration, objective, previous, mean_weight)
        if (settled and offered) or iteration == stop.max_iterations:
            break
        previous, offered = objective, is_time_to_offer(iteration, settled)
        if offered:
            _offer(problems, terms, user, holds)
        x = _amplitudes(np.array([t.r for t in terms]), np.array([t.d for t in terms]), holds)
        power = x[subbands, user] ** 2 * is_on
    return list(map(Problem.allocation, problems, user, power))
