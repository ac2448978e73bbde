"""What a folder's `source/` holds: the scenario as it was run, its plugins and its small inputs."""

import hashlib
import io
import json
import os
from contextlib import suppress
from datetime import date, time
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import tomli_w

from ..inputs.source import path_of, several_files
from ..plugins.configured import ConfiguredPlugin
from ..plugins.fingerprint import is_users_own
from ..plugins.reads import content_hash
from ..plugins.script_class import as_module
from ..plugins.sources import Sources
from ..results.folder import Entry
from ..scenario.document import split_key
from ..scenario.sweep import Sweep
from ..tools.errors import warn
from ..tools.text import MEGABYTE
from ..tools.version import __version__
from .campaign import Campaign

SOURCE, SCENARIO, CLASSES = "source", "scenario.toml", "classes/"
# Both give hashes by name: of the files that netsim wrote there, and of the inputs that it left.
INDEX, LARGE_INPUTS = "netsim_files.json", "large_inputs.json"
LARGEST_INPUT_BYTES = 5 * MEGABYTE
_NAMING_A_PLUGIN = "use", "kind", "path_loss", "fading"


def index_of(files: dict[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def _read_hashes(path: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def read_index(folder: Path) -> dict[str, str]:
    """Return the hash by name of netsim's files in a folder's `source/`, and of none outside it."""
    hashes = _read_hashes(folder / SOURCE / INDEX)
    paths = {name: PureWindowsPath(str(name)) for name in hashes}
    return {n: hashes[n] for n, path in paths.items() if not (path.anchor or ".." in path.parts)}


class _Collector:
    """Gathers the files, and the values of the scenario that must change to find them."""

    def __init__(self, folder: Path) -> None:
        self._folder = Path(os.path.abspath(folder))
        self._elsewhere: dict[Path, str] = {}
        self.files: dict[str, bytes] = {}
        self.large_inputs: dict[str, str] = {}
        self.renamed: dict[tuple[str, str], str] = {}
        """By the last part of a key, and its old value."""
        self.missing: list[str] = []

    def _name(self, path: Path) -> str:
        """Files keep their places beside the scenario. Each other folder gets a number."""
        if path.is_relative_to(self._folder):
            return path.relative_to(self._folder).as_posix()
        place = self._elsewhere.setdefault(path.parent, f"elsewhere/{len(self._elsewhere) + 1}")
        return f"{place}/{path.name}"

    def add_input(self, key: str, value: str, is_one_file: bool = False) -> None:
        path = path_of(value, self._folder)
        paths = ([] if is_one_file else several_files(path)) or [path] * path.is_file()
        if not paths or sum(file.stat().st_size for file in paths) > LARGEST_INPUT_BYTES:
            self.large_inputs |= {file.name: content_hash(str(file)) for file in paths}
            self.renamed[key, value] = str(path) if os.path.exists(path) or paths else value
            return
        name = self.renamed[key, value] = self._name(path)
        place = Path(name) if path.is_dir() else Path(name).parent
        self.files |= {(place / file.name).as_posix(): file.read_bytes() for file in paths}

    def add_array(self, stand_in: str, array: Any) -> None:
        name = self.renamed["file", stand_in] = f"{stand_in.replace(':', '-')}.npy"
        if array.nbytes > LARGEST_INPUT_BYTES:
            self.missing.append(f"{name}: save the gain matrix there with numpy.save")
        else:
            np.save(file := io.BytesIO(), array)
            self.files[name] = file.getvalue()

    def _add_sources(self, reference: str, sources: Sources) -> str:
        module, _, class_name = reference.rpartition(":")
        main, is_a_file = Path(sources.modules[sources.main][0]), module.lower().endswith(".py")
        depth = 0 if is_a_file else module.count(".") + (main.name == "__init__.py")
        place = Path(self._name(main)).parent if is_a_file else Path()
        for path, text in sources.modules.values():
            if text or os.path.isfile(path):
                name = place / Path(path).relative_to(main.parents[depth])
                self.files[name.as_posix()] = text.encode()
        return f"{(place / main.name).as_posix()}:{class_name}" if is_a_file else reference

    def add_plugin(self, configured: ConfiguredPlugin) -> None:
        reference, home = configured.plugin.reference, configured.plugin.home
        for name, value in configured.options.items():
            checked = {option.lower(): v for option, v in configured.checked()[1].items()}
            if isinstance(checked[name.lower()], Path):
                self.add_input(name.lower(), value, is_one_file=True)
        if isinstance(home, str) or ("use", reference) in self.renamed:
            return
        if isinstance(home, Sources):
            found = self._add_sources(reference, home)
        elif is_users_own(home):
            name = f"{CLASSES}{reference.rpartition(':')[2]}.py"
            self.files[name], found = as_module(home).encode(), f"{name}:{home.__name__}"
        else:
            found = f"{home.__module__}:{home.__qualname__}"
        self.renamed |= {(key, reference): found for key in _NAMING_A_PLUGIN}

    def for_toml(self, value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            last = {name: (split_key(f"_.{name}"))[-1].lower() for name in value}
            return {name: self.for_toml(item, last[name]) for name, item in value.items()}
        if isinstance(value, list):
            return [self.for_toml(item, key) for item in value]
        if isinstance(value, str):
            return self.renamed.get((key, value), value)
        if value is None:
            return {"none": True}
        if not isinstance(value, int | float | date | time):
            self.missing.append(f"{key}: TOML cannot hold its {type(value).__name__}")
            return ""
        return value


def source_files(sweep: Sweep, campaign: Campaign) -> dict[str, bytes]:
    """Return the content by name of each file that `source/` is to hold."""
    collector = _Collector(sweep.folder)
    for value in dict.fromkeys(
        value for d in campaign.deployments for value in d.scenario.input_files.values()
    ):
        if value in sweep.objects:
            collector.add_array(value, sweep.objects[value])
        else:
            collector.add_input("file", value)
    for plugin in {(p.plugin.reference, repr(p.options)): p for p in campaign.plugins}.values():
        collector.add_plugin(plugin)
    document = collector.for_toml(sweep.document)
    for label in sweep.labels:
        if (use := collector.renamed.get(("use", label), label)) != label:
            table = document.setdefault("scheduler", {}).setdefault(label, {})
            table |= {} if "use" in map(str.lower, table) else {"use": use}
    lines = [f"This study as netsim {__version__} ran it. To repeat it: netsim {SCENARIO}"]
    if packages := sorted({name for d in campaign.dependencies.values() for name in d.packages}):
        lines.append(f"Its plugins also import: {', '.join(packages)}.")
    if collector.large_inputs:
        lines.append(f"Its large inputs were left where they are. {LARGE_INPUTS} has their hashes.")
        collector.files[LARGE_INPUTS] = json.dumps(collector.large_inputs, indent=1).encode()
    if collector.missing:
        lines.append(
            "It cannot run until you have supplied what `missing` lists, and removed that."
        )
        document = {"missing": collector.missing} | document
    text = "".join(f"# {line}\n" for line in lines) + "\n" + tomli_w.dumps(document)
    return collector.files | {SCENARIO: text.encode(errors="replace")}


def files_read(sweep: Sweep, journal: list[Entry]) -> dict[str, bytes]:
    """Return the small files beside the scenario that plugins have read by themselves."""
    hashes = {path: digest for entry in journal for path, digest in entry.get("reads", {}).items()}
    folder, found = os.path.abspath(sweep.folder), {}
    for path in map(Path, hashes):
        is_small = path.is_file() and path.stat().st_size <= LARGEST_INPUT_BYTES
        if (
            is_small
            and path.is_relative_to(folder)
            and content_hash(str(path)) == hashes[str(path)]
        ):
            found[path.relative_to(folder).as_posix()] = path.read_bytes()
    return found


def warn_of_other_inputs(sweep: Sweep, campaign: Campaign) -> None:
    """When a stored study is repeated, check the large inputs that it was stored without."""
    is_stored = Path(sweep.origin).name == SCENARIO
    for name, digest in _read_hashes(sweep.folder / LARGE_INPUTS).items() if is_stored else ():
        if digest not in campaign.input_hashes.values():
            warn(f"{name} is not the file that this study was first run with: its hash differs.")
