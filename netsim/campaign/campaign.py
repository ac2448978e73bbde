"""Everything that a worker needs, gathered and checked before any of it runs."""

import inspect
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cloudpickle

from ..compiled import Kernel
from ..deployment.builder import Builder
from ..deployment.deployment import Deployment
from ..engine.engine import step_kernels
from ..plugins.configured import ConfiguredPlugin
from ..plugins.fingerprint import is_users_own
from ..scenario.sweep import Sweep, blaming
from ..tools.errors import InputError, RunError
from ..tools.text import file_sha256
from .code import Code, code_in_use
from .schedulers import check_fit


@dataclass(frozen=True)
class Campaign:
    code: Code
    deployments: list[Deployment]
    schedulers: list[list[ConfiguredPlugin]]
    sweep: dict[str, list[Any]]
    swept_values: list[dict[str, Any]]
    features: list[str]
    """What adds columns or tables at any point."""
    input_hashes: dict[str, str]
    input_columns: dict[str, dict[str, Any]]
    """By file, the columns that were `used` and `left`."""

    @property
    def plugins(self) -> list[ConfiguredPlugin]:
        """The schedulers and the user's own models, of all points."""
        return _plugins(self.deployments, self.schedulers)

    def pickled(self) -> bytes:
        """A class that was given as such travels as it is now, not as its file would make it."""
        classes = [p.plugin.home for p in self.plugins if isinstance(p.plugin.home, type)]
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
                f"A class of yours cannot be sent to workers ({error}). Use jobs=1."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def large_kernels(self) -> list[Kernel[..., Any]]:
        """Those of the built-in schedulers and the engine that are worth compiling ahead.

        Kernels of one module share most of their code. The second is quickly compiled by the
        process that has compiled the first, and so is left out.
        """
        rows = zip(self.deployments, self.schedulers, strict=True)
        pairs: list[tuple[Any, Deployment]] = [(s.plugin.load(), d) for d, row in rows for s in row]
        built_in = [(cls, d) for cls, d in pairs if hasattr(cls, "kernels_to_compile")]
        wanted = [kernel for cls, d in built_in for kernel in cls.kernels_to_compile(d.scenario)]
        wanted += [kernel for d in self.deployments for kernel in step_kernels(d.scenario)]
        by_module: dict[str, Kernel[..., Any]] = {}
        for kernel in wanted:
            by_module.setdefault(kernel.function.__module__, kernel)
        return list(by_module.values())

    def starting_with(self, labels: list[str]) -> "Campaign":
        """The same work with these schedulers first: files name a scheduler by its position."""
        rank = {label: position for position, label in enumerate(labels)}
        rows = [sorted(row, key=lambda e: rank.get(e.label, len(rank))) for row in self.schedulers]
        return replace(self, schedulers=rows)

    @property
    def has_live_classes(self) -> bool:
        """Whether a class comes from the caller's script or notebook, which may share its state."""
        return any(isinstance(p.plugin.home, type) for p in self.plugins)

    @property
    def labels(self) -> list[str]:
        return [scheduler.label for scheduler in self.schedulers[0]]

    @property
    def tables(self) -> list[str]:
        """Those that exist even when empty."""
        return [
            "slots",
            "users",
            "cells",
            "summary",
            "history",
            *(t for t in ("packets", "events", "positions", "problems") if t in self.features),
            *["classes", "delays"] * ("queues" in self.features),
        ]

    @property
    def total_slots(self) -> int:
        return len(self.labels) * sum(s.scenario.slots * s.scenario.drops for s in self.deployments)


def _plugins(
    deployments: list[Deployment], schedulers: list[list[ConfiguredPlugin]]
) -> list[ConfiguredPlugin]:
    models = (model for deployment in deployments for model in deployment.models.values())
    return [*(scheduler for row in schedulers for scheduler in row), *models]


def _relative(path: Path, folder: Path) -> str:
    try:
        return os.path.relpath(path, folder)
    except ValueError:  # It is on another drive.
        return str(path)


def gather(sweep: Sweep, schedulers: list[list[ConfiguredPlugin]]) -> Campaign:
    builder = Builder(sweep.folder, sweep.objects)
    with blaming(sweep.origin):
        deployments = [builder.deployment(point.scenario) for point in sweep.points]
        for deployment, row in zip(deployments, schedulers, strict=True):
            if deployment.scenario.has_applications:
                raise InputError(
                    'traffic.kind = "application" has no packets but those of sim.send, which a '
                    "run never calls. Step a netsim.Simulation, or choose another kind."
                )
            check_fit(row, deployment.scenario, deployment.cells)
    plugins = _plugins(deployments, schedulers)
    hashes = builder.hashes | {
        _relative(path, sweep.folder): file_sha256(path)
        for path in {path for plugin in plugins for path in plugin.files()}
    }
    features = list(dict.fromkeys(name for d in deployments for name in d.scenario.features))
    values = [point.values for point in sweep.points]
    modules = sorted({p.plugin.home for p in plugins if isinstance(p.plugin.home, str)})
    return Campaign(
        code_in_use(modules),
        deployments,
        schedulers,
        sweep.swept,
        values,
        features,
        hashes,
        builder.columns,
    )
