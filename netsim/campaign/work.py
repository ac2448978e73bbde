"""Everything that a worker needs, gathered and checked before any of it runs."""

import inspect
import os
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from ..contract.fingerprint import is_users_own
from ..engine.builder import Builder
from ..engine.setting import Setting
from ..errors import RunError
from ..scenario.study import Study, blaming
from ..text import file_sha256
from .code import Code, code_in_use
from .entrants import Entrant


@dataclass(frozen=True)
class Work:
    code: Code
    settings: list[Setting]
    entrants: list[list[Entrant]]
    sweep: dict[str, list[Any]]
    swept_values: list[dict[str, Any]]
    features: list[str]
    """What adds columns or tables at any point: `queues`, `mcs`, `events`, `packets`."""
    input_hashes: dict[str, str]

    def pickled(self) -> bytes:
        """A class that was given as such travels as it is now, not as its file would make it."""
        classes = [
            e.plugin.home for row in self.entrants for e in row if isinstance(e.plugin.home, type)
        ]
        own = {
            inspect.getmodule(base) for cls in classes for base in cls.__mro__ if is_users_own(base)
        }
        modules = [
            m for m in own if m and m.__name__ not in cloudpickle.list_registry_pickle_by_value()
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(self)
        except Exception as error:  # Pickle passes on whatever the user's objects raise.
            raise RunError(
                f"A scheduler class cannot be sent to workers ({error}). Use jobs=1."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def starting_with(self, labels: list[str]) -> "Work":
        """The same work with these schedulers first: files name a scheduler by its position."""
        rank = {label: position for position, label in enumerate(labels)}
        rows = [sorted(row, key=lambda e: rank.get(e.label, len(rank))) for row in self.entrants]
        return replace(self, entrants=rows)

    @property
    def has_live_classes(self) -> bool:
        """Whether a class comes from the caller's script or notebook, which may share its state."""
        return any(isinstance(e.plugin.home, type) for row in self.entrants for e in row)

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
            *["classes"] * ("queues" in self.features),
        ]

    @property
    def total_slots(self) -> int:
        return len(self.labels) * sum(s.scenario.slots * s.scenario.drops for s in self.settings)


def gather(study: Study, entrants: list[list[Entrant]]) -> Work:
    builder = Builder(study.folder)
    with blaming(study.origin):
        settings = [builder.setting(point.scenario) for point in study.points]
    scenarios = [setting.scenario for setting in settings]
    hashes = builder.hashes | {
        os.path.relpath(path, study.folder): file_sha256(path)
        for path in {path for row in entrants for e in row for path in e.files()}
    }
    present = {
        "queues": any(s.has_queues for s in scenarios),
        "mcs": any(s.radio.link == "mcs" for s in scenarios),
        "events": any(s.has_events for s in scenarios),
        "packets": any(s.has_queues and s.log.packets for s in scenarios),
    }
    features = [name for name, there in present.items() if there]
    values = [point.values for point in study.points]
    homes = {
        entrant.plugin.home
        for row in entrants
        for entrant in row
        if isinstance(entrant.plugin.home, str)
    }
    return Work(
        code_in_use(sorted(homes)), settings, entrants, study.sweep, values, features, hashes
    )
