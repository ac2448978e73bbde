import gc
import itertools
import os
import warnings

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


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def figure_formats(request, monkeypatch):
    """Embedding fonts takes much of a report's time, so only tests marked `pdf` get PDF files."""
    if not request.node.get_closest_marker("pdf"):
        monkeypatch.setattr("netsim.reporting.exports.FIGURE_FORMATS", ["png"])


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
