"""What the engine and the cells' schedulers tell each other about the backhaul."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..streams import Streams
from .transmissions import Grants


class Switch(NamedTuple):
    """A cell goes off or on, at the start of a slot."""

    slot: int
    cell: int
    on: bool


@dataclass
class MessageCount:
    """A message counts once for each cell that it is sent to, whether or not it arrives."""

    messages: int = 0
    payload_bytes: int = 0


@dataclass
class BackhaulState:
    """One drop's. The defaults are for a slot outside a simulation: nothing is late or lost."""

    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    streams: Streams = field(default=Streams(seed=0, drop=0))
    switches: tuple[Switch, ...] = ()
    """In the order of time."""
    warmup_slots: int = 0
    central_wait_slots: int = 0
    """What the backhaul adds to the age of this drop's slots."""
    decoded: dict[tuple[int, int], Grants] = field(default_factory=dict)
    """By slot and subband, what came of the latest steps. It is kept only if `cells_decide`."""

    # The cells' schedulers fill in the rest.
    cells_decide: bool = False
    """If true, no rule of the MAC may let one cell's state show in another's reports."""
    in_warm_up: MessageCount = field(default_factory=MessageCount)
    after_warm_up: MessageCount = field(default_factory=MessageCount)

    def keep(self, index: int, subband: int, grants: Grants, most: int) -> None:
        self.decoded[index, subband] = grants
        if len(self.decoded) > most:
            del self.decoded[next(iter(self.decoded))]
