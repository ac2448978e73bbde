"""All that a plugin's results may depend on: its code, what that imports, and what it names."""

import ast
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..tools.installed import VERSIONED_PACKAGES, is_in_a_library, registered
from . import reads
from .fingerprint import UnknownObjectError, describe, unknown
from .registry import Plugin
from .sources import Sources, imported_names

_KNOWN = {*sys.stdlib_module_names, *VERSIONED_PACKAGES, "netsim", "netsim_schedulers", "__main__"}
_MACHINE_CODE = (".pyc", ".so", ".pyd", ".dll", ".dylib", ".a", ".nbi", ".nbc")
_FILE_NAME = re.compile(r"[^\n\0*?<>|{}]{1,250}\.(?!py$|toml$)[A-Za-z]\w{0,11}")


@dataclass(frozen=True)
class Dependencies:
    digest: str
    """Of the code, with all that it imports."""
    own_modules: tuple[str, ...] = ()
    """The source files of the user's that it imports from elsewhere than beside it."""
    named_files: tuple[str, ...] = ()
    """Those whose names stand in the code. A library in C could open them unnoticed."""
    packages: tuple[str, ...] = ()
    """What it imports, other than what lies beside it or comes with netsim."""
    environment: str = ""
    """A hash of the environment variables that it names."""


def _places(name: str) -> list[str]:
    """Return the file of a top-level module, or the folders of a package, without importing it."""
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(name):
            return list(spec.submodule_search_locations or [spec.origin or ""])
    return []


def _files(place: str, pattern: str) -> list[Path]:
    found = sorted(Path(place).rglob(pattern)) if os.path.isdir(place) else [Path(place)]
    return [path for path in found if path.is_file()]


@cache
def _library_digest(place: str) -> str:
    """A version number would miss a package that was edited and installed again."""
    digest = hashlib.sha256()
    for path in _files(place, "*"):
        if path.suffix not in _MACHINE_CODE or path == Path(place):
            digest.update(path.name.encode() + path.read_bytes())
        elif "__pycache__" not in path.parts:
            digest.update(f"{path.name} {path.stat().st_size}".encode())
    return digest.hexdigest()


def _literals(text: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def files_named(words: Collection[str], folders: Iterable[Path]) -> set[str]:
    """Return the data files that these words may be the names of, in any of the folders.

    Those that do not exist count too, since code may look whether they do.
    """
    names = {os.path.expanduser(word) for word in words if _FILE_NAME.fullmatch(word)}
    places = {
        place
        for folder in folders
        for place in (folder, *(folder / word for word in words if word.strip("./")))
        if os.path.isdir(place)
    }
    return {os.path.abspath(place / name) for place in places for name in names}


def _modules_of_plugins(words: set[str]) -> set[str]:
    """Return the packages of the schedulers that these words name, as for `make_scheduler`."""
    references = words.union(*(registered().get(word, ()) for word in words))
    found = (re.fullmatch(r"([A-Za-z_]\w*)[\w.]*(?<!\.py):[A-Z]\w*", word) for word in references)
    return {match[1] for match in found if match}


def find_dependencies(plugin: Plugin) -> Dependencies:
    """The plugin must have been loaded, since it may add to the import path."""
    if plugin.is_built_in:
        return Dependencies(f"{plugin.home}:{plugin.class_name}")
    home, texts, words = plugin.home, [], set[str]()
    if isinstance(home, type):
        try:
            digest, words, waiting = describe(home)
        except UnknownObjectError:
            return Dependencies(unknown())
    elif isinstance(home, Sources):
        texts = [text for _, text in home.modules.values()]
        digest = repr(sorted((name, text) for name, (_, text) in home.modules.items()))
        waiting = set().union(*map(imported_names, texts)) - home.modules.keys()
    else:
        digest, waiting = home + plugin.digest(), {home.partition(".")[0]}
    words.update(*map(_literals, texts))
    waiting |= _modules_of_plugins(words)
    named = files_named(words, [Path.cwd(), *(Path(file).parent for file in plugin.code_files())])
    packages: dict[str, list[str]] = {}
    own_modules: list[Path] = []
    while waiting := waiting - _KNOWN - packages.keys():
        found = packages[name := waiting.pop()] = []
        for place in _places(name):
            if is_in_a_library(place):
                found.append(_library_digest(place))
                continue
            for path in _files(place, "*.py"):
                own_modules.append(path)
                text = path.read_bytes().decode(errors="replace")
                found.append(
                    f"{path.relative_to(Path(place).parent)} {reads.content_hash(str(path))}"
                )
                waiting |= imported_names(text)
                words |= (more := set(_literals(text)))
                named.update(filter(os.path.isfile, files_named(more, [Path.cwd(), path.parent])))
    variables = sorted((word, os.environ[word]) for word in words & os.environ.keys())
    whole = repr((plugin.class_name, digest, sorted(packages.items())))
    return Dependencies(
        hashlib.sha256(whole.encode()).hexdigest(),
        tuple(map(str, own_modules)),
        tuple(sorted(named)),
        tuple(sorted(packages)),
        hashlib.sha256(repr(variables).encode()).hexdigest(),
    )
