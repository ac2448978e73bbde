import ast
from collections import defaultdict

import networkx as nx

import netsim
from tests.support import ROOT

TOOLS = [
    "version",
    "errors",
    "units",
    "tdd",
    "arrays",
    "text",
    "limits",
    "threads",
    "beams",
    "installed",
]
# Each may import only those before it.
LAYERS = [
    *(f"tools.{name}" for name in TOOLS),
    "compiled",
    "tools.streams",
    "tools.metrics",
    "scenario",
    "contract",
    "distributed",
    "plugins",
    "inputs",
    "network",
    "radio",
    "traffic",
    "deployment",
    "mac",
    "engine",
    "results",
    "simulation",
    "learning",
    "bounding",
    "campaign",
    "checking",
    "api",
    "tuning",
    "plots",
    "reporting",
    "cli",
    "__main__",
]


def layer(parts):
    return LAYERS.index(".".join(parts[:2]) if parts[0] == "tools" else parts[0])


def test_imports_point_one_way():
    for path in (ROOT / "netsim").rglob("*.py"):
        parts = path.relative_to(ROOT / "netsim").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and parts != ("__init__",):
                assert not (node.module or "").startswith("netsim"), path
                home = [*parts[: -node.level], *filter(None, (node.module or "").split("."))]
                is_an_annotation = not home and node.names[0].name in netsim.__all__
                for alias in node.names if node.level and not is_an_annotation else ():
                    assert layer([*home, alias.name]) <= layer(parts), (path, alias.name)


def test_no_modules_import_one_another_in_a_circle():
    imports = nx.DiGraph()
    for path in (ROOT / "netsim").rglob("[!_]*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for target in base, *(base / alias.name for alias in node.names):
                    imports.add_edge(path, target.with_suffix(".py"))
    assert list(nx.simple_cycles(imports)) == []


def test_every_public_name_leads_to_the_thing_of_that_name():
    names = [name for name in netsim.__all__ if name != "__version__"]
    assert [getattr(netsim, name).__name__.split(".")[-1] for name in names] == names


def sources(package):
    for path in sorted((ROOT / package).rglob("*.py")):
        yield path.relative_to(ROOT), ast.parse(path.read_text())


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_built_in_schedulers_import_only_what_a_plugin_may():
    """Beside the public names, these hold tools that know nothing of a simulation."""
    tools = {"compiled", "tools"}
    for path, tree in sources("schedulers"):
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("netsim") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("netsim"):
                names = {alias.name for alias in node.names}
                if node.module == "netsim":
                    assert names <= set(netsim.__all__), path
                elif node.module == "netsim.scenario.schema":
                    assert names == {"Scenario"}, path  # for the annotation of a hook
                else:
                    assert node.module.split(".")[1] in tools, (path, node.module)


def private_names_used(tree):
    """Private names that a module imports, or reads from anything but its own objects."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "cls", "super()", "type(self)"):
                yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            yield ast.unparse(node.args[1]).strip("'")


def names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            if ast.unparse(node.value) in ("self", "cls"):
                yield node.attr
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def test_no_package_uses_the_private_names_of_another():
    owners, used = defaultdict(set), []
    for path, tree in (*sources("netsim"), *sources("schedulers")):
        package = path.parts[:2] if path.parts[0] == "netsim" else path.parts[:1]
        for name in names_defined(tree):
            owners[name].add(package)
        used += [(path, package, name) for name in private_names_used(tree) if is_private(name)]
    # A name that no package defines is a library's, such as a named tuple's _replace.
    assert [(p, name) for p, user, name in used if owners[name] and user not in owners[name]] == []
