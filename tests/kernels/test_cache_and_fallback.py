"""A damaged cache heals, and netsim outlives the internals of Numba that it uses."""

import ast
import os
import subprocess
import sys
import time
from functools import lru_cache, reduce
from importlib import import_module

import numba
import numpy as np
import pytest

import netsim
from netsim.compiled import cache, fast, internals, kernel, probe
from netsim.tools.arrays import Floats
from tests.support import ROOT, write


def total(values: Floats) -> float:
    return values[0] + values[1]


DAMAGE = {
    "empty": lambda good: b"",
    "cut short": lambda good: good[: len(good) // 2],
    "all zero": lambda good: bytes(len(good)),
    "a zeroed sector": lambda good: good[:512] + bytes(512) + good[1024:],
    "a wrong byte in a name": lambda good: good.replace(b"numba.core", b"numba.cose", 1),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_file_is_compiled_again(damage, tmp_path, monkeypatch):
    file = tmp_path / "kernel"
    monkeypatch.setattr(fast, "kernel_file", lambda function: file)
    fast.entry_point(total)
    damaged = DAMAGE[damage](file.read_bytes())
    assert damaged != file.read_bytes()
    file.write_bytes(damaged)
    assert fast.entry_point(total)(np.array([1.0, 2.0])) == 3
    assert file.read_bytes() != damaged
    assert sum(fast.dispatcher(total).stats.cache_hits.values()) == 1


def test_kernels_that_no_run_has_loaded_for_a_month_leave_the_cache(tmp_path, monkeypatch):
    def first(values: Floats) -> float:
        return values[0]

    files = {total: tmp_path / ("a" * 20), first: tmp_path / ("b" * 20)}
    monkeypatch.setattr(fast, "kernel_file", files.get)
    fast.entry_point(total)
    age_days = {"a" * 20: 31, "c" * 20: 31, f"{'c' * 20}.lock": 31, f"{'c' * 20}.4711": 31}
    age_days |= {"d" * 20: 29, "notes.txt": 400}
    for name, days in age_days.items():
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - days * 86_400,) * 2)
    cache.remove_unused.cache_clear()  # as in a new process
    fast.entry_point(total)  # Loading it makes it young again.
    fast.entry_point(first)
    left = {path.name for path in tmp_path.iterdir() if path.suffix != ".lock"}
    assert left == {"a" * 20, "b" * 20, "d" * 20, "notes.txt"}
    assert not (tmp_path / f"{'c' * 20}.lock").exists()


@pytest.mark.parametrize("name", internals.INTERNALS)
def test_the_lack_of_each_internal_is_noticed_with_one_warning(name, monkeypatch):
    module, path = name.split(":")
    *owners, attribute = path.split(".")
    owner = reduce(getattr, owners, import_module(module))
    for holder in getattr(owner, "__mro__", [owner]):
        if attribute in vars(holder):
            monkeypatch.delattr(holder, attribute)
    with pytest.warns(netsim.NetsimWarning, match=attribute) as warnings:
        assert not internals.are_usable.__wrapped__()
    assert len(warnings) == 1


@pytest.fixture
def later_numba(tmp_path, monkeypatch):
    """A version that we have not tested, and an empty cache for the probe's verdict."""
    monkeypatch.setattr(numba, "__version__", "0.100.0rc1")
    monkeypatch.setattr(cache, "_root", lambda: tmp_path)


def test_a_tested_numba_is_not_probed(monkeypatch):
    monkeypatch.setattr(numba, "__version__", ".".join(map(str, internals.LATEST_TESTED)))
    monkeypatch.delattr(probe, "passes")
    assert internals.are_usable.__wrapped__()


@pytest.mark.filterwarnings("error")
def test_a_later_numba_that_works_is_probed_once(later_numba, monkeypatch):
    assert internals.are_usable.__wrapped__()
    monkeypatch.delattr(probe, "start_python")
    assert internals.are_usable.__wrapped__()


FAULTS = {
    "wrong strides": "from netsim.compiled import arguments; arguments._STRIDES = 2",
    "an error": "from netsim.compiled import fast; fast.entry_point = None",
    "a crash": "import os; os._exit(139)",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_later_numba_that_fails_is_left_with_one_warning(
    fault, later_numba, tmp_path, monkeypatch
):
    start = probe.start_python
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # The faulty kernel must not be shared.
    monkeypatch.setattr(probe, "start_python", lambda c, code: start(c, f"{FAULTS[fault]}; {code}"))
    monkeypatch.setattr(internals, "are_usable", lru_cache(internals.are_usable.__wrapped__))
    monkeypatch.delattr(fast, "entry_point")
    monkeypatch.setattr("netsim.compiled.public.unregistered", [])  # Later tests need them fast.
    with pytest.warns(netsim.NetsimWarning, match="0.100.0rc1 fails") as warnings:
        assert [kernel(total).run(np.array([1.0, 2.0])) for _ in "ab"] == [3, 3]
    assert len(warnings) == 1
    assert not list(tmp_path.glob("*.ok"))


def test_only_the_fast_way_imports_numbas_internals():
    for path in (*(ROOT / "netsim").rglob("*.py"), *(ROOT / "schedulers").rglob("*.py")):
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        if any((node.module or "").startswith("numba.core") for node in imports):
            assert path.parent == cache.PACKAGE / "compiled"
            assert path.stem in ("fast", "arguments", "inlining", "lowering", "interruptions")


@pytest.mark.slow
def test_without_an_internal_a_simulation_gives_the_same_numbers():
    code = """
        import sys
        if sys.argv[1] == "lacking":
            import numba
            numba.njit(lambda: 0)()  # Today's Numba needs the name while it loads.
            del numba.core.caching.NullCache
        import netsim
        sim = netsim.Simulation({"slots": 30})
        scheduler = netsim.make_scheduler("sefp")
        while not sim.done:
            sim.step(scheduler.schedule(sim.slot))
        print(sim.users["throughput_mbps"].tolist())
        print("netsim.compiled.fast" in sys.modules)
    """
    whole, lacking = (
        subprocess.run(
            [sys.executable, write("study.py", code), way],
            capture_output=True,
            text=True,
        )
        for way in ("whole", "lacking")
    )
    assert lacking.stdout == whole.stdout.replace("True", "False") != whole.stdout
    assert lacking.stderr.count("public interface alone") == 1
