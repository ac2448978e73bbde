"""What came of an allocation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints, frozen
from .slot import Slot
from .transmissions import Grants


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
            """An `outcome_of` makes each array when it is first read."""
            if name not in self.__dataclass_fields__:
                raise AttributeError(f"'Outcome' object has no attribute {name!r}")
            found, beams = self._grants.sent[name], self._grants.beams
            if name == "interference_w":
                found = found[:: len(found) // self.slot.cells]
            elif beams:
                found = beams.shaped(found)
            vars(self)[name] = found = frozen(found.copy())
            return found

        def __reduce__(self) -> tuple[Any, ...]:
            return Outcome, tuple(getattr(self, name) for name in self.__dataclass_fields__)


def outcome_of(slot: Slot, grants: Grants) -> Outcome:
    """The outcome of grants that have been decoded.

    Its arrays are left to be made on demand. Most outcomes are never read, and making all six
    would take a third as long as a whole slot of the paper's.
    """
    outcome = object.__new__(Outcome)
    fields = outcome.__dict__
    fields["slot"], fields["_grants"] = slot, grants
    return outcome
