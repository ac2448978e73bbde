import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import netsim
from netsim import InputError, NetsimWarning, RunError
from netsim.campaign import segment, store
from netsim.engine import logs
from tests.support import EVERYTHING, GREEDY, assert_same_tables, write

LONG = EVERYTHING | {"slots": 300, "drops": 2, "schedulers": ["sefp", "round_robin"]}
SHORT = {"slots": 30, "drops": 70, "schedulers": ["sefp", "fp"], "weights.kind": "random"}
ROWS = 500


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Every piece gets a checkpoint, however long the machine takes over one."""
    monkeypatch.setattr(logs, "ROWS", ROWS)
    monkeypatch.setattr(segment, "_QUICK_CHECKPOINT_S", float("inf"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The folder of a run of LONG. Tests change only their copies of it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(logs, "ROWS", ROWS)
        return netsim.run({}, tmp_path_factory.mktemp("long") / "run", LONG, jobs=1).folder


def slots_run(folder):
    return sum(
        json.loads(line)["slots_run"]
        for line in Path(folder, "journal.jsonl").read_text().splitlines()
    )


def stamps(folder, pattern="slots/*"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob(pattern)}


@pytest.fixture
def disk_fills(monkeypatch):
    """After that many more files, half of one is written and the disk is full, once."""
    left, real = [-1], Path.write_bytes

    def write_bytes(path, content):
        left[0] -= 1
        if left[0] == -1:
            real(path, bytes(content)[: len(content) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    return lambda files: left.__setitem__(0, files)


@pytest.mark.parametrize("settings", [LONG, SHORT])
def test_a_disk_that_fills_again_and_again_loses_nothing(run, disk_fills, settings):
    clean, failures = run(settings).folder, 0
    for files in range(7, 1000, 3):
        disk_fills(files)
        try:
            run(settings, "out", resume=True)
            break
        except RunError as error:
            failures += "No space left on device. Free some space" in str(error)
    assert failures > 3
    assert_same_tables(clean, "out")
    assert slots_run("out") == slots_run(clean)
    assert not list(Path("out").glob("*/.*"))


@pytest.mark.parametrize(
    ("settings", "more"),
    [
        (LONG, {"slots": 400}),
        (LONG, {"drops": 5}),
        (LONG, {"slots": 301, "drops": 3}),
        (SHORT, {"slots": 400}),
        (SHORT, {"drops": 73}),
        (SHORT, {"slots": 31, "drops": 71}),
    ],
)
def test_raising_slots_or_drops_extends_a_finished_run(run, settings, more):
    settings = settings | {"users.per_cell": 2, "log.every_slots": 5}
    before = stamps(run(settings, "out").folder)
    run(settings | more, "out", resume=True)
    assert_same_tables(run(settings | more).folder, "out")
    if settings["drops"] == 2 or "slots" not in more:
        assert before.items() <= stamps("out").items()


@pytest.mark.parametrize(
    "labels", [["sefp", "round_robin", "mine"], ["mine", "round_robin", "sefp"]]
)
def test_resuming_with_a_further_scheduler_runs_only_that_one(run, finished, labels):
    before, done = stamps(shutil.copytree(finished, "out")), slots_run("out")
    more = LONG | {"scheduler.mine": {"use": "fp", "max_iterations": 3}}
    for _ in range(2):
        run(more | {"schedulers": labels}, "out", resume=True)
        assert slots_run("out") == done * 3 // 2
    assert before.items() <= stamps("out").items()
    assert_same_tables(run(more | {"schedulers": ["sefp", "round_robin", "mine"]}).folder, "out")


def test_resuming_a_finished_run_does_nothing(run):
    before = stamps(run(LONG, "out").folder, "*/*")
    assert run(LONG, "out", resume=True).complete
    assert stamps("out", "*/*") == before


@pytest.mark.parametrize("victim", ["slots/*", "summary/*", "packets/*"])
@pytest.mark.parametrize("harm", ["cut", "remove"])
def test_a_damaged_table_is_reported_and_resume_restores_it(run, finished, victim, harm):
    shutil.copytree(finished, "out")
    path = sorted(Path("out").glob(victim))[1]
    others = stamps("out", "slots/*-s001-*")
    os.truncate(path, 50) if harm == "cut" else path.unlink()
    with pytest.raises(InputError, match=rf"{path.name} is (damaged|missing).*resume=True"):
        netsim.load("out").table(path.parent.name)
    with pytest.warns(NetsimWarning, match="done again"):
        run(LONG, "out", resume=True)
    assert_same_tables(finished, "out")
    assert stamps("out", "slots/*-s001-*") == others


def test_a_truncated_checkpoint_and_journal_fall_back_one_piece(run, disk_fills):
    settings = {"slots": 1000}
    disk_fills(18)
    with pytest.raises(RunError):
        run(settings, "out")
    os.truncate(max(Path("out/checkpoints").glob("p*")), 100)
    with Path("out/journal.jsonl").open("a") as journal:
        journal.write('{"task": [0, 0')
    early = dict(sorted(stamps("out").items())[:4])
    with pytest.warns(NetsimWarning, match=r"\.pickle is damaged"):
        run(settings, "out", resume=True)
    assert early.items() <= stamps("out").items()
    assert_same_tables(run(settings).folder, "out")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"schedulers": ["fp"]}, 'no longer lists "sefp"'),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"slots": 20}, "slots was 50 and is now 20"),
        ({"traffic.priority": 2}, "traffic.0.priority was 1.0"),
        ({"scheduler.sefp.hops": 1}, "scheduler.sefp.hops was not set and is now 1"),
        ({"sweep.seed": [1, 2]}, "sweep.seed was not set"),
    ],
)
def test_any_other_change_is_refused_by_name(run, change, message):
    before = stamps(run({}, "out").folder, "**/*.*[nlt]")
    with pytest.raises(InputError, match=message):
        run(change, "out", resume=True)
    assert stamps("out", "**/*.*[nlt]") == before


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("p.py", "source of p.py:Greedy"),
        ("knob.py", "source of p.py"),
        ("u.csv", "content of u.csv"),
    ],
)
def test_a_changed_plugin_or_input_is_refused(run, file, message):
    (
        write("p.py", GREEDY + "    import knob\n"),
        write("knob.py", ""),
        write("u.csv", "x,y\n50,50\n"),
    )
    settings = {"schedulers": ["p.py:Greedy"], "users.file": "u.csv"}
    run(settings, "out")
    write(file, Path(file).read_text() + "1,2\n")
    with pytest.raises(InputError, match=message):
        run(settings, "out", resume=True)


def test_results_are_replaced_only_on_request_and_only_netsims_own(run):
    run({"drops": 3}, "out")
    mine = [
        write(f"out/{name}", "mine")
        for name in ("notes.txt", "slots/_mine.parquet", "report/mine.png")
    ]
    with pytest.raises(InputError, match="already holds results"):
        run({}, "out")
    assert len(run({}, "out", overwrite=True).summary) == 1
    assert all(path.read_text() == "mine" for path in mine)


def test_a_foreign_manifest_is_never_replaced(run):
    path = write("out/manifest.json", '{"name": "an app"}')
    with pytest.raises(InputError, match="not netsim's"):
        run({}, "out", overwrite=True)
    assert "an app" in path.read_text()


def test_a_second_run_into_a_folder_in_use_is_refused(run):
    with (
        store.Store(Path("out")).locked(),
        pytest.raises(InputError, match="in use by another run"),
    ):
        run({}, "out", resume=True)


def test_an_unwritable_folder_is_refused(run):
    with pytest.raises(InputError, match="cannot be written to"):
        run({}, write("file", "") / "out")


def test_a_scheduler_that_cannot_be_pickled_still_runs(run):
    write(
        "p.py",
        GREEDY
        + "\n        def start_drop(self, slot):\n            self.stream = (n for n in [1])",
    )
    write("q.py", GREEDY)
    with pytest.warns(NetsimWarning, match="cannot be checkpointed"):
        odd = run({"schedulers": ["p.py:Greedy"], "slots": 200, "drops": 40})
    usual = run({"schedulers": ["q.py:Greedy"], "slots": 200, "drops": 40})
    pd.testing.assert_frame_equal(*(r.slots().drop(columns="scheduler") for r in (odd, usual)))


def test_short_drops_share_files(run, monkeypatch):
    monkeypatch.setattr(logs, "ROWS", 150_000)
    folder = run({"slots": 1, "drops": 1500}).folder
    assert len(pd.read_parquet(folder / "summary")) == 1500
    assert len(list(folder.rglob("*"))) < 100
