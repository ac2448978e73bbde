"""The pages of the API reference, made from the docstrings and the commands' help."""

import ast
import dataclasses
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from functools import cache
from importlib import import_module
from io import StringIO
from typing import Any, NamedTuple

from netsim import cli

PUBLIC_MODULES = ("netsim", "netsim.plots", "netsim.learning", "netsim_schedulers")
# It is for the built-in schedulers alone, since kernels are not public.
_INTERNAL = ("kernels_to_compile",)


class Page(NamedTuple):
    title: str
    names: list[str]
    """Public names. A module stands for its docstring and all of its `__all__`."""
    handed_over: tuple[str, ...] = ()
    """Classes whose instances users are given, but which they never import."""


def _in_netsim(names: str) -> list[str]:
    return [f"netsim.{name}" for name in names.split()]


PAGES = {
    "running": Page("Running", _in_netsim("run Simulation __version__")),
    "results": Page("Results and reports", _in_netsim("load Results report")),
    "plots": Page("Plots", ["netsim.plots"]),
    "schedulers": Page(
        "Schedulers",
        [
            *_in_netsim("Scheduler Slot Allocation Outcome Link make_scheduler check_scheduler"),
            *_in_netsim("tune Tuning ceiling Ceiling"),
            "netsim_schedulers.FractionalProgramming",
        ],
        (
            "netsim.contract.link.McsTable",
            "netsim.checking.CheckReport",
        ),
    ),
    "cells": Page("Per-cell schedulers", _in_netsim("CellScheduler CellView CellOutcome Message")),
    "models": Page(
        "Base classes of models",
        _in_netsim("WeightRule PathLoss Fading TrafficModel MobilityModel"),
        tuple(
            f"netsim.contract.models.{name}"
            for name in ("Links", "FadingLinks", "TrafficWindow", "MovingUsers")
        ),
    ),
    "learning": Page("Learning environments", ["netsim.learning"]),
    "errors": Page(
        "Errors and warnings",
        _in_netsim("NetsimError InputError RunError SchedulerError NetsimWarning"),
    ),
}


class Entry(NamedTuple):
    """One documented object. `kind` names a directive of Sphinx's Python domain."""

    kind: str
    name: str
    signature: str
    text: str
    members: tuple["Entry", ...] = ()


def _find(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] in PUBLIC_MODULES


def _signature(function: Any) -> str:
    """The arguments with their defaults. The docstrings give shapes, which types would not."""
    arguments = [
        argument.replace(annotation=argument.empty)
        for argument in inspect.signature(function).parameters.values()
        if argument.name != "self"
    ]
    return str(inspect.Signature(arguments))


def _assignments(body: list[ast.stmt], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each name that is assigned after `prefix`, with the string that follows the assignment."""
    for statement, following in itertools.pairwise([*body, None]):
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            if name := re.fullmatch(rf"{re.escape(prefix)}(\w+)", ast.unparse(target)):
                match following:
                    case ast.Expr(ast.Constant(str(text))):
                        yield name[1], inspect.cleandoc(text)
                    case _:
                        yield name[1], ""


@cache
def _declared(cls: type) -> dict[str, str]:
    """The docstring of each attribute and method in a class's own source, attributes first."""
    definition = ast.parse(inspect.getsource(cls)).body[0]
    assert isinstance(definition, ast.ClassDef)
    methods = [node for node in definition.body if isinstance(node, ast.FunctionDef)]
    found: dict[str, str] = {}
    for method in methods:
        found |= {k: v for k, v in _assignments(method.body, "self.") if not found.get(k)}
    found |= _assignments(definition.body)
    return found | {method.name: ast.get_docstring(method) or "" for method in methods}


def _members(cls: type, described: str) -> Iterator[Entry]:
    """Its public members, but for those that a public base class's entry already shows."""
    texts: dict[str, str] = {}
    shown: set[str] = set()
    for base in filter(_is_ours, reversed(cls.__mro__)):
        texts |= {k: v or texts.get(k, "") for k, v in _declared(base).items()}
        if base is not cls and base in map(_find, public_names()):
            shown |= set(texts)
    entries = []
    for name, text in texts.items():
        if name.startswith("_") or name in shown or name in _INTERNAL:
            continue
        if inspect.isroutine(member := getattr(cls, name, None)) and callable(member):
            kind = "classmethod" if inspect.ismethod(member) else "method"
            entries.append(Entry(kind, name, _signature(member), text))
        elif not text and re.search(rf"^ +{name}:", described, re.M):
            entries.append(Entry("attribute", name, "", "It holds the argument of that name."))
        else:
            default = f"\n:value: {member}" if isinstance(member, bool | float) else ""
            entries.append(Entry("attribute", name, default, text))
    attributes = [entry for entry in entries if entry.kind == "attribute"]
    yield from attributes if issubclass(cls, tuple) else sorted(attributes)
    yield from (entry for entry in entries if entry.kind != "attribute")


def _class(path: str, cls: type) -> Entry:
    text = inspect.cleandoc(vars(cls)["__doc__"] or "")
    if text.startswith(f"{cls.__name__}("):  # Python's stand-in for a record's docstring.
        text = ""
    if "Args:" in (of_init := inspect.getdoc(cls.__init__) or ""):  # type: ignore[misc]
        text += f"\n\n{of_init}"
    signature = _signature(cls) if "Args:" in text and not dataclasses.is_dataclass(cls) else ""
    public = {_find(name): name for name in public_names()}
    if text and (base := next((b for b in cls.__mro__[1:] if b in public), None)):
        text += f"\n\nIt is a subclass of {{py:class}}`{public[base]}`."
    kind = "exception" if issubclass(cls, Exception) else "class"
    return Entry(kind, path, signature, text, tuple(_members(cls, text)))


def entries(path: str) -> Iterator[Entry]:
    """The entry of a public name. A module's is followed by those of its names."""
    found = _find(path)
    if inspect.ismodule(found):
        yield Entry("module", path, "", inspect.getdoc(found) or "")
        for name in found.__all__:
            yield from entries(f"{path}.{name}")
    elif inspect.isclass(found):
        yield _class(path, found)
    elif callable(found):
        yield Entry("function", path, _signature(found), inspect.getdoc(found) or "")
    else:
        yield Entry("data", path, "", f"Its value is `{found!r}`.")


@cache
def public_names() -> list[str]:
    return [f"{home}.{name}" for home in PUBLIC_MODULES for name in import_module(home).__all__]


def gaps() -> list[str]:
    """A sentence for each public name or member that the reference lacks, or that has no text."""
    paths = [path for page in PAGES.values() for path in (*page.names, *page.handed_over)]
    found = [entry for path in paths for entry in entries(path)]
    texts = {entry.name: entry.text for entry in found}
    texts |= {f"{e.name}.{member.name}": member.text for e in found for member in e.members}
    return [
        *(
            f"{n} is on no page of docs/site/reference.py."
            for n in public_names()
            if n not in texts
        ),
        *(f"{name} has no docstring." for name, text in texts.items() if not text),
    ]


def _section(match: re.Match[str]) -> str:
    """An `Args:` or `Raises:` section as a list."""
    title = {"Args": "Arguments"}.get(match[1], match[1])
    items = re.sub(r"^(\*{0,2}\w+):", r"- `\1`:", textwrap.dedent(match[2]), flags=re.M)
    return f"**{title}**\n\n{items}"


def _markdown(entry: Entry, fence: str = "::::") -> str:
    text = re.sub(r"^(Args|Raises):\n((?: +.*\n?)+)", _section, entry.text, flags=re.M)
    if entry.kind == "module":
        return text
    body = "\n\n".join([text, *(_markdown(member, ":::") for member in entry.members)])
    return f"{fence}{{py:{entry.kind}}} {entry.name}{entry.signature}\n\n{body}\n{fence}"


def _help(*command: str) -> str:
    with redirect_stdout(printed := StringIO()), suppress(SystemExit):
        cli.main([*command, "--help"])
    return f"## netsim {' '.join(command) or 'SCENARIO'}\n\n```text\n{printed.getvalue()}```"


def pages() -> dict[str, str]:
    """The Markdown of each page, by its name."""
    made = {}
    for name, page in PAGES.items():
        parts = [f"# {page.title}"]
        parts += [_markdown(entry) for path in page.names for entry in entries(path)]
        if page.handed_over:
            parts += ["## Objects that netsim hands you", "You need not import these classes."]
            parts += [
                _markdown(entry._replace(name=path.rpartition(".")[2]))
                for path in page.handed_over
                for entry in entries(path)
            ]
        made[name] = "\n\n".join(parts)
    commands = [_help(name) for name in ("init", "list", "report", "tune", "check-scheduler")]
    return made | {"commands": "\n\n".join(["# Commands", _help(), *commands])}
