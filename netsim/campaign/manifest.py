"""What a run records about itself, and whether another may continue it."""

import hashlib
import json
import platform
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from typing import Any

from ..results.folder import FORMAT_VERSION
from ..scenario.messages import shown
from ..tools.version import __version__
from .campaign import Campaign

_PACKAGES = ("numpy", "numba", "simpy", "networkx", "scipy", "pyarrow", "pandas")
_version = cache(version)
_MAY_GROW = ("slots", "drops")


def describe(campaign: Campaign, name: str) -> dict[str, Any]:
    scenarios = [deployment.scenario for deployment in campaign.deployments]
    plugins = {p.plugin.reference: p.plugin for p in campaign.plugins}
    rest = [
        scenario.model_dump(exclude={*_MAY_GROW, "schedulers", "scheduler"})
        for scenario in scenarios
    ]
    manifest = {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "name": name,
        "scenario": scenarios[0].model_dump() | {"schedulers": campaign.labels},
        "sweep": campaign.sweep,
        "points": [
            {
                "values": values,
                "slots": s.scenario.slots,
                "drops": s.scenario.drops,
                "slot_ms": s.scenario.slot_ms,
                "cells": s.cells,
                "users": s.users,
                "subbands": s.scenario.radio.subbands,
                "tdd_pattern": s.scenario.mac.tdd_pattern,
                "processing_ms": s.scenario.mac.processing_ms,
                "wrap_shifts_m": s.layout.geometry.shifts.tolist() if s.layout.geometry else [],
                "logs_packets": s.scenario.log.packets or not s.scenario.has_queues,
                "log_every_slots": s.scenario.log.every_slots * s.scenario.log.slots,
            }
            for values, s in zip(campaign.swept_values, campaign.deployments, strict=True)
        ],
        "points_sha256": hashlib.sha256(
            json.dumps(rest, default=str, sort_keys=True).encode()
        ).hexdigest(),
        "tables": campaign.tables,
        "features": campaign.features,
        "inputs_sha256": campaign.input_hashes,
        "input_columns": campaign.input_columns,
        "schedulers_sha256": {
            r: p.digest() for r, p in plugins.items() if p.family == "schedulers"
        },
        "models_sha256": {r: p.digest() for r, p in plugins.items() if p.family != "schedulers"},
        "netsim_sha256": campaign.code["netsim"],
        "versions": {"python": platform.python_version(), "netsim-uplink": __version__}
        | {p: _version(p) for p in _PACKAGES},
        "warnings": [],
    }
    return json.loads(json.dumps(manifest, default=str))


def live_digests(campaign: Campaign) -> dict[str, str]:
    """Of classes from a script, as a run leaves them: what it did to their data is no edit."""
    plugins = {p.plugin.reference: p.plugin for p in campaign.plugins}
    return {r: plugin.digest() for r, plugin in plugins.items() if isinstance(plugin.home, type)}


def _changes(old: Any, new: Any, name: str) -> Iterator[tuple[str, Any, Any]]:
    if name in ("traffic", "events") and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old or {}, dict) and isinstance(new or {}, dict) and (old or new):
        for key in {**(old or {}), **(new or {})}:
            yield from _changes(
                (old or {}).get(key), (new or {}).get(key), f"{name}.{key}".lstrip(".")
            )
    elif old != new:
        yield name, old, new


def obstacles(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Why a run with manifest `new` cannot continue the one with manifest `old`."""

    labels, left = old["scenario"]["schedulers"], old.get("left_sha256", {})

    def keys(manifest: dict[str, Any]) -> dict[str, Any]:
        """Without the schedulers that the old run does not have, which may be added."""
        tables = {label: manifest["scenario"]["scheduler"].get(label) for label in labels}
        parts = {"schedulers": None, "scheduler": tables, "sweep": manifest["sweep"]}
        return manifest["scenario"] | parts

    # NumPy may change its random streams between versions, and checkpoints are pickles.
    if found := [
        f"{name} was version {old['versions'][name]} and is now {new['versions'][name]}"
        for name in ("netsim-uplink", "numpy")
        if old["versions"][name] != new["versions"][name]
    ]:
        return found
    if old.get("netsim_sha256") != new["netsim_sha256"]:
        return ["the source of netsim has changed"]
    found = [
        f'schedulers no longer lists "{label}" (they can only be added)'
        for label in labels
        if label not in new["scenario"]["schedulers"]
    ]
    found += [
        f"{name} was {shown(before)} and is now {shown(after)}".replace("null", "not set")
        + (" (it can only be raised)" if name in _MAY_GROW else "")
        for name, before, after in _changes(keys(old), keys(new), "")
        if not (name in _MAY_GROW and after > before)
    ]
    if not found and list(old["sweep"]) != list(new["sweep"]):
        found.append("the keys of sweep are in another order")
    if not found and old["points_sha256"] != new["points_sha256"]:
        found.append("the scenario differs at some sweep point")
    for part, what in (
        ("inputs_sha256", "the content of"),
        ("schedulers_sha256", "the source of"),
        ("models_sha256", "the source of"),
    ):
        found += [
            f"{what} {name}{', or a variable that it uses,' * (name in left)} has changed"
            for name, digest in old[part].items()
            if new[part].get(name, digest) not in (digest, left.get(name))
        ]
    return found
