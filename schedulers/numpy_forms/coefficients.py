"""Asking a variant of fractional programming for its coefficients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netsim import SchedulerError
from netsim.tools.arrays import Floats

# A received power below this many times the noise is none; its square would underflow.
NO_POWER = 1e-100
# From W, A and I to the four coefficients.
CoefficientRule = Callable[[Floats, Floats, Floats], Any]


class Coefficients(NamedTuple):
    """Of the bound 2 sqrt(reward W A) - penalty A - price I + offset W."""

    reward: Floats
    penalty: Floats
    price: Floats
    offset: Floats


def coefficients_of(
    rule: CoefficientRule, weight: Floats, wanted: Floats, interference: Floats
) -> Coefficients:
    """The rule's answer for those who have power, and 0 for the others, who thus stay off."""
    has_power, found = wanted > NO_POWER, np.zeros((4, *wanted.shape))
    answer = rule(weight[has_power], wanted[has_power], interference[has_power])
    try:
        for row, values in zip(found, answer, strict=True):
            row[has_power] = values
    except (TypeError, ValueError):
        got = f"{len(answer)} values" if isinstance(answer, tuple | list) else type(answer).__name__
        raise SchedulerError(
            "coefficients must return reward, penalty, price and offset, each a number or an "
            f"array in the shape of its arguments. It returned {got}."
        ) from None
    coefficients = Coefficients(*found)
    if not np.isfinite(found).all() or min(coefficients.reward.min(), coefficients.price.min()) < 0:
        raise _fault(coefficients, wanted, interference)
    return coefficients


def _fault(coefficients: Coefficients, wanted: Floats, interference: Floats) -> SchedulerError:
    """Names the first coefficient that is not allowed."""
    lowest = Coefficients(reward=0, penalty=-np.inf, price=0, offset=-np.inf)  # type: ignore[arg-type]
    is_right = [np.isfinite(c) & (c >= low) for c, low in zip(coefficients, lowest, strict=True)]
    which, *at = np.argwhere(~np.array(is_right))[0]
    return SchedulerError(
        f"coefficients gave cell {at[0]} the {Coefficients._fields[which]} "
        f"{coefficients[which][*at]:.4g}, for wanted = {wanted[*at]:.4g} and interference = "
        f"{interference[*at]:.4g}. All must be finite, and the reward and price not negative."
    )
