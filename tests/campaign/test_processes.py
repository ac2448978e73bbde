"""Real processes: local workers, a Dask cluster, and signals."""

import json
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client

import netsim
from netsim.campaign.workers import LocalPool
from tests.support import (
    DATA,
    EVERYTHING,
    HEX7,
    NETSIM,
    ROOT,
    assert_same_tables,
    cli,
    flags,
    importing_from,
    write,
)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")]
# It keeps state, draws random numbers and imports a neighbour; with NAP set it is slow.
PLUGIN = """
    import os, time
    import netsim
    from knob import NOISE
    from netsim_schedulers.interference_pricing import InterferencePricing

    class SlowPricing(InterferencePricing):
        def schedule(self, view):
            if view.cell == 0:
                time.sleep(float(os.environ.get("NAP", 0)))
                view.log(draw=view.rng.random())
            return super().schedule(view)

    class Moody(netsim.Scheduler):
        def start_drop(self, slot):
            self.mood = slot.rng.random(slot.users)

        def schedule(self, slot):
            time.sleep(float(os.environ.get("NAP", 0)))
            self.mood += NOISE * slot.rng.random(slot.users)
            slot.log(mood=self.mood[0])
            return slot.full_power(slot.best_user(slot.weight * self.mood))
"""
# Antennas, one budget over the subbands, and a model of each kind that has state.
NEXT_PAPER = """
layout.antennas = 2
radio.subbands = 2
users = { per_cell = 2, power_limit = "total" }
weights.kind = "own.py:Fair"
channel = { path_loss = "own.py:Umi", fading = "own.py:Doppler" }
traffic.kind = "own.py:OnOff"
mobility.kind = "own.py:Waypoint"
"""
# Checkpoints then hold old snapshots, grants and messages on their way, and blocks that wait.
TIMED = """
scheduler."moody.py:Moody".use = "moody.py:SlowPricing"
backhaul = { delay_ms = 6, jitter_ms = 5, loss = 0.1 }
users.per_cell = 4
channel.fading = "doppler"
radio = { link = "mcs", subbands = 2 }
mcs.block = "user"
mac = { tdd_pattern = "DU", grant_delay_slots = 3, request_period_slots = 4 }
traffic.kind = "poisson"
"""
DASK = [sys.executable, "-m", "dask"]


def slow():
    return os.environ | {"NAP": "0.004"}


@pytest.fixture
def start_method(request, monkeypatch):
    monkeypatch.setenv("NETSIM_START_METHOD", request.param)


either_start = pytest.mark.parametrize("start_method", ["", "spawn"], indirect=True)


def local(card):
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return ["--host", "127.0.0.1", "--scheduler-file", card, *quiet]


def study(slots, drops, more="channel.fading = 'doppler'"):
    write("moody.py", PLUGIN), write("knob.py", "NOISE = 0.1")
    shutil.copy(DATA / "own_models.py", "own.py")
    write(
        "s.toml",
        f"slots = {slots}\ndrops = {drops}\nschedulers = ['moody.py:Moody', 'sefp']\n{more}",
    )
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):
        return netsim.run("s.toml", "clean", jobs=1).folder


def journal(folder="out"):
    path = Path(folder, "journal.jsonl")
    return path.read_text().count("\n") if path.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def started(*words, **options):
    process = subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        **options,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stderr.close()


@either_start
def test_one_and_two_jobs_give_identical_tables(start_method):
    settings = flags({"slots": 60, "drops": 9, "sweep.users.max_power_dbm": "[10,20]"})
    for jobs in 1, 2:
        assert cli(HEX7, *settings, "--out", jobs, "--jobs", jobs).returncode == 0
    assert_same_tables("1", "2")


def test_a_run_that_proves_long_moves_to_workers_within_a_drop(run, monkeypatch):
    settings, submit, given = EVERYTHING | {"drops": 3, "slots": 600}, LocalPool.submit, []
    alone = run(settings).folder  # After this, a drop is built too quickly to lengthen a segment.
    monkeypatch.setattr("netsim.campaign.launch.available_cores", lambda: 2)
    for name in "_LEAST_S_PER_LINK", "_WORTH_WORKERS_S":
        monkeypatch.setattr(f"netsim.campaign.runner.{name}", 0)
    monkeypatch.setattr("netsim.campaign.runner._PROBE_S", 1e-9)
    monkeypatch.setattr(LocalPool, "submit", lambda pool, s: given.append(s) or submit(pool, s))
    assert_same_tables(run(settings, jobs=None).folder, alone)
    assert given[0].slot > 0


def test_a_script_without_a_main_guard_can_run_its_own_class_on_workers():
    script = """
        import netsim
        class Mine(netsim.Scheduler):
            def schedule(self, slot):
                return slot.full_power(slot.best_user(slot.weight))
        for jobs in 1, 2:
            netsim.run({"schedulers": [Mine], "drops": 3, "slots": 20}, str(jobs), jobs=jobs)
    """
    subprocess.run([sys.executable, write("script.py", script)], check=True)
    assert_same_tables("1", "2")


@pytest.mark.parametrize(
    ("jobs", "scenario", "start_method"),
    [("1", (2500, 1, TIMED), ""), ("2", (700, 2, NEXT_PAPER), "spawn")],
    indirect=["start_method"],
)
def test_after_kill_9_resume_gives_the_undisturbed_logs_without_redoing_work(
    jobs, scenario, start_method
):
    clean, rng, kept = study(*scenario), random.Random(0), {}
    for _ in range(3):
        lines = journal()
        with started(
            *NETSIM, "s.toml", "--out", "out", "--jobs", jobs, "--resume", env=slow()
        ) as process:
            wait_for(lambda lines=lines: journal() > lines)
            time.sleep(rng.random() * 0.3)
            workers = psutil.Process(process.pid).children()
            process.kill()
            wait_for(
                lambda w=workers: not any(p.is_running() and p.status() != "zombie" for p in w)
            )
        entries = map(json.loads, Path("out/journal.jsonl").read_text().splitlines())
        files = (
            Path("out", name)
            for entry in entries
            for name in entry["files"]
            if name.startswith("slots")
        )
        kept = {path: path.stat().st_mtime_ns for path in files} | kept
    assert not netsim.Results("out").complete
    assert cli("s.toml", "--out", "out", "--resume").returncode == 0
    assert_same_tables(clean, "out")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.parametrize(
    ("jobs", "number", "start_method"),
    [("1", signal.SIGINT, ""), ("2", signal.SIGINT, ""), ("2", signal.SIGTERM, "spawn")],
    indirect=["start_method"],
)
def test_ctrl_c_stops_cleanly_and_prints_the_command_that_resumes(jobs, number, start_method):
    clean = study(2500, 1)
    with started(*NETSIM, "s.toml", "--jobs", jobs, "--set", "seed = 1", env=slow()) as process:
        wait_for(lambda: list(Path().glob("results/*/journal.jsonl")))
        os.killpg(process.pid, number)
        message = process.communicate()[1]
    assert (process.returncode, "Traceback" in message) == (130, False)
    subprocess.run(shlex.split(message.splitlines()[-1]), check=True, capture_output=True)
    assert_same_tables(clean, next(Path("results").iterdir()))


@either_start
def test_a_killed_local_worker_gives_a_message_and_resume_completes_the_run(start_method):
    clean = study(1500, 3)
    with started(*NETSIM, "s.toml", "--out", "out", "--jobs", "2", env=slow()) as process:
        wait_for(journal)
        max(psutil.Process(process.pid).children(), key=lambda p: p.memory_info().rss).kill()
        message = process.communicate()[1]
    assert (process.returncode, "Traceback" in message) == (1, False)
    assert "A worker process died" in message
    assert cli("s.toml", "--out", "out", "--resume").returncode == 0
    assert_same_tables(clean, "out")


def test_a_dask_cluster_that_loses_a_worker_and_has_no_plugin_file_gives_identical_tables(tmp_path):
    clean, away = study(1200, 3, TIMED), tmp_path / "elsewhere"
    away.mkdir()
    card = away / "scheduler.json"
    worker = [*DASK, "worker", *local(card), "--nthreads", "1", "--no-nanny"]
    with (
        started(*DASK, "scheduler", *local(card), "--port", "0", cwd=away),
        started(*worker, cwd=away, env=slow()) as doomed,
        started(*worker, cwd=away, env=slow()),
    ):
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        with started(
            *NETSIM, "s.toml", "--out", "out", "--cluster", json.loads(card.read_text())["address"]
        ) as process:
            wait_for(Path("out/manifest.json").exists)
            Path("moody.py").unlink(), Path("knob.py").unlink()
            wait_for(lambda: journal() >= 3)
            assert not netsim.Results("out").complete
            doomed.kill()
            message = process.communicate(timeout=180)[1]
    assert process.returncode == 0, message
    assert_same_tables(clean, "out")


@pytest.mark.parametrize("stale", ["netsim", "numpy"])
def test_a_dask_worker_with_other_code_is_refused_before_anything_is_written(tmp_path, stale):
    site, card = tmp_path / "site", tmp_path / "scheduler.json"
    if stale == "netsim":
        shutil.copytree(
            ROOT / "netsim", site / "netsim", ignore=shutil.ignore_patterns("__pycache__")
        )
        write(
            site / "netsim/tools/units.py",
            (ROOT / "netsim/tools/units.py").read_text().replace("3.6", "3.7"),
        )
    else:
        write(site / "sitecustomize.py", "import numpy; numpy.__version__ = '2.0.7'")
    with (
        started(*DASK, "scheduler", *local(card), "--port", "0"),
        started(*DASK, "worker", *local(card), "--no-nanny", env=importing_from(site)),
    ):
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        with Client(scheduler_file=str(card), set_as_default=False) as client:
            client.wait_for_workers(1, timeout=100)
            message = "other source code for netsim" if stale == "netsim" else "NumPy 2.0.7, not"
            with pytest.raises(netsim.RunError, match=f"Worker tcp://127.0.0.1.*{message}"):
                netsim.run({}, "out", cluster=client.scheduler.address)
    assert not Path("out").exists()


def test_a_worker_that_joins_later_checks_its_code_itself(run, monkeypatch):
    monkeypatch.setattr("netsim.campaign.campaign.code_in_use", lambda modules: {"netsim": "older"})
    with pytest.raises(netsim.RunError, match="A worker has other source code for netsim"):
        run({"drops": 2}, jobs=2)
