"""Plugins that are files: their source is captured once, and every process runs that copy."""

import ast
import hashlib
import importlib.abc
import importlib.util
import linecache
import os
import sys
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from ..tools import limits
from ..tools.text import read_text
from . import reads

_IMPORT_FUNCTIONS = ("import_module", "__import__")
# By module, with the spec of its import; a reload makes a new one.
_DIGESTS: dict[str, tuple[object, str]] = {}


@dataclass(frozen=True)
class Sources:
    """A file and what it imports from beside it, as module name -> (path, text)."""

    main: str
    modules: dict[str, tuple[str, str]]

    @property
    def digest(self) -> str:
        texts = sorted(text for _, text in self.modules.values())
        return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def imported_names(text: str) -> set[str]:
    """The top-level modules and packages, but for netsim and the standard library."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return set()  # Importing the file reports it, if it is ever imported.
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_IMPORT_FUNCTIONS):
            names.update(str(a.value) for a in node.args[:1] if isinstance(a, ast.Constant))
    tops = {name.partition(".")[0] for name in names}
    return tops - set(sys.stdlib_module_names) - {"netsim", ""}


def local_files(folder: Path, name: str) -> dict[str, Path]:
    """The files of a module or package in `folder`, by module name."""
    if not os.path.isfile(folder / name / "__init__.py"):
        if os.path.isfile(folder / f"{name}.py"):
            return {name: folder / f"{name}.py"}
        # As for Python, a folder without __init__.py yields to an installed package.
        if not os.path.isdir(folder / name) or getattr(PathFinder.find_spec(name), "origin", None):
            return {}
    files: dict[str, Path] = {}
    for path in sorted((folder / name).rglob("*.py")):
        parts = path.relative_to(folder).with_suffix("").parts
        if all(part.isidentifier() for part in parts):
            files |= {
                ".".join(parts[:n]): folder.joinpath(*parts[:n], "__init__.py")
                for n in range(1, len(parts))
            }
            files |= {} if parts[-1] == "__init__" else {".".join(parts): path}
    return files


def _with_imports(folder: Path, waiting: dict[str, Path]) -> dict[str, tuple[str, str]]:
    modules: dict[str, tuple[str, str]] = {}
    while waiting:
        name, file = waiting.popitem()
        implicit = file.name == "__init__.py" and not file.exists()
        modules[name] = str(file), "" if implicit else read_text(file, limits.TABLE_BYTES)
        for imported in imported_names(modules[name][1]) - modules.keys() - waiting.keys():
            waiting |= {
                n: path for n, path in local_files(folder, imported).items() if n not in modules
            }
    return modules


def module_file(module: str) -> list[str]:
    """Return the file of an installed module, or nothing if it is not to be found."""
    try:
        spec = importlib.util.find_spec(module)
    except Exception:  # Its package is imported for this. Importing it again reports the fault.
        return []
    return [spec.origin] if spec and spec.origin else []


def package_digest(module: str) -> str:
    """A hash of an installed module's source; for a module in a package, of that whole package.

    The files are read once for each import, since a later edit does not change what runs.
    """
    try:
        loaded = importlib.import_module(module)
    except ImportError:
        return ""
    if module not in _DIGESTS or _DIGESTS[module][0] is not loaded.__spec__:
        file = getattr(sys.modules[module.partition(".")[0]], "__file__", None) or loaded.__file__
        top, digest = Path(file or ""), hashlib.sha256()
        for path in sorted(top.parent.rglob("*.py")) if top.stem == "__init__" else [top]:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else b"")
        _DIGESTS[module] = loaded.__spec__, digest.hexdigest()
    return _DIGESTS[module][1]


def capture_file(path: Path) -> Sources:
    modules = _with_imports(path.parent, {"": path})
    # Named for its content, so that an edited plugin is loaded anew and shadows no other module.
    main = f"netsim_plugin_{Sources('', modules).digest[:16]}"
    modules[main] = modules.pop("")
    return Sources(main, modules)


def capture_package(folder: Path, module: str) -> Sources | None:
    files = local_files(folder, module.partition(".")[0])
    return Sources(module, _with_imports(folder, files)) if module in files else None


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.modules: dict[str, tuple[str, str]] = {}

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if fullname not in self.modules:
            return None
        file = Path(self.modules[fullname][0])
        inside = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            fullname, file, loader=self, submodule_search_locations=inside
        )

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.modules[module.__name__]
        # Tracebacks show these lines, also on a worker that does not have the file.
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
        exec(compile(text, path, "exec", dont_inherit=True), module.__dict__)


_IMPORTER = _Importer()


def unload_if_outdated(sources: Sources) -> None:
    """Have a plugin imported anew if a file that it has read or imported has changed."""
    paths = {path for path, _ in sources.modules.values()}
    if changed := reads.changed(reads.noted(paths)):
        reads.forget(paths)
        paths.update(changed)
        for name, module in list(sys.modules.items()):
            if isinstance(module, ModuleType) and vars(module).get("__file__") in paths:
                del sys.modules[name]


def import_sources(sources: Sources) -> ModuleType:
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.insert(0, _IMPORTER)
    if any(_IMPORTER.modules.get(name) != source for name, source in sources.modules.items()):
        _IMPORTER.modules.update(sources.modules)
        for name in sources.modules:
            sys.modules.pop(name, None)
    return importlib.import_module(sources.main)
