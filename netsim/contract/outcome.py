"""What came of an allocation."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..tools.arrays import Floats, Ints, frozen
from ..tools.errors import RunError
from .slot import Slot
from .transmissions import Grants

_OF_DECODING = ("rate_mbps", "served_bits")


@dataclass(frozen=True, repr=False)
class Outcome:
    """What an allocation achieved on the true channel. Arrays have its shape, and 0 where idle."""

    slot: Slot
    """The slot that the allocation answered."""
    user: Ints
    """The users who transmitted, with -1 where no one did."""
    power_w: Floats
    """Their transmit powers."""
    sinr: Floats
    """Their linear SINRs."""
    rate_mbps: Floats
    """The rates of their links, however much they had to send."""
    served_bits: Floats
    """The bits that they delivered."""
    interference_w: Floats = field(default_factory=lambda: np.empty(0))
    """The power at one antenna from other cells' users, without noise: `[cell]`.

    Idle cells measure it too.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        if is_pending(self):
            return outcome_of, (self.slot, vars(self)["_grants"])
        return Outcome, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def __repr__(self) -> str:
        names = [
            n for n in self.__dataclass_fields__ if not (is_pending(self) and n in _OF_DECODING)
        ]
        return f"Outcome({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


def is_pending(outcome: Outcome) -> bool:
    """Whether its blocks wait for the slot's later subbands to be decoded."""
    return "_grants" in vars(outcome) and vars(outcome)["_grants"].is_pending


class _OnDemand:
    """An array of an `outcome_of`, which is made from its grants when it is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, outcome: Outcome | None, cls: type) -> Any:
        if outcome is None:
            return self
        name, made = self._name, vars(outcome)
        grants: Grants = made["_grants"]
        if grants.is_pending and name in _OF_DECODING:
            raise RunError(
                f'With mcs.block = "user", {name} is known only after the slot\'s last subband. '
                "Read this outcome after that step, or decide all subbands with step_band."
            )
        found = grants.sent[name]
        if grants.beams and name == "interference_w":
            found = found[:: len(found) // outcome.slot.cells]
        elif grants.beams:
            found = grants.beams.shaped(found)
        made[name] = found = frozen(found.copy())
        return found


for _name in "user", "power_w", "sinr", "rate_mbps", "served_bits", "interference_w":
    setattr(Outcome, _name, _OnDemand(_name))


def outcome_of(slot: Slot, grants: Grants) -> Outcome:
    """The outcome of grants that have been received.

    Its arrays are left to be made on demand. Most outcomes are never read, and making all six
    would take a third as long as a whole slot of the paper's.
    """
    outcome = object.__new__(Outcome)
    fields = outcome.__dict__
    fields["slot"], fields["_grants"] = slot, grants
    return outcome
