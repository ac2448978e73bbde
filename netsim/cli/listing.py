"""`netsim list`."""

import inspect
from pathlib import Path

from ..plugins.options import parameters
from ..plugins.registry import find_plugin
from ..scenario.bundled import bundled, headline
from ..scenario.messages import shown
from ..tools.errors import InputError
from ..tools.installed import registered


def _option(parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return f"{parameter.name} (required)"
    if parameter.default is None:
        return f"{parameter.name} (not set)"
    return f"{parameter.name} = {shown(parameter.default)}"


def listing() -> str:
    width = max(map(len, [*registered(), *bundled()])) + 2
    lines = ["Schedulers"]
    for name in registered():
        try:
            cls = find_plugin(name, Path()).load()
        except InputError as error:
            lines.append(f"  {name:{width}}does not load: {str(error).splitlines()[-1]}")
            continue
        lines.append(f"  {name:{width}}{(cls.__doc__ or '').strip().partition(chr(10))[0]}")
        if options := ", ".join(map(_option, parameters(cls).values())):
            lines.append(f"  {'':{width}}  {options}")
    lines += ["", "Scenarios (netsim init NAME)"]
    lines += [f"  {name:{width}}{headline(path)}" for name, path in bundled().items()]
    return "\n".join(lines)
