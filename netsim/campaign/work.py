"""Everything that a worker needs, gathered and checked before any of it runs."""

from dataclasses import dataclass
from typing import Any

from ..engine.builder import Builder
from ..engine.setting import Setting
from ..scenario.study import Study, blaming
from ..version import __version__
from .entrants import Entrant


@dataclass(frozen=True)
class Work:
    version: str
    settings: list[Setting]
    entrants: list[list[Entrant]]
    sweep: dict[str, list[Any]]
    swept_values: list[dict[str, Any]]
    features: list[str]
    """What adds columns or tables at any point: `queues`, `mcs`, `events`, `packets`."""
    input_hashes: dict[str, str]

    @property
    def labels(self) -> list[str]:
        return [entrant.label for entrant in self.entrants[0]]

    @property
    def tables(self) -> list[str]:
        """Those that exist even when empty."""
        return [
            "slots",
            "users",
            "cells",
            "summary",
            *(t for t in ("packets", "events") if t in self.features),
        ]

    @property
    def total_slots(self) -> int:
        return len(self.labels) * sum(s.scenario.slots * s.scenario.drops for s in self.settings)


def gather(study: Study, entrants: list[list[Entrant]]) -> Work:
    builder = Builder(study.folder)
    with blaming(study.origin):
        settings = [builder.setting(point.scenario) for point in study.points]
    scenarios = [setting.scenario for setting in settings]
    present = {
        "queues": any(s.has_queues for s in scenarios),
        "mcs": any(s.radio.link == "mcs" for s in scenarios),
        "events": any(s.has_events for s in scenarios),
        "packets": any(s.has_queues and s.log.packets for s in scenarios),
    }
    features = [name for name, there in present.items() if there]
    values = [point.values for point in study.points]
    return Work(__version__, settings, entrants, study.sweep, values, features, builder.hashes)
