"""The scenarios that come with netsim."""

import os
import re
from importlib.resources import files
from pathlib import Path

from ..tools.errors import InputError, suggest


def bundled() -> dict[str, Path]:
    root = Path(str(files("netsim_scenarios")))
    paths = [*sorted(root.glob("*.toml")), *sorted(root.glob("*/*.toml"))]
    return {path.relative_to(root).with_suffix("").as_posix(): path for path in paths}


def headline(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def locate(source: str | os.PathLike[str]) -> Path:
    """The scenario file that the user means, or an error with the likeliest mend."""
    path = Path(source)
    if os.path.lexists(path):
        return path
    name = path.stem
    hint = "`netsim init` writes one to start from."
    if os.path.isfile(f"{path}.toml"):
        hint = f"Did you mean {path}.toml?"
    elif name in bundled():
        hint = f"`netsim init {name}` writes the bundled scenario of that name."
    elif not path.suffix:
        hint = "If you meant a command: " + suggest(
            name, ["init", "list", "report", "tune", "check-scheduler"]
        )
    raise InputError(f"{path}: there is no such scenario file. {hint}")


def copy_bundled(name: str, folder: Path) -> list[Path]:
    """Write a bundled scenario and the data that it reads. Nothing is replaced."""
    known = bundled()
    known |= {path.stem: path for path in known.values()}
    name = name.removesuffix(".toml").lower()
    if name not in known:
        raise InputError(f'"{name}" is not a bundled scenario. {suggest(name, bundled())}')
    source = known[name]
    data = re.findall(r'^file = "([^"]+)"', source.read_text(encoding="utf-8"), re.MULTILINE)
    copies = {folder / path: (source.parent / path).read_bytes() for path in [source.name, *data]}
    for target, content in copies.items():
        if os.path.lexists(target) and not (target.is_file() and target.read_bytes() == content):
            raise InputError(f"{target} exists, and init replaces nothing. Move it away first.")
    try:
        for target, content in copies.items():
            target.parent.mkdir(exist_ok=True)
            target.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None
    return list(copies)
