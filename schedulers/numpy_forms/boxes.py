"""The optimum of a slot, by branch and bound on each cell's interference. `optimal` runs this.

Powers p are shares of each user's limit, and received powers are in units of the noise. User k of
cell i has the weight w_k, and g_jk is its SNR at cell j. With J_i the interference at cell i,

    the value of an allocation = the sum over cells i of  w_k ln(1 + g_ik p_k / (1 + J_i))

**A box** holds the allocations with low_i <= J_i <= high_i at every cell. It has a dimension for
each cell, however many users there are.

**Its bound.** Take any prices m_i, and add m_i (J_i - what the other cells' users send to cell i)
for each cell. That is 0, so the value stays. Collected by cell, the terms are

    w_k ln(1 + g_ik p / (1 + J_i))  -  cost_k p  +  m_i J_i
    with  cost_k = the sum over the other cells j of m_j g_jk

Let each cell now choose its k, p and J_i alone. That can only raise the sum, which so bounds the
box. The choice is easy:

- The term is convex in J_i, so one of the two ends is best.
- The best p is w_k / cost_k - (1 + J_i) / g_ik, which is water-filling. It is held between 0 and
  the power at which this user alone would take another cell out of the box.
- A silent cell earns m_i high_i.

**The prices.** The bound is convex in them, but has corners. With each cell's maximum softened to
s ln(the sum of exp(term / s)), Newton's method lowers it. The softening only guides the prices:
the bound is always worked out with the true maximum, and holds for whatever prices it is given.

**Branching.** The bound is loose where a cell pretends to hear the two ends of a wide interval in
turn. So the search splits that interval in two. Users need no branching. Prices
let a cell mix its users, but a rate is convex in the interference, so no mixture earns more than
the best allocation does. As a box shrinks, its bound thus falls to the optimum or below.

`../kernels/optimum/` has the same search, with shortcuts that it describes.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from netsim.compiled import inline
from netsim.tools.arrays import Floats, Floats2, Ints

from .problem import TINY

# Newton steps for a box. It gets many if its intervals cannot explain half of its parent's excess
# over what is enough: then the prices are at fault, and splitting would not help.
FEW_STEPS, MANY_STEPS = 5, 30
# A Newton step changes a price by at most this factor, and is damped in proportion to its gradient.
LARGEST_FACTOR, DAMPING = 5.0, 0.7
# A price that had sunk to nothing would take too many steps to rise again. So it stays where it
# adds this share of the softness to a silent cell's term.
LEAST_PRICE = 0.05


class Candidates(NamedTuple):
    """The users who can add to the value."""

    cell: Ints
    weight: Floats
    own: Floats
    """The SNR at its own cell."""
    cross: Floats2
    """`[candidate, cell]`: its SNR at the other cells, and 0 at its own."""


class Optimum(NamedTuple):
    value: float
    bound: float
    """No allocation has a higher value."""
    power: Floats | None
    """`[candidate]`, of the allocation with that value. None if it is the one that was given."""


class _Choices(NamedTuple):
    """What the cells choose alone. `share` and `power` are `[candidate, end of the interval]`."""

    bound: float
    softened: float
    gradient: Floats
    hessian: Floats2
    share: Floats2
    power: Floats2


def softness_for(value: float, tolerance: float, cells: int) -> float:
    """Softening adds a few times this to each cell, which must stay within the tolerance."""
    return value * min(tolerance, 0.015) / cells


def first_box(users: Candidates) -> tuple[Floats2, Floats]:
    """Return the box `[cell, end]` that holds every allocation, and prices to start from."""
    loudest = np.zeros((users.cross.shape[1],) * 2)
    np.maximum.at(loudest, users.cell, users.cross)
    box = np.zeros((len(loudest), 2))
    box[:, 1] = loudest.sum(axis=0)
    return box, users.weight.sum() / len(users.weight) / (1 + box[:, 1])


@inline
def cut_between(low: float, high: float) -> float:
    """Return where to split an interval: at its middle on a logarithmic scale, or lower if wide.

    Most of a wide interval is interference that no good allocation has. On 19 cells, cutting
    lower there brought the gap after 20,000 splits from 48% to 35%.
    """
    width = math.log1p(high) - math.log1p(low)
    return min(max(math.expm1(math.log1p(low) + width / (2 + 0.4 * width)), low), high)


def _value_of(users: Candidates, power: Floats) -> float:
    interference = (power @ users.cross)[users.cell]
    return float(users.weight @ np.log1p(users.own * power / (1 + interference)))


def _choose_alone(users: Candidates, box: Floats2, price: Floats, softness: float) -> _Choices:
    cell, weight, own, cross = users.cell, users.weight[:, None], users.own[:, None], users.cross
    is_member, heard = np.eye(len(price))[cell], box[cell]
    limit = 1 / np.max(cross / np.maximum(box[:, 1], TINY), axis=1, initial=1, keepdims=True)
    cost = (cross @ price + TINY)[:, None]
    power = np.clip(weight / cost - (1 + heard) / own, 0, limit)
    term = weight * np.log1p(own * power / (1 + heard)) - cost * power + price[cell, None] * heard
    silent_term = price * box[:, 1]
    best = silent_term.copy()
    np.maximum.at(best, cell, term.max(axis=1))

    share = np.exp((term - best[cell, None]) / softness) * (power > 0)
    silent_share = np.exp((silent_term - best) / softness)
    total = np.maximum(silent_share + share.sum(axis=1) @ is_member, TINY)
    share, silent_share = share / total[cell, None], silent_share / total
    # A term's slope by the prices is `[candidate, end, cell]`. The gradient is the sum of each
    # cell's mean slope. The Hessian has their covariances, and the bend of water-filling.
    slope = is_member[:, None] * heard[..., None] - power[..., None] * cross[:, None]
    mean = is_member.T @ np.einsum("ke,kej->kj", share, slope) + np.diag(silent_share * box[:, 1])
    spread = np.einsum("ke,kei,kej->ij", share, slope, slope) - mean.T @ mean
    spread += np.diag(silent_share * box[:, 1] ** 2)
    bend = (share * (power + (1 + heard) / own) ** 2 / weight * (power < limit)).sum(axis=1)
    hessian = spread / softness + cross.T @ (bend[:, None] * cross)
    softened = best.sum() + softness * np.log(total).sum()
    return _Choices(best.sum(), softened, mean.sum(axis=0), hessian, share, power)


def _tighten(
    users: Candidates, box: Floats2, price: Floats, softness: float, enough: float, steps: int
) -> tuple[_Choices, Floats]:
    """Take damped Newton steps on the prices, until the bound is low `enough`."""
    now, length = _choose_alone(users, box, price, softness), 1.0
    for _ in range(steps):
        if now.bound <= enough:
            break
        scaled = now.hessian * np.outer(price, price)
        damping = DAMPING * np.abs(now.gradient) * price + 1e-9 * np.abs(scaled.diagonal()) + TINY
        step = np.linalg.solve(scaled + np.diag(damping), -now.gradient * price)
        tried_price = price * np.clip(1 + length * step, 1 / LARGEST_FACTOR, LARGEST_FACTOR)
        tried_price = np.maximum(tried_price, LEAST_PRICE * softness / (1 + box[:, 1]))
        tried = _choose_alone(users, box, tried_price, softness)
        if tried.softened < now.softened or tried.bound <= enough:
            now, price, length = tried, tried_price, 1.0
        else:
            length *= 0.3
    return now, price


def _likeliest(users: Candidates, choices: _Choices) -> Floats:
    """Return the powers of an allocation in which each cell makes its likeliest choice."""
    power, share = np.zeros(len(users.cell)), choices.share.sum(axis=1)
    for cell in np.unique(users.cell):
        members = np.flatnonzero(users.cell == cell)
        if share[k := members[share[members].argmax()]] > 1 - share[members].sum():
            power[k] = choices.power[k, choices.share[k].argmax()]
    return power


def _slack(box: Floats2, price: Floats) -> Floats:
    """Return about what each cell can gain by pretending to hear the ends of its interval."""
    low, high = box.T
    return price * (high - low) * np.log((1 + high) / (1 + low)) / 8


def _halves(box: Floats2, price: Floats) -> list[Floats2]:
    cell, lower, upper = _slack(box, price).argmax(), box.copy(), box.copy()
    lower[cell, 1] = upper[cell, 0] = cut_between(*box[cell])
    return [lower, upper]


def search(users: Candidates, value: float, tolerance: float, max_splits: int) -> Optimum:
    """Split the box with the highest bound, until that is within the tolerance of the best value.

    `value` is that of an allocation that is known, and must be above 0.
    """
    whole, price = first_box(users)
    boxes, order = [whole], itertools.count()
    heap: list[tuple[float, int, Floats2, Floats]] = []
    best, inherited, set_aside = None, np.inf, 0.0
    for splits in itertools.count():
        for box in boxes:
            enough, softness = value * (1 + tolerance), softness_for(value, tolerance, len(price))
            steps = MANY_STEPS if 2 * _slack(box, price).sum() < inherited - enough else FEW_STEPS
            choices, new_price = _tighten(users, box, price, softness, enough, steps)
            if (found := _value_of(users, power := _likeliest(users, choices))) > value:
                value, best = found, power
            if (bound := min(choices.bound, inherited)) <= enough:
                set_aside = max(set_aside, bound)
            else:
                heapq.heappush(heap, (-bound, next(order), box, new_price))
        highest = -heap[0][0] if heap else 0.0
        if highest <= value * (1 + tolerance) or splits == max_splits:
            break
        _, _, box, price = heapq.heappop(heap)
        boxes, inherited = _halves(box, price), highest
    return Optimum(value, max(value, set_aside, highest), best)
