"""Find a plugin's class by registered name, `module:Class` or `file.py:Class`."""

import hashlib
import importlib
import inspect
import itertools
import os
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from ..contract.scheduler import Scheduler
from ..distributed.base import CellScheduler
from ..distributed.scheduler import build_scheduler
from ..scenario.document import refuse_objects
from ..tools.errors import InputError, suggest
from ..tools.installed import is_built_in, registered, registered_spelling
from . import reads
from .blame import own_traceback
from .families import FAMILIES
from .fingerprint import fingerprint, is_users_own
from .options import check_options
from .sources import (
    Sources,
    capture_file,
    capture_package,
    import_sources,
    module_file,
    package_digest,
)


@dataclass(frozen=True)
class Plugin:
    """A class in a form that reaches another process or machine."""

    reference: str
    class_name: str
    home: str | Sources | type
    """A module's name, a file's sources, or the class itself."""
    family: str = "schedulers"

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.home, str) and is_built_in(self.home)

    def code_files(self) -> list[str]:
        """Return the files that hold its own code, as its functions name them."""
        if isinstance(self.home, Sources):
            return [path for path, _ in self.home.modules.values()]
        if isinstance(self.home, str):
            return [] if self.is_built_in else module_file(self.home)
        members = (vars(base).values() for base in self.home.__mro__ if is_users_own(base))
        methods = filter(inspect.isfunction, itertools.chain(*members))
        return sorted({method.__code__.co_filename for method in methods})

    def load(self) -> type:
        home = self.home
        if code_files := self.code_files():
            reads.watch(code_files)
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
            bases = FAMILIES[self.family].bases
            classes = [n for n, c in vars(module).items() if _derives(c, *bases) and c not in bases]
            hint = suggest(self.class_name, classes)
            raise InputError(
                f'"{self.reference}": it has no class "{self.class_name}". {hint}'
            ) from None
        return _usable(found, self.reference, self.family)

    def digest(self) -> str:
        """A hash of the plugin's source; for a module in a package, of that whole package."""
        if isinstance(self.home, Sources):
            return self.home.digest
        if isinstance(self.home, type):
            return hashlib.sha256(b"\0".join(fingerprint(self.home))).hexdigest()
        return package_digest(self.home)


def _derives(candidate: Any, *bases: type) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, bases)


def _usable(found: Any, reference: str, family: str) -> type:
    _, base, method, _ = FAMILIES[family]
    if family == "schedulers" and _derives(found, CellScheduler):
        base, method = CellScheduler, "schedule(self, view)"
        if hasattr(found, "schedule_band") or found.central:
            raise InputError(
                f'"{reference}" is a CellScheduler, which decides one subband at a time in its own '
                "cell. Remove its schedule_band or central = True, or derive it from Scheduler."
            )
    for other in FAMILIES.values():
        if _derives(found, *other.bases) and not _derives(found, base):
            raise InputError(f'"{reference}" is a {other.noun}. Name it in {other.key}.')
    if not _derives(found, base):
        raise InputError(
            f'"{reference}" is not a subclass of netsim.{base.__name__}. Derive it from that.'
        )
    if inspect.isabstract(found):
        if (name := min(found.__abstractmethods__)) not in vars(base):  # of a class in between
            method = f"{name}({', '.join(inspect.signature(getattr(found, name)).parameters)})"
        raise InputError(f'"{reference}" lacks the method {method}. Define it.')
    return found


def _registered_target(name: str, family: str) -> str:
    if name.endswith(".py"):
        raise InputError(f'"{name}" names no class. Write it as {name}:ClassName.')
    spelling = registered_spelling(name, family)
    if spelling is None:
        raise InputError(
            f'"{name}" is not a {FAMILIES[family].noun}. {suggest(name, registered(family))} '
            "Name one of your own as file.py:Class or module:Class."
        )
    first, *others = sorted(registered(family)[spelling])
    if others:
        raise InputError(f'"{name}" is registered twice. Write {first} or {others[0]} instead.')
    return first


def _home(reference: str, module: str, folder: Path) -> str | Sources:
    if module.lower().endswith(".py"):
        path = Path(os.path.abspath(folder / os.path.expanduser(module.replace("\\", "/"))))
        if not os.path.exists(path) and folder != Path.cwd():
            raise InputError(
                f"{path}: there is no such file. Paths are relative to the scenario file."
            )
        return capture_file(path)
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f'"{reference}" is neither file.py:Class nor module:Class.')
    # `python -m netsim` can import from the working folder; `netsim` must behave the same.
    for place in folder, Path.cwd():
        if os.path.isfile(place / f"{module}.py"):
            return capture_file(place / f"{module}.py")
        if sources := capture_package(place, module):
            return sources
    return module


def find_plugin(reference: str | type, folder: Path, family: str = "schedulers") -> Plugin:
    """Files, and modules that are not installed, are looked for in `folder`."""
    refuse_objects(reference)
    if isinstance(reference, type):
        name = reference.__name__
        return Plugin(name, name, _usable(reference, name, family), family)
    if not isinstance(reference, str):
        raise InputError(f"A {FAMILIES[family].noun} is a name or a class, not {reference!r}.")
    if ":" not in reference:
        module, _, class_name = _registered_target(reference, family).partition(":")
        return Plugin(reference, class_name, module, family)
    module, _, class_name = reference.rpartition(":")
    if module == "__main__":
        return Plugin(
            reference, class_name, Plugin(reference, class_name, module, family).load(), family
        )
    return Plugin(reference, class_name, _home(reference, module, folder), family)


def make_scheduler(name: str | type[Scheduler | CellScheduler], /, **options: Any) -> Scheduler:
    """Build a scheduler from a registered name, `module:Class`, `file.py:Class` or a class.

    The options are checked against the signature of its `__init__`. For a `CellScheduler`, the
    result is an ordinary `Scheduler` that holds an instance for each cell.
    """
    cls = find_plugin(name, Path.cwd()).load()
    return build_scheduler(cls, check_options(cls, options, ""))
