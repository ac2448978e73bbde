"""Plugins that are files: their source is captured once, and every process runs that copy."""

import ast
import hashlib
import importlib.abc
import importlib.util
import linecache
import sys
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import limits
from ..errors import InputError
from ..text import read_text


@dataclass(frozen=True)
class Sources:
    """A file and the neighbouring files that it imports, as module name -> (path, text)."""

    main: str
    modules: dict[str, tuple[str, str]]

    @property
    def digest(self) -> str:
        texts = sorted(text for _, text in self.modules.values())
        return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _imported_names(path: Path, text: str) -> set[str]:
    try:
        tree = ast.parse(text, str(path))
    except SyntaxError as error:
        line = (error.text or "").strip()
        raise InputError(f"{path}, line {error.lineno}: {error.msg}.\n    {line}") from None
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return names - set(sys.stdlib_module_names) - {"netsim"}


def capture(path: Path) -> Sources:
    modules: dict[str, tuple[str, str]] = {}
    waiting = {"": path}
    while waiting:
        name, file = waiting.popitem()
        text = read_text(file, limits.TABLE_BYTES)
        modules[name] = str(file), text
        for imported in _imported_names(file, text) - modules.keys():
            if (neighbour := path.with_name(f"{imported}.py")).is_file():
                waiting[imported] = neighbour
    # Named for its content, so that an edited plugin is loaded anew and shadows no other module.
    main = f"netsim_plugin_{Sources('', modules).digest[:16]}"
    modules[main] = modules.pop("")
    return Sources(main, modules)


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.modules: dict[str, tuple[str, str]] = {}

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if fullname not in self.modules:
            return None
        return importlib.util.spec_from_file_location(
            fullname, self.modules[fullname][0], loader=self
        )

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.modules[module.__name__]
        # Tracebacks show these lines, also on a worker that does not have the file.
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
        exec(compile(text, path, "exec", dont_inherit=True), module.__dict__)


_IMPORTER = _Importer()


def import_sources(sources: Sources) -> ModuleType:
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.insert(0, _IMPORTER)
    if any(_IMPORTER.modules.get(name) != source for name, source in sources.modules.items()):
        _IMPORTER.modules.update(sources.modules)
        for name in sources.modules:
            sys.modules.pop(name, None)
    if (folder := str(Path(sources.modules[sources.main][0]).parent)) not in sys.path:
        sys.path.append(folder)  # for packages beside the file
    return importlib.import_module(sources.main)
