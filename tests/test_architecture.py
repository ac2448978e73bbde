import ast

import networkx as nx

import netsim
from tests.support import ROOT

# Each may import only those before it.
LAYERS = [
    "version",
    "errors",
    "units",
    "arrays",
    "text",
    "limits",
    "installed",
    "compiled",
    "streams",
    "metrics",
    "scenario",
    "contract",
    "plugins",
    "inputs",
    "network",
    "radio",
    "traffic",
    "engine",
    "results",
    "simulation",
    "learning",
    "campaign",
    "checking",
    "progress",
    "api",
    "plots",
    "reporting",
    "cli",
    "__main__",
]


def test_imports_point_one_way():
    for path in (ROOT / "netsim").rglob("*.py"):
        parts = path.relative_to(ROOT / "netsim").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and parts != ("__init__",):
                assert not (node.module or "").startswith("netsim"), path
                if node.level == len(parts):
                    for name in (
                        [node.module] if node.module else [alias.name for alias in node.names]
                    ):
                        assert LAYERS.index(name.split(".")[0]) < LAYERS.index(parts[0]), (
                            path,
                            name,
                        )


def test_no_modules_import_one_another_in_a_circle():
    imports = nx.DiGraph()
    for path in (ROOT / "netsim").rglob("[!_]*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for target in base, *(base / alias.name for alias in node.names):
                    imports.add_edge(path, target.with_suffix(".py"))
    assert list(nx.simple_cycles(imports)) == []


def test_every_public_name_exists():
    assert all(getattr(netsim, name) for name in netsim.__all__)
