"""A scenario file, with its overrides and its sweep, as validated points."""

import copy
import itertools
import json
import math
import os
from collections import ChainMap
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..tools import limits
from ..tools.errors import InputError, warn
from . import remarks, rules
from .bundled import locate
from .document import (
    Document,
    assign,
    flatten,
    fold_keys,
    fold_schedulers,
    identity,
    plain,
    read_document,
    split_key,
)
from .messages import explain, shown
from .schema import Scenario

Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    """The swept keys' values here."""
    scenario: Scenario


@dataclass(frozen=True)
class Sweep:
    origin: str
    """How messages name the scenario."""
    folder: Path
    """What its paths are relative to."""
    swept: dict[str, list[Any]]
    """Each swept key's values; empty if there is a single point."""
    points: list[Point]
    objects: dict[str, Any]
    """Classes and arrays that were given from Python, by the names that stand for them."""

    @property
    def name(self) -> str:
        return Path(self.origin).stem

    @property
    def labels(self) -> list[str]:
        return self.points[0].scenario.schedulers


@contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Put the scenario's name before an input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def _sweep_key(parts: list[str]) -> str:
    return ".".join(f'"{part}"' if "." in part else part for part in parts)


def _sweep_table(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError('sweep must be a table, with lines such as "users.per_cell" = [6, 12].')
    return {_sweep_key(split_key(name)): values for name, values in flatten(table)}


def _apply(
    document: Document, dotted_keys: Document, overrides: Document, objects: Container[str]
) -> dict[str, list[Any]]:
    """Apply the scenario's own dotted keys, then the overrides, and take out the sweep."""
    sweep = _sweep_table(document.pop("sweep", {}))
    for dotted, value in dotted_keys.items():
        if (parts := split_key(dotted))[0] == "sweep":
            sweep |= _sweep_table({".".join(parts[1:]): value})
        else:
            assign(document, dotted, value)
    fold_schedulers(document, objects)
    for dotted, value in overrides.items():
        parts = split_key(dotted)
        if parts == ["sweep"]:
            sweep = _sweep_table(value)
        elif parts[0] == "sweep":
            sweep |= _sweep_table({".".join(parts[1:]): value})
        else:
            pinned = identity(document, dotted)
            for name in list(sweep):
                if (swept := identity(document, name)) == pinned:
                    del sweep[name]
                elif swept == pinned[: len(swept)]:
                    raise InputError(f"{dotted} cannot be set while sweep replaces all of {name}.")
            assign(document, dotted, value)
            fold_schedulers(document, objects)
    return sweep


def _check_sweep(document: Document, sweep: dict[str, Any]) -> None:
    for first, second in itertools.combinations(sweep, 2):
        if all(
            a == b
            for a, b in zip(identity(document, first), identity(document, second), strict=False)
        ):
            raise InputError(
                f"sweep varies the same setting as {first} and as {second}. Remove one."
            )
    for name, values in sweep.items():
        if name in ("schedulers", "scheduler"):
            raise InputError(f"{name} cannot be swept. List them all; they run side by side.")
        if name.lower() == "warmup_slots":
            raise InputError(
                "warmup_slots cannot be swept. Set it once; netsim.load(folder, warmup_slots=N) "
                "tries longer ones on the same run."
            )
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{name} must be a list of values, not {shown(values)}.")
        if len({json.dumps(value, default=str) for value in values}) < len(values):
            raise InputError(f"sweep.{name} holds a value twice. Remove one.")
    points = math.prod(map(len, sweep.values()))
    limits.check_limit(
        "the number of sweep points", points, limits.SWEEP_POINTS, "Shorten its lists."
    )


def _warn_of_idle_tables(origin: str, scenario: Scenario, overrides: Document) -> None:
    """Choosing other schedulers for one run may leave the file's own tables unused."""
    keys = [[part.lower() for part in split_key(dotted)[:2]] for dotted in overrides]
    for label in scenario.scheduler:
        expected = ["schedulers"] in keys and ["scheduler", label.lower()] not in keys
        if label not in scenario.schedulers and not expected:
            warn(
                f'{origin}: scheduler.{label} has no effect, as schedulers does not list "{label}".'
            )


def _settings_of(table: Any) -> list[tuple[str, Any]]:
    """The keys and values of a table, or of all in a list of tables."""
    tables = table if isinstance(table, list) else [table]
    return [(k.lower(), v) for one in tables if isinstance(one, dict) for k, v in flatten(one)]


def _warn_of_replaced_keys(origin: str, document: Document, name: str, points: list[Point]) -> None:
    """A swept table takes the place of the scenario's own, and is not merged with it."""
    head = name.lower()
    if not (own := _settings_of(document.get(head))):
        return
    swept = {key for point in points for key, _ in _settings_of(point.values[name])}
    in_use = [pair for p in points for pair in _settings_of(p.scenario.model_dump().get(head))]
    if lost := [
        f"{head}.{key}" for key, value in own if key not in swept and (key, value) not in in_use
    ]:
        warn(
            f"{origin}: sweep.{name} replaces the whole table, so {', '.join(dict.fromkeys(lost))} "
            "has no effect. Repeat that in each swept table, or sweep single keys."
        )


def _point(
    document: Document, values: dict[str, Any], origin: str, objects: Container[str]
) -> Point:
    document = copy.deepcopy(document)
    for dotted, value in values.items():
        assign(document, dotted, copy.deepcopy(value))
        fold_schedulers(document, objects)
    try:
        scenario = Scenario.model_validate(document)
    except ValidationError as error:
        raise InputError(f"\n{origin}: ".join(explain(error)[:10])) from None
    scenario = rules.resolve(scenario)
    rules.check(scenario)
    return Point(values, scenario)


def load_sweep(source: Source, overrides: Mapping[str, Any] | None = None) -> Sweep:
    if isinstance(source, Mapping):
        origin, folder, document = "scenario", Path.cwd(), dict(source)
    else:
        origin, path = os.fspath(source), locate(source)
        folder, document = path.absolute().parent, read_document(path)
    with blaming(origin):
        objects: dict[str, Any] = {}
        document, changes = plain(document, objects), plain(overrides or {}, objects)
        dotted_keys = {name: document.pop(name) for name in list(document) if "." in name}
        document = fold_keys(document)
        sweep = _apply(document, dotted_keys, changes, objects)
        _check_sweep(document, sweep)
        combinations = (
            dict(zip(sweep, row, strict=True)) for row in itertools.product(*sweep.values())
        )
        points = [_point(document, values, origin, objects) for values in combinations]
        runs = sum(len(point.scenario.schedulers) * point.scenario.drops for point in points)
        limits.check_limit("sweep points x schedulers x drops", runs, limits.RUNS, "Lower drops.")
    # A key that is idle at some points only is what a sweep over kinds looks like, but a swept
    # key is also silent at the point where it has its default.
    said = [dict(remarks.on(point.scenario)) for point in points]
    swept = {name.rpartition(".")[2]: len(values) for name, values in sweep.items()}
    for name, remark in ChainMap(*said).items():
        at_default = len(points) // swept.get(name.rpartition(".")[2], len(points) + 1)
        if sum(name in found for found in said) >= len(points) - at_default:
            warn(f"{origin}: {name} {remark}")
    _warn_of_idle_tables(origin, points[0].scenario, changes)  # All points have the same labels.
    for name in sweep:
        _warn_of_replaced_keys(origin, document, name, points)
    return Sweep(origin, folder, sweep, points, objects)
