"""Between slots and allocations on one side, and observations and actions on the other."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Ints2, has_masked, is_whole_number, unmasked
from ..contract.allocation import Allocation
from ..contract.slot import Slot
from ..errors import InputError
from .features import candidates_of, features

Observation = Callable[[Slot, Ints2], ArrayLike]
CANDIDATES, BACKOFF_DB = 4, (0.0, 6.0, 12.0, 24.0)


class Encoding:
    """A cell's action 0 is silence, and 1 + rank x levels + level a candidate at a power level."""

    def __init__(
        self,
        local: bool = False,
        candidates: int = CANDIDATES,
        backoff_db: Sequence[float] = BACKOFF_DB,
        observation: Observation | None = None,
    ) -> None:
        if not is_whole_number(candidates) or not 1 <= candidates <= 10_000:
            raise InputError(f"candidates must be a whole number from 1 up, not {candidates!r}.")
        backoffs = unmasked("backoff_db", backoff_db)
        if (
            backoffs.dtype.kind not in "iuf"
            or backoffs.ndim != 1
            or not (len(backoffs) and backoffs.min() >= 0)
        ):
            raise InputError(
                "backoff_db must list power levels in dB below the limit, such as [0, 10], not "
                f"{backoff_db!r}."
            )
        self.local, self._candidates, self._observation = local, int(candidates), observation
        self._rank = np.r_[0, np.repeat(np.arange(candidates), len(backoffs))]
        self._share = np.r_[0, np.tile(10 ** (-backoffs / 10), candidates)]
        self.actions = len(self._share)

    def observe(self, slot: Slot) -> tuple[Array, Ints2]:
        """The observation, and the candidates that an action will choose among."""
        best, worth = candidates_of(slot, self._candidates)
        if self._observation is None:
            found = features(slot, best, worth, self.local)
            return found if self.local else found.ravel(), best
        found = unmasked("observation", self._observation(slot, best.copy())).astype(np.float32)
        if not np.isfinite(found).all():
            raise InputError(
                f"observation gave NaN or infinity in slot {slot.index}. A full buffer's backlog "
                "is infinite."
            )
        if self.local and (found.ndim < 2 or len(found) != slot.cells):
            raise InputError(
                f"observation gave the shape {found.shape}; give a row for each of {slot.cells} "
                "cells."
            )
        return found, best

    def allocation(self, slot: Slot, best: Ints2, action: Any) -> Allocation:
        """A rank that the cell cannot fill stands for its best user."""
        try:
            chosen = np.asarray(action)
        except ValueError:  # such as the pair that Stable-Baselines3's `predict` returns
            chosen = np.empty(0)
        if (
            chosen.shape != (len(best),)
            or has_masked(action)
            or chosen.dtype.kind not in "iu"
            or not 0 <= chosen.min() <= chosen.max() < self.actions
        ):
            raise InputError(
                f"An action must give each of {len(best)} cells a whole number from 0 to "
                f"{self.actions - 1}, not {action!r}."
            )
        user = best[np.arange(len(best)), self._rank[chosen]]
        user = np.where(chosen > 0, np.where(user < 0, best[:, 0], user), -1)
        return Allocation(user, slot.max_power_w[user] * self._share[chosen] * (user >= 0))
