"""Asking a variant of fractional programming for its coefficients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netsim import SchedulerError
from netsim.arrays import Floats

# A received power below this many times the noise is none; its square would underflow.
_NO_POWER = 1e-100
# From W, A and I to the four coefficients.
CoefficientRule = Callable[[Floats, Floats, Floats], Any]


class Coefficients(NamedTuple):
    """Of the bound 2 sqrt(reward w A) - penalty A - price I + offset w."""

    reward: Floats
    penalty: Floats
    price: Floats
    offset: Floats


def coefficients_of(
    rule: CoefficientRule, weight: Floats, wanted: Floats, interference: Floats
) -> Coefficients:
    """The rule's answer for those who have power, and 0 for the others, who thus stay off."""
    has_power, found = wanted > _NO_POWER, np.zeros((4, *wanted.shape))
    answer = rule(weight[has_power], wanted[has_power], interference[has_power])
    try:
        for row, values in zip(found, answer, strict=True):
            row[has_power] = values
    except (TypeError, ValueError):
        raise SchedulerError(
            "coefficients must return reward, penalty, price and offset, each a number or an "
            "array in the shape of its arguments."
        ) from None
    coefficients = Coefficients(*found)
    if not np.isfinite(found).all() or coefficients.reward.min() < 0:
        raise SchedulerError(
            f"coefficients must be finite, and the reward not negative. For wanted = "
            f"{wanted[has_power]} and interference = {interference[has_power]} it gave {answer}."
        )
    return coefficients
