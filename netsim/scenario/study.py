"""A scenario file, with its overrides and its sweep, as validated points."""

import copy
import itertools
import json
import math
import os
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from .. import limits
from ..errors import InputError, warn
from . import rules
from .bundled import locate
from .document import (
    Document,
    assign,
    flatten,
    fold_keys,
    fold_schedulers,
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
class Study:
    origin: str
    """How messages name the scenario."""
    folder: Path
    """What its paths are relative to."""
    sweep: dict[str, list[Any]]
    points: list[Point]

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


def _apply(document: Document, overrides: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Apply the overrides, and take the sweep out of the document."""
    sweep = _sweep_table(document.pop("sweep", {}))
    for dotted, value in plain(overrides).items():
        parts = split_key(dotted)
        if parts == ["sweep"]:
            sweep = _sweep_table(value)
        elif parts[0] == "sweep":
            sweep |= _sweep_table({".".join(parts[1:]): value})
        else:
            assign(document, dotted, value)
            sweep.pop(_sweep_key(parts), None)
    for name, values in sweep.items():
        if name == "schedulers":
            raise InputError("schedulers cannot be swept. List them all; they run side by side.")
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{name} must be a list of values, not {shown(values)}.")
        if len({json.dumps(value, default=str) for value in values}) < len(values):
            raise InputError(f"sweep.{name} holds a value twice. Remove one.")
    points = math.prod(map(len, sweep.values()))
    limits.check_limit(
        "the number of sweep points", points, limits.SWEEP_POINTS, "Shorten its lists."
    )
    return sweep


def _point(document: Document, values: dict[str, Any], origin: str) -> Point:
    document = copy.deepcopy(document)
    for dotted, value in values.items():
        assign(document, dotted, copy.deepcopy(value))
    fold_schedulers(document)
    try:
        scenario = Scenario.model_validate(document)
    except ValidationError as error:
        raise InputError(f"\n{origin}: ".join(explain(error)[:10])) from None
    scenario = rules.resolve(scenario)
    rules.check(scenario)
    return Point(values, scenario)


def load_study(source: Source, overrides: Mapping[str, Any] | None = None) -> Study:
    if isinstance(source, Mapping):
        origin, folder, document = "scenario", Path.cwd(), dict(source)
    else:
        origin, path = os.fspath(source), locate(source)
        folder, document = path.absolute().parent, read_document(path)
    with blaming(origin):
        document = fold_keys(plain(document))
        sweep = _apply(document, overrides or {})
        combinations = (
            dict(zip(sweep, row, strict=True)) for row in itertools.product(*sweep.values())
        )
        points = [_point(document, values, origin) for values in combinations]
    # A key that is idle at some points only is what a sweep over kinds looks like, but a swept
    # key is also silent at the point where it has its default.
    remarks = [dict(rules.remarks(point.scenario)) for point in points]
    swept = {name.rpartition(".")[2]: len(values) for name, values in sweep.items()}
    for name, remark in ChainMap(*remarks).items():
        at_default = len(points) // swept.get(name.rpartition(".")[2], len(points) + 1)
        if sum(name in found for found in remarks) >= len(points) - at_default:
            warn(f"{origin}: {name} {remark}")
    return Study(origin, folder, sweep, points)
