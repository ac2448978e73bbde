"""A scheduler's decision, and the rules that it must keep."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Floats, Ints, StridedFloats, StridedInts
from ..compiled import inline
from ..errors import SchedulerError

# A power this little above the limit is rounding, even in float32, and counts as the limit.
POWER_SLACK = 1e-6
FEASIBLE = -1
_ARRAY, _INT, _FLOAT = np.ndarray, np.dtype(np.int64), np.dtype(np.float64)


class Allocation:
    """Who transmits in each cell, and how strongly.

    Args:
        user: `[cell]`, the index of the user, or -1 for an idle cell.
        power_w: `[cell]`, from 0 to that user's `max_power_w`.
    """

    __slots__ = ("power_w", "user")

    def __init__(self, user: ArrayLike, power_w: ArrayLike) -> None:
        self.user: Array = user if type(user) is _ARRAY else np.asarray(user)
        self.power_w: Array = power_w if type(power_w) is _ARRAY else np.asarray(power_w)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(user={self.user!r}, power_w={self.power_w!r})"


class InfeasibleError(SchedulerError):
    """An allocation breaks a rule. The caller adds whose it was."""

    reason = ""
    """The message before `at` added the place."""

    def at(self, drop: int, slot: int, subband: int, subbands: int) -> "InfeasibleError":
        reason = (
            str(self)
            .replace("it returned", "the allocation is of type")
            .replace("; return", "; give")
        )
        placed = InfeasibleError(f"{place(drop, slot, subband, subbands).capitalize()}: {reason}")
        placed.reason = str(self)
        return placed


def place(drop: int, slot: int, subband: int, subbands: int) -> str:
    return f"drop {drop}, slot {slot}" + (f", subband {subband}" if subbands > 1 else "")


def unpack(allocation: Any, shape: tuple[int]) -> tuple[StridedInts, StridedFloats]:
    """The allocation's two arrays, in the types that kernels take."""
    if not isinstance(allocation, Allocation):
        kind = type(allocation).__name__
        raise InfeasibleError(f"it returned {kind}; return netsim.Allocation(user, power_w).")
    user, power_w = allocation.user, allocation.power_w
    if (
        type(user) is _ARRAY is type(power_w)
        and user.dtype is _INT
        and power_w.dtype is _FLOAT
        and user.shape == shape == power_w.shape
    ):
        return user, power_w
    user, power_w = np.asarray(user), np.asarray(power_w)
    for name, array in ("user", user), ("power_w", power_w):
        if array.shape != shape:
            raise InfeasibleError(
                f"{name} has shape {array.shape}; it needs one entry for each cell, shape {shape}."
            )
        if array.dtype.kind not in "iuf":
            raise InfeasibleError(f"{name} holds {array.dtype}; it must hold real numbers.")
    whole = (np.abs(user) < 2.0**62) & (user == np.floor(user))
    if not whole.all():
        cell = int(whole.argmin())
        raise InfeasibleError(f"cell {cell} chose user {user[cell]}, which is not a user's index.")
    return user.astype(np.int64), power_w.astype(np.float64)


@inline
def first_fault(
    user: StridedInts, power_w: StridedFloats, serving_cell: Ints, max_power_w: Floats
) -> int:
    """The first cell whose choice is not allowed, or FEASIBLE."""
    for cell in range(len(user)):
        k = user[cell]
        if not 0 <= power_w[cell] < np.inf or not -1 <= k < len(serving_cell):
            return cell
        if k >= 0 and (
            serving_cell[k] != cell or power_w[cell] > max_power_w[k] * (1 + POWER_SLACK)
        ):
            return cell
    return FEASIBLE


def explain_fault(
    cell: int, user: StridedInts, power_w: StridedFloats, serving_cell: Ints, max_power_w: Floats
) -> InfeasibleError:
    k, power = user[cell], power_w[cell]
    if not -1 <= k < len(serving_cell):
        reason = f"chose user {k}; users run from 0 to {len(serving_cell) - 1}, and -1 is idle"
    elif k >= 0 and serving_cell[k] != cell:
        reason = f"chose user {k}, who belongs to cell {serving_cell[k]}"
    elif not 0 <= power < np.inf:
        reason = f"has power {power} W; a power must be finite and not negative"
    else:
        reason = (
            f"gave user {k} a power of {power:.7g} W, above the limit of {max_power_w[k]:.7g} W"
        )
    return InfeasibleError(f"cell {cell} {reason}.")
