"""Find a scheduler by registered name, `module:Class` or `file.py:Class`."""

import hashlib
import importlib
import inspect
import os
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from ..installed import is_built_in, registered, registered_spelling
from ..scenario.document import refuse_objects
from .blame import own_traceback
from .fingerprint import fingerprint
from .options import check_options
from .scheduler import Scheduler
from .sources import Sources, capture_file, capture_package, import_sources, package_digest


@dataclass(frozen=True)
class Plugin:
    """A scheduler class in a form that reaches another process or machine."""

    reference: str
    class_name: str
    home: str | Sources | type[Scheduler]
    """A module's name, a file's sources, or the class itself."""

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.home, str) and is_built_in(self.home)

    def load(self) -> type[Scheduler]:
        home = self.home
        if isinstance(home, type):
            return home
        try:
            module = (
                import_sources(home) if isinstance(home, Sources) else importlib.import_module(home)
            )
        except (Exception, SystemExit) as error:
            if isinstance(home, str) and f"{home}.".startswith(f"{getattr(error, 'name', '')}."):
                raise InputError(
                    f'"{self.reference}": there is no module {home}. Install its package, or '
                    f"name its file, as in {home.rpartition('.')[2]}.py:{self.class_name}."
                ) from None
            raise InputError(
                f'"{self.reference}" failed to import:\n{own_traceback(error)}'
            ) from None
        try:
            found: Any = reduce(getattr, self.class_name.split("."), module)
        except AttributeError:
            classes = [
                n for n, c in vars(module).items() if _is_scheduler(c) and c is not Scheduler
            ]
            hint = suggest(self.class_name, classes)
            raise InputError(
                f'"{self.reference}": it has no class "{self.class_name}". {hint}'
            ) from None
        return _usable(found, self.reference)

    def digest(self) -> str:
        """A hash of the plugin's source; for a module in a package, of that whole package."""
        if isinstance(self.home, Sources):
            return self.home.digest
        if isinstance(self.home, type):
            return hashlib.sha256(b"\0".join(fingerprint(self.home))).hexdigest()
        return package_digest(self.home)


def _is_scheduler(candidate: Any) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, Scheduler)


def _usable(found: Any, reference: str) -> type[Scheduler]:
    if not _is_scheduler(found):
        raise InputError(
            f'"{reference}" is not a subclass of netsim.Scheduler. Derive it from that.'
        )
    if inspect.isabstract(found):
        raise InputError(f'"{reference}" lacks the method schedule(self, slot). Define it.')
    return found


def _registered_target(name: str) -> str:
    if name.endswith(".py"):
        raise InputError(f'"{name}" names no class. Write it as {name}:ClassName.')
    spelling = registered_spelling(name)
    if spelling is None:
        raise InputError(
            f'"{name}" is not a scheduler. {suggest(name, registered())} '
            "Name one of your own as file.py:Class or module:Class."
        )
    first, *others = sorted(registered()[spelling])
    if others:
        raise InputError(f'"{name}" is registered twice. Write {first} or {others[0]} instead.')
    return first


def find_plugin(reference: str | type[Scheduler], folder: Path) -> Plugin:
    """Files, and modules that are not installed, are looked for in `folder`."""
    refuse_objects(reference)
    if isinstance(reference, type):
        return Plugin(
            reference.__name__, reference.__name__, _usable(reference, reference.__name__)
        )
    if not isinstance(reference, str):
        raise InputError(f"A scheduler is a name or a class, not {reference!r}.")
    if ":" not in reference:
        module, _, class_name = _registered_target(reference).partition(":")
        return Plugin(reference, class_name, module)
    module, _, class_name = reference.rpartition(":")
    if module == "__main__":
        return Plugin(reference, class_name, Plugin(reference, class_name, module).load())
    if module.lower().endswith(".py"):
        path = Path(os.path.abspath(folder / os.path.expanduser(module.replace("\\", "/"))))
        if not os.path.exists(path) and folder != Path.cwd():
            raise InputError(
                f"{path}: there is no such file. Paths are relative to the scenario file."
            )
        return Plugin(reference, class_name, capture_file(path))
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f'"{reference}" is neither file.py:Class nor module:Class.')
    # `python -m netsim` can import from the working folder; `netsim` must behave the same.
    for place in folder, Path.cwd():
        if os.path.isfile(place / f"{module}.py"):
            return Plugin(reference, class_name, capture_file(place / f"{module}.py"))
        if sources := capture_package(place, module):
            return Plugin(reference, class_name, sources)
    return Plugin(reference, class_name, module)


def make_scheduler(name: str | type[Scheduler], /, **options: Any) -> Scheduler:
    """Build a scheduler from a registered name, `module:Class`, `file.py:Class` or a class.

    The options are checked against the signature of its `__init__`.
    """
    cls = find_plugin(name, Path.cwd()).load()
    return cls(**check_options(cls, options, ""))
