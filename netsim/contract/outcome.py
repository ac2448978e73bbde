"""What came of an allocation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints, frozen
from .slot import Slot
from .transmissions import Heard, interference_w, transmissions_of


@dataclass(frozen=True)
class Outcome:
    """What an allocation achieved on the true channel. Arrays have its shape, and 0 where idle."""

    slot: Slot
    user: Ints
    """-1 where no one transmitted."""
    power_w: Floats
    sinr: Floats
    """Linear."""
    rate_mbps: Floats
    served_bits: Floats
    interference_w: Floats = field(default_factory=lambda: np.empty(0))
    """`[cell]`: what an antenna received from other cells' users, idle or not; without noise."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """The engine's outcomes make each array when it is first read, as few ever are."""
            if name not in self.__dataclass_fields__:
                raise AttributeError(f"'Outcome' object has no attribute {name!r}")
            heard = _, aim, _ = self._heard
            if name == "interference_w":
                found = interference_w(heard)
            else:
                found = transmissions_of(heard)[name]
                found = (aim.shaped(found) if aim else found).copy()
            vars(self)[name] = frozen(found)
            return found

        def __reduce__(self) -> tuple[Any, ...]:
            return Outcome, tuple(getattr(self, name) for name in self.__dataclass_fields__)


def outcome_of(slot: Slot, heard: Heard) -> Outcome:
    outcome = object.__new__(Outcome)
    vars(outcome).update(slot=slot, _heard=heard)
    return outcome
