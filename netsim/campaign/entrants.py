"""The schedulers of a study, found and with their options checked."""

import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..contract.blame import own_traceback
from ..contract.options import check_options
from ..contract.registry import Plugin, find_plugin
from ..contract.scheduler import Scheduler
from ..errors import InputError, suggest
from ..installed import registered
from ..scenario.document import refuse_objects, split_key
from ..scenario.messages import shown
from ..scenario.study import Study, blaming


@dataclass(frozen=True)
class Entrant:
    label: str
    plugin: Plugin
    options: dict[str, Any]
    """As the scenario gives them."""
    folder: Path

    def checked(self) -> tuple[type[Scheduler], dict[str, Any]]:
        cls = self.plugin.load()
        options = check_options(cls, copy.deepcopy(self.options), f"scheduler.{self.label}.")
        return cls, {n: self.folder / v if isinstance(v, Path) else v for n, v in options.items()}

    def files(self) -> list[Path]:
        """Those that options of type Path name."""
        values = self.checked()[1].values() if self.options else ()
        return [value for value in values if isinstance(value, Path) and value.is_file()]


def _entrant(
    label: str, table: dict[str, Any], study: Study, plugins: dict[str, Plugin]
) -> Entrant:
    options = {"use" if name.lower() == "use" else name: value for name, value in table.items()}
    key = f"scheduler.{label}.use" if "use" in options else "schedulers"
    reference = options.pop("use", label)
    refuse_objects(reference)
    if not isinstance(reference, str) or not reference.isprintable():
        raise InputError(
            f'{key} must be text such as "my_plugin.py:Greedy", not {shown(reference)}.'
        )
    if reference not in plugins:
        with blaming(key):
            found = find_plugin(study.classes.get(reference, reference), study.folder)
            plugins[reference] = replace(found, reference=reference)
            found.load()
    return Entrant(label, plugins[reference], options, study.folder)


def _try_out(entrant: Entrant) -> None:
    cls, options = entrant.checked()
    try:
        cls(**options)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"scheduler.{entrant.label} could not be built:\n{own_traceback(error)}"
        ) from None


def _check_tables(study: Study) -> None:
    """A table for a scheduler that does not run is fine, unless it can only be a slip."""
    swept = [split_key(name) for name in study.sweep]
    for label, table in study.points[0].scenario.scheduler.items():
        if label in study.labels:
            continue
        if any(parts[:2] == ["scheduler", label] for parts in swept):
            raise InputError(
                f'sweep varies scheduler.{label}, but schedulers does not list "{label}".'
            )
        if "use" not in map(str.lower, table) and label not in registered() and ":" not in label:
            dotted = next((known for known in study.labels if known.startswith(f"{label}.")), None)
            hint = (
                f'Quote a label with dots: scheduler."{dotted}".'
                if dotted
                else suggest(label, study.labels)
            )
            raise InputError(f"scheduler.{label} is no scheduler's table. {hint}")


def find_entrants(study: Study) -> list[list[Entrant]]:
    """By point and position in `schedulers`."""
    plugins: dict[str, Plugin] = {}
    tried: set[str] = set()
    with blaming(study.origin):
        _check_tables(study)
        entrants = [
            [
                _entrant(label, point.scenario.scheduler.get(label, {}), study, plugins)
                for label in study.labels
            ]
            for point in study.points
        ]
        for entrant in (entrant for row in entrants for entrant in row):
            if (key := repr((entrant.plugin.reference, entrant.options))) not in tried:
                tried.add(key)
                _try_out(entrant)
    return entrants
