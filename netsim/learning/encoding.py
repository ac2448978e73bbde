"""Between slots and allocations on one side, and observations and actions on the other."""

from collections.abc import Callable, Sequence
from typing import Any

from ..contract.allocation import Allocation
from ..contract.slot import Slot
from ..tools.arrays import Ints2, is_whole_number
from ..tools.errors import InputError
from .actions import BACKOFF_DB, make_actions
from .features import FEATURES, candidates_of, features
from .graph import graph
from .observations import by_cell, held

Observation = Callable[[Slot, Ints2], Any] | str
CANDIDATES = 4


class Encoding:
    """An environment's options, which a `Policy` repeats.

    Args:
        local: whether each cell observes for itself.
    """

    def __init__(
        self,
        local: bool = False,
        candidates: int = CANDIDATES,
        backoff_db: Sequence[float] = BACKOFF_DB,
        observation: Observation | None = None,
        actions: str = "discrete",
    ) -> None:
        if not is_whole_number(candidates) or not 1 <= candidates <= 10_000:
            raise InputError(f"candidates must be a whole number from 1 up, not {candidates!r}.")
        is_named = isinstance(observation, str) and observation in ("dict", "graph")
        if not (observation is None or is_named or callable(observation)):
            raise InputError(
                'observation must be "dict", "graph", or a function of a slot and its candidates, '
                f"not {observation!r}."
            )
        self.local, self.candidates, self._observation = local, int(candidates), observation
        self.actions = make_actions(actions, self.candidates, backoff_db)

    def observe(self, slot: Slot) -> tuple[Any, Ints2]:
        """The observation, or a list of each cell's; and the candidates that actions refer to."""
        best, worth = candidates_of(slot, self.candidates)
        found: Any
        if callable(self._observation):
            found = held(self._observation(slot, best.copy()))
        elif self._observation == "graph":
            found = graph(slot, best, self.local)
        else:
            found = features(slot, best, worth, self.local)
            if self._observation == "dict":
                by_candidate = found[:, :-1].reshape(slot.cells, -1, FEATURES)
                found = {"features": by_candidate.copy(), "interference": found[:, -1].copy()}
            elif not self.local:
                found = found.ravel()
        return by_cell(found, slot.cells) if self.local else found, best

    def allocation(self, slot: Slot, best: Ints2, action: Any) -> Allocation:
        user, share = self.actions.decode(best, action)
        return Allocation(user, slot.max_power_w[user] * share * (user >= 0))
