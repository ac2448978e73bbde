"""From an agent's action to an allocation. Every action is feasible."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..tools.arrays import Array, Floats, Ints, Ints2, has_masked, unmasked
from ..tools.errors import InputError

BACKOFF_DB = (0.0, 6.0, 12.0, 24.0)


def _as_array(action: Any) -> Array:
    """Empty, if it is no plain array."""
    try:
        return np.empty(0) if has_masked(action) else np.asarray(action)
    except ValueError:  # such as the pair that Stable-Baselines3's `predict` returns
        return np.empty(0)


class DiscreteActions:
    """A cell's action 0 is silence, and 1 + rank x levels + level a candidate at a power level."""

    def __init__(self, candidates: int, backoff_db: Sequence[float]) -> None:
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
        self._rank = np.r_[0, np.repeat(np.arange(candidates), len(backoffs))]
        self._share = np.r_[0, np.tile(10 ** (-backoffs / 10), candidates)]

    def space_of_one_cell(self) -> spaces.Space[Any]:
        return spaces.Discrete(len(self._share))

    def space(self, cells: int) -> spaces.Space[Any]:
        return spaces.MultiDiscrete([len(self._share)] * cells)

    def decode(self, best: Ints2, action: Any) -> tuple[Ints, Floats]:
        """Each cell's user, and its share of the power limit.

        A rank that the cell cannot fill stands for its best user.
        """
        chosen = _as_array(action)
        if (
            chosen.shape != (len(best),)
            or chosen.dtype.kind not in "iu"
            or not 0 <= chosen.min() <= chosen.max() < len(self._share)
        ):
            raise InputError(
                f"An action must give each of {len(best)} cells a whole number from 0 to "
                f"{len(self._share) - 1}, not {action!r}."
            )
        user = best[np.arange(len(best)), self._rank[chosen]]
        return np.where(chosen > 0, np.where(user < 0, best[:, 0], user), -1), self._share[chosen]


class ContinuousActions:
    """A cell gives a score for each candidate and then a power p, all from -1 to 1.

    The candidate with the highest score sends ((1 + p) / 2)^3 of its limit. The cube spreads the
    levels that matter over the range: -1 is silence, 0 is 9 dB below the limit, and 1 the limit.
    """

    def __init__(self, candidates: int) -> None:
        self._per_cell = candidates + 1

    def space_of_one_cell(self) -> spaces.Space[Any]:
        return self.space(1)

    def space(self, cells: int) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (cells * self._per_cell,), np.float32)

    def decode(self, best: Ints2, action: Any) -> tuple[Ints, Floats]:
        """As `DiscreteActions.decode`. A power outside the range counts as its nearer end."""
        given, cells = _as_array(action), len(best)
        if (
            given.shape not in ((cells * self._per_cell,), (cells, self._per_cell))
            or given.dtype.kind not in "iuf"
            or not np.isfinite(given).all()
        ):
            raise InputError(
                f"An action must give each of {cells} cells {self._per_cell} finite numbers: a "
                f"score for each candidate, and a power. It was {action!r}."
            )
        by_cell = given.reshape(cells, -1).astype(float)
        rank = np.where(best >= 0, by_cell[:, :-1], -np.inf).argmax(axis=1)
        share = ((1 + by_cell[:, -1].clip(-1, 1)) / 2) ** 3
        return np.where(share > 0, best[np.arange(cells), rank], -1), share


def make_actions(
    kind: str, candidates: int, backoff_db: Sequence[float]
) -> DiscreteActions | ContinuousActions:
    if kind == "discrete":
        return DiscreteActions(candidates, backoff_db)
    if kind != "continuous":
        raise InputError(f'actions must be "discrete" or "continuous", not {kind!r}.')
    if backoff_db is not BACKOFF_DB:
        raise InputError('actions="continuous" has no levels of power. Remove backoff_db.')
    return ContinuousActions(candidates)
