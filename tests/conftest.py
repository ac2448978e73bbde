import gc
import itertools
import os
import warnings
from contextlib import suppress

# Before netsim is imported: kernels check their arguments' types and their array bounds.
if os.environ.setdefault("NETSIM_CHECK_KERNELS", "1") == "1":
    # With those checks, LLVM's highest level would take half as long again to compile them.
    os.environ.setdefault("NUMBA_OPT", "1")
os.environ["MPLBACKEND"] = "Agg"
# The tests fill the cores already, and idle BLAS threads spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# For the same reason a run has one job, unless its test asks for more.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

import pytest
from hypothesis import HealthCheck, Phase, settings

import netsim
from netsim.compiled.cache import kernel_file
from tests.support import bundled_kernels

gc.set_threshold(20_000)  # Numba and Matplotlib make millions of objects, and little garbage.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate, Phase.shrink],
    deadline=None,
    max_examples=int(os.environ.get("NETSIM_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--compile-first", action="store_true", help="compile all kernels at first")


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels(request):
    """Each worker takes the next kernel that no other has. Within tests, one would wait for it."""
    if request.config.getoption("--compile-first"):
        from netsim.compiled import fast

        for function in bundled_kernels():
            if (file := kernel_file(function)) and not file.exists():
                with suppress(TimeoutError):
                    fast.dispatcher(function, wait_s=0)
    gc.freeze()  # All that is imported stays, so the collector need not go through it again.


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def figure_files(request, monkeypatch):
    """Reports draw and lay out every figure, but files of them would take as long again.

    So tests marked `pdf` get all files, the slow ones get PNG files, and the others empty ones.
    """
    if request.node.get_closest_marker("pdf"):
        return
    monkeypatch.setattr("netsim.reporting.exports.FIGURE_FORMATS", ["png"])
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(
            "netsim.reporting.exports.figure_files", lambda name, figure: {f"{name}.png": b""}
        )


@pytest.fixture
def run(tmp_path):
    """Run settings given by dotted key, by default with SEFP alone, into a new folder."""
    numbers = itertools.count()

    def run(settings=None, out=None, **options):
        options.setdefault("jobs", None if "cluster" in options else 1)
        overrides = {"schedulers": ["sefp"], "slots": 50} | (settings or {})
        return netsim.run({}, out or tmp_path / f"run{next(numbers)}", overrides, **options)

    return run


@pytest.fixture
def quiet():
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):
        yield
