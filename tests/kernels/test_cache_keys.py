"""A kernel's file changes with all that it compiles in, and with nothing else."""

import ast
import io
import os
import shutil
import subprocess
import sys
import textwrap
import tokenize
from types import ModuleType

import numpy as np
import pytest

from netsim.compiled import cache
from netsim.compiled.fingerprint import without_prose
from netsim.radio.fading import fade
from tests.support import ROOT, bundled_kernels

HELPERS = """
    from netsim.compiled import inline

    FAR, UNUSED = 3.0, 4.0

    @inline
    def deep(x):
        return x + FAR

    @inline
    def shallow(x):
        return deep(x) * 2

    @inline
    def unrelated(x):
        return x - 1
"""
KERNEL = """
    import math
    from typing import Annotated, NamedTuple
    import numpy as np
    import key_helpers
    from netsim.compiled import inline, kernel

    NEAR, DEFAULT, NESTED, PAIR = 5, 6.0, 7.0, (8.0, 9.0)
    TABLE = np.arange(2000.0)
    RECORD = np.dtype([("bits", "f8"), ("user", "i8")])
    rounded = math.floor

    class Inner(NamedTuple):
        first: float
        second: float

    class State(NamedTuple):
        records: Annotated[np.ndarray, (RECORD, 1, "C")]
        inner: Inner

    class Local(NamedTuple):
        value: float = 10.0

    def scaling(factor):
        @inline
        def scale(x, offset=DEFAULT):
            return factor * x + offset
        return scale

    scaled = scaling(11.0)

    @kernel
    def entry(state: State, count: int) -> float:
        def nested(x):
            return x + NESTED
        total = key_helpers.shallow(state.inner.first) + key_helpers.FAR + 0.0
        total += scaled(state.records[0].bits) + nested(PAIR[1]) + TABLE[1000] + Local(1).value
        return total + abs(rounded(1.5)) + NEAR * count
"""
RELEVANT = [
    ("total +=", "total -="),
    ("+ 0.0", "+ -0.0"),
    ("inner.first", "inner.second"),
    ("= 5,", "= 5.0,"),
    ("6.0", "6.5"),
    ("7.0", "7.5"),
    ("9.0", "9.5"),
    ("10.0", "10.5"),
    ("11.0", "11.5"),
    ("3.0", "3.5"),
    ("x + FAR", "x - FAR"),
    ("@inline\n    def deep", "def deep"),
    ("math.floor", "math.ceil"),
    ("arange(2000.0)", "arange(2000.0); TABLE[1000] = 0"),
    ("rounded = ", "abs = rounded = "),
    ("count: int", "count: float"),
    ("second: float", "second: int"),
    ("first: float\n        second: float", "second: float\n        first: float"),
    ('"i8"', '"i4"'),
    ('"user"', '"cell"'),
    ('"C"', '"A"'),
]
IRRELEVANT = [
    ("\n    @", "\n    # A comment moves the lines.\n\n    @"),
    ("-> float:", '-> float:\n        """A docstring."""'),
    ("def deep(x):", 'def deep(x):\n        """A docstring."""'),
    ("def nested(x):", 'def nested(x):\n            """A docstring."""'),
    ("(NamedTuple):", '(NamedTuple):\n        """A docstring."""'),
    ("x - 1", "x - 2"),
    ("4.0", "4.5"),
]


@pytest.fixture
def edited(monkeypatch):
    """The kernel above after a replacement, from files of another name for each edit."""

    def edited(old="", new=""):
        assert old in HELPERS + KERNEL
        for name, source in ("key_helpers", HELPERS), ("key_kernel", KERNEL):
            monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
            source = textwrap.dedent(source.replace(old, new))
            exec(compile(source, f"{name}{hash(new)}.py", "exec"), vars(module))
        return module.entry

    return edited


@pytest.mark.parametrize(("old", "new"), RELEVANT)
def test_an_edit_to_what_a_kernel_uses_gives_it_another_file(edited, old, new):
    before, after = (cache.kernel_file(k.function) for k in (edited(), edited(old, new)))
    assert before and after and before != after


@pytest.mark.parametrize(("old", "new"), IRRELEVANT)
def test_any_other_edit_keeps_its_file(edited, old, new):
    before, after = (cache.kernel_file(k.function) for k in (edited(), edited(old, new)))
    assert before and before == after


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("total = key_helpers.", "alias = key_helpers; total = alias."),
        ("= 5,", "= object(),"),
        ("= 5,", "= __import__('enum').IntEnum('Kind', 'a b').a,"),
        ("= math.floor", "= __import__('numba').njit(lambda x: x)"),
        ("= math.floor", "= __import__('numba').vectorize(lambda x: x)"),
    ],
)
def test_a_kernel_that_uses_an_unknown_kind_of_object_is_not_stored(edited, old, new):
    assert cache.kernel_file(edited(old, new).function) is None


def test_an_edited_constant_of_another_module_changes_the_answer(edited, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_root", lambda: tmp_path)

    def answer(kernel):
        module = sys.modules["key_kernel"]
        return kernel.run(module.State(np.zeros(1, module.RECORD), module.Inner(0.0, 0.0)), 0)

    assert answer(edited("3.0", "4.0")) - answer(edited()) == 3


def test_every_bundled_kernel_has_a_file_of_its_own():
    functions = bundled_kernels()
    files = set(map(cache.kernel_file, functions))
    assert None not in files
    assert len(files) == len(functions) > 20


def test_the_machinerys_key_leaves_out_its_prose_and_nothing_else():
    def tokens(source):
        found = tokenize.generate_tokens(io.StringIO(source).readline)
        return [t for t in found if t.string.strip()]

    for file in (cache.PACKAGE / "compiled").glob("*.py"):
        source = file.read_text(encoding="utf-8")
        documented = ast.Module | ast.ClassDef | ast.FunctionDef
        docstrings = {
            (node.body[0].lineno, node.body[0].col_offset)
            for node in ast.walk(ast.parse(source))
            if isinstance(node, documented) and ast.get_docstring(node)
        }
        code = [t for t in tokens(source) if t.type != tokenize.COMMENT]
        expected = [(t.string, t.start[1]) for t in code if t.start not in docstrings]
        assert [(t.string, t.start[1]) for t in tokens(without_prose(source))] == expected, file


def test_a_key_depends_on_the_machinery_but_not_on_the_trees_path(tmp_path):
    code = (
        "from netsim.compiled import cache; from netsim.radio.fading import fade;"
        "print(cache.PACKAGE, cache.kernel_file(fade.function).name, sep='\\n')"
    )

    def key_in_the_copy():
        environment = os.environ | {"PYTHONHASHSEED": "random"}
        output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
        package, key = output.splitlines()
        assert os.path.samefile(package, "netsim")
        return key

    shutil.copytree(ROOT / "netsim", "netsim", ignore=shutil.ignore_patterns("__pycache__"))
    here = cache.kernel_file(fade.function).name
    lowering = tmp_path / "netsim" / "compiled" / "lowering.py"
    lowering.write_text(lowering.read_text().replace("\ndef ", "\n\n# A comment.\ndef "))
    assert key_in_the_copy() == here
    lowering.write_text(lowering.read_text().replace("IRBuilder.fadd", "IRBuilder.fsub"))
    assert key_in_the_copy() != here
