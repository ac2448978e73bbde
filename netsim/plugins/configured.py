"""Plugins with the options that a scenario gives them."""

import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..scenario.sweep import blaming
from ..tools.errors import InputError
from .blame import own_traceback
from .options import check_options, refuse_unknown_options
from .registry import Plugin, find_plugin
from .sources import Sources, unload_if_outdated


@dataclass(frozen=True)
class ConfiguredPlugin:
    label: str
    plugin: Plugin
    options: dict[str, Any]
    """As the scenario gives them."""
    options_key: str
    folder: Path

    def checked(self) -> tuple[type, dict[str, Any]]:
        cls = self.plugin.load()
        options = check_options(cls, copy.deepcopy(self.options), f"{self.options_key}.")
        return cls, {n: self.folder / v if isinstance(v, Path) else v for n, v in options.items()}

    def build(self) -> Any:
        cls, options = self.checked()
        return cls(**options)

    def files(self) -> list[Path]:
        """Those that options of type Path name."""
        values = self.checked()[1].values() if self.options else ()
        return [value for value in values if isinstance(value, Path) and value.is_file()]


@dataclass
class PluginFinder:
    """Finds each class once, and builds it once with each set of options to try them."""

    folder: Path
    objects: dict[str, Any]
    """Classes that were given from Python, by the names that stand for them."""
    _found: dict[tuple[str, str], Plugin] = field(default_factory=dict)
    _tried: set[str] = field(default_factory=set)

    def find(self, family: str, reference: str, key: str) -> Plugin:
        if (family, reference) not in self._found:
            with blaming(key):
                found = find_plugin(self.objects.get(reference, reference), self.folder, family)
                if isinstance(found.home, Sources):
                    unload_if_outdated(found.home)
                found.load()
            self._found[family, reference] = replace(found, reference=reference)
        return self._found[family, reference]

    def configure(
        self, label: str, plugin: Plugin, options: dict[str, Any], options_key: str
    ) -> ConfiguredPlugin:
        configured = ConfiguredPlugin(label, plugin, options, options_key, self.folder)
        if (attempt := repr((plugin.reference, options))) not in self._tried:
            self._tried.add(attempt)
            cls, checked = configured.checked()
            try:
                cls(**checked)
            except (Exception, SystemExit) as error:
                refuse_unknown_options(cls, checked, f"{options_key}.", error)
                raise InputError(
                    f"{options_key}: {cls.__name__} could not be built:\n{own_traceback(error)}"
                ) from None
        return configured
