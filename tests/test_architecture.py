import ast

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
    "inputs",
    "network",
    "radio",
    "traffic",
    "engine",
    "results",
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


def test_every_public_name_exists():
    assert all(getattr(netsim, name) for name in netsim.__all__)
