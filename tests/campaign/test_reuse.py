"""`--reuse`, and runs that the points of a sweep share. The right tables are a fresh run's."""

import json
import os
import pickle
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import chdir
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim import InputError, NetsimWarning, RunError
from netsim.campaign import segment, store
from netsim.engine import logs
from tests.support import EVERYTHING_TIMED, GREEDY, assert_same_tables, write

PLUGIN = """
    import netsim
    import knob

    class Mine(netsim.Scheduler):
        def __init__(self, share: float = 1.0):
            self.share = share

        def schedule(self, slot):
            slot.log(share=self.share)
            user = slot.best_user(slot.weight * slot.snr ** ({power} * knob.POWER))
            return netsim.Allocation(user, slot.full_power(user).power_w * self.share)
"""
USES = """
    import os, sys, importlib, functools
    from pathlib import Path
    import numpy as np
    import netsim
    {top}

    class Mine(netsim.Scheduler):
        def __init__(self, file: {option} = None):
            self.power = float({power})

        def schedule(self, slot):
            return slot.full_power(slot.best_user(slot.weight * slot.snr**self.power))
"""


@pytest.fixture
def simulated(monkeypatch):
    """The label and drop of each run that is simulated."""
    runs, begin = [], segment._SegmentRunner._begin

    def counting(self, drop):
        if (drop, 0) >= (self.segment.drop, self.segment.slot):
            runs.append((self.scheduler.label, drop))
        return begin(self, drop)

    monkeypatch.setattr(segment._SegmentRunner, "_begin", counting)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield runs
    sys.modules.pop("far", None)


def contents(folder):
    return {
        p: (p.read_bytes(), p.stat().st_mtime_ns) for p in Path(folder).rglob("*") if p.is_file()
    }


def several(values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=2, unique=True)


PARTS = {
    "schedulers": several(["sefp", "round_robin"]).flatmap(lambda s: st.permutations([*s, "mine"])),
    "drops": st.sampled_from([1, 2, 7]),
    "slots": st.sampled_from([6, 9]),
    "shares": several([1.0, 0.5, 0.1]),
    "links": several(["shannon", "mcs"]),
    "iterations": st.sampled_from([2, 50]),
    "power": st.sampled_from([1, 2]),
    "knob": st.sampled_from([0.1, 0.3]),
    "x_m": st.sampled_from([60, 90]),
}


def runs_of(study):
    """Each distinct run, as all that it depends on by the design's definition."""
    own = {
        "sefp": [study["iterations"]],
        "round_robin": [None],
        "mine": [(share, study["power"], study["knob"]) for share in study["shares"]],
    }
    return {
        (label, drop, link, detail, study["slots"], study["x_m"])
        for label, drop, link in product(study["schedulers"], range(study["drops"]), study["links"])
        for detail in own[label]
    }


@pytest.mark.parametrize("edited", PARTS)
@settings(max_examples=2)
@given(st.fixed_dictionaries(PARTS), st.data())
def test_after_any_edits_reuse_gives_fresh_tables_and_simulates_only_what_changed(
    simulated, quiet, edited, study, data
):
    def run(out, **more):
        write("mine.py", PLUGIN.format(power=study["power"]))
        write("knob.py", f"POWER = {study['knob']}")
        write("users.csv", f"x,y\n{study['x_m']},50\n200,-100\n700,100\n800,-200\n")
        scenario = {name: study[name] for name in ("schedulers", "drops", "slots")} | {
            "users.file": "users.csv",
            "scheduler": {
                "mine": {"use": "mine.py:Mine"},
                "sefp": {"max_iterations": study["iterations"]},
            },
            "sweep": {"scheduler.mine.share": study["shares"], "radio.link": study["links"]},
        }
        simulated.clear()
        return netsim.run(scenario, out, jobs=1, **more)

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        done, earlier = set(), []
        for step in range(3):
            run(f"step{step}", reuse=earlier)
            assert Counter(simulated) == Counter(one[:2] for one in runs_of(study) - done)
            if step:
                assert_same_tables(run(f"fresh{step}").folder, f"step{step}")
            done, earlier = done | runs_of(study), [*earlier, f"step{step}"]
            for name in data.draw(several(list(PARTS))) if step else [edited]:
                study = study | {name: data.draw(PARTS[name].filter(study[name].__ne__))}


def test_every_table_survives_a_new_sweep_label_and_order(run, simulated, quiet, monkeypatch):
    monkeypatch.setattr(logs, "ROWS", 500)
    base = EVERYTHING_TIMED | {"slots": 70, "drops": 2, "log.problems": True, "log.positions": True}
    run(base | {"schedulers": ["sefp", "round_robin"]}, "old")
    before = contents("old")
    new = base | {
        "schedulers": ["turns", "sefp"],
        "scheduler.turns.use": "round_robin",
        "sweep.layout.antennas": [2, 1],
    }
    simulated.clear()
    with monkeypatch.context() as patch:
        for name in "loads", "load", "Unpickler":
            patch.setattr(pickle, name, None)
        run(new | {"sweep.layout.antennas": [1]}, "same", reuse="old")
    assert simulated == []
    run(new, "new", reuse=["old"])
    assert len(simulated) == 4
    assert_same_tables(run(new).folder, "new")
    assert contents("old") == before
    shutil.rmtree("old")
    run(new | {"slots": 80}, "new", resume=True)
    assert_same_tables(run(new | {"slots": 80}).folder, "new")


def test_a_point_that_adds_columns_to_problems_gives_the_others_theirs(run, quiet):
    swept = {"log.problems": True, "slots": 5, "sweep.mac.grant_delay_slots": [0, 1]}
    run({"log.problems": True, "slots": 5}, "old")
    assert_same_tables(run(swept, reuse="old").folder, run(swept).folder)


def edit_text(name, template="{}"):
    return lambda value: write(name, template.format(value))


def edit_hdf5(value):
    import h5py

    with h5py.File("power.h5", "w") as file:
        file["power"] = value


FAR = edit_text("lib/far.py", "POWER = {}")
DEPENDENCIES = {
    "a file read for each drop": ("", "open('power' + '.txt').read()", edit_text("power.txt")),
    "a file read at import": (
        "POWER = (Path(__file__).parent / f'power{1}.txt').read_text()",
        "POWER",
        edit_text("power1.txt"),
    ),
    "a file read once and kept": (
        "load = functools.cache(lambda: np.loadtxt(f'power{2}.txt'))",
        "load()",
        edit_text("power2.txt"),
    ),
    "a file that a C library reads": (
        "import h5py",
        "h5py.File('power.h5')['power'][()]",
        edit_hdf5,
    ),
    "a file that was not there": (
        "FILE = Path('data') / 'best.txt'; POWER = FILE.read_text() if FILE.exists() else 1",
        "POWER",
        lambda value: write("data/best.txt" if value != 1 else "data/other", str(value)),
    ),
    "the files in a folder": (
        "",
        "min(map(float, os.listdir('powers')))",
        lambda value: write(f"powers/{value}", ""),
    ),
    "a module from elsewhere": (
        "sys.path.append(os.path.abspath('lib')); import far",
        "far.POWER",
        FAR,
    ),
    "a module with a computed name": (
        "sys.path.append(os.path.abspath('lib'))",
        "importlib.import_module('FAR'.lower()).POWER",
        FAR,
    ),
    "a module with a written name": (
        "",
        "importlib.import_module('near').POWER",
        edit_text("near.py", "POWER = {}"),
    ),
    "another plugin": (
        "",
        "netsim.make_scheduler('inner.py:Greedy').power",
        edit_text("inner.py", GREEDY + "        power = {}"),
    ),
}


@pytest.mark.parametrize("kind", [*DEPENDENCIES, "an environment variable", "an option's file"])
def test_a_change_in_whatever_a_plugin_uses_is_noticed(run, simulated, monkeypatch, kind):
    top, power, edit = (
        DEPENDENCIES
        | {
            "an environment variable": (
                "",
                "os.environ['MY_POWER']",
                lambda value: monkeypatch.setenv("MY_POWER", str(value)),
            ),
            "an option's file": ("", "file.read_text()", edit_text("option.txt")),
        }
    )[kind]
    write("p.py", USES.format(top=top, power=power, option="Path"))
    study = {"schedulers": ["round_robin", "mine"], "scheduler.mine.use": "p.py:Mine", "slots": 20}
    study |= {"scheduler.mine.file": "option.txt"} if "option" in kind else {}
    edit(1.0)
    run(study, "first")
    simulated.clear()
    run(study, "same", reuse="first")
    assert simulated == []
    edit(0.1)
    edited = run(study, reuse=["first", "same"])
    assert simulated == [("mine", 0)]
    write("q.py", USES.format(top="", power=0.1, option="Path"))
    assert_same_tables(edited.folder, run(study | {"scheduler.mine.use": "q.py:Mine"}).folder)
    refused = pytest.raises(InputError, match=r"cannot be resumed: .* has changed.*`reuse`")
    with pytest.warns(NetsimWarning, match="environment") if "environment" in kind else refused:
        run(study, "first", resume=True)


def test_a_plugins_own_output_is_no_input(run, simulated):
    write("p.py", USES.format(top="", power="open('calls.txt', 'a').write('.')", option="str"))
    run({"schedulers": ["p.py:Mine"]}, "first")
    run({"schedulers": ["p.py:Mine"]}, reuse="first")
    assert len(simulated) == 1


def test_a_copy_of_a_study_is_not_served_by_the_originals_data(simulated):
    for name, power in ("one", 1), ("two", 0.1):
        top = "POWER = (Path(__file__).parent / 'power').read_text()"
        write(f"{name}/p.py", USES.format(top=top, power="POWER", option="str"))
        write(f"{name}/power", str(power))
        write(f"{name}/s.toml", 'schedulers = ["p.py:Mine"]\nslots = 5')
    netsim.run("two/s.toml", "second", reuse=netsim.run("one/s.toml", "first"))
    assert len(simulated) == 2


def test_a_changed_model_or_array_is_noticed(run, simulated):
    rule = """
        import netsim

        class Rule(netsim.WeightRule):
            def weights(self, slot):
                return slot.snr**{}
    """
    layout = {"kind": "gains", "axes": ["cell", "user"], "unit": "linear_gain"}
    folders = []
    for power, gain, count in (1, 1e-9, 1), (1, 1e-9, 1), (2, 1e-9, 2), (2, 2e-9, 3):
        write("rule.py", rule.format(power))
        study = {"weights.kind": "rule.py:Rule", "layout": layout | {"file": np.full((1, 2), gain)}}
        folders.append(run(study, reuse=folders))
        assert len(simulated) == count


class Box:
    def __init__(self, value):
        self.value = value


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (Box(1), Box(2)),
        (np.log1p, np.sqrt),
        (partial(max, 1), partial(max, 2)),
        ({"a", "b"}, {"a", "c"}),
        ([[1], [2, 3]], [[1, 2], [3]]),
        (np.zeros((2, 3)), np.zeros((3, 2))),
        (np.random.default_rng(1), np.random.default_rng(2)),
        (Path("a"), Path("b")),
        (Box(1).__init__, Box(2).__init__),
    ],
)
def test_any_object_that_a_scripts_class_uses_counts(run, simulated, first, second):
    def using(thing):
        class Mine(netsim.Scheduler):
            def schedule(self, slot):
                return slot.full_power(slot.best_user(slot.snr * (thing is not None)))

        return {"schedulers": [Mine], "slots": 2}

    run(using(first), "first")
    run(using(first), reuse="first")
    assert len(simulated) == 1
    run(using(second), reuse="first")
    assert len(simulated) == 2


def test_a_class_that_cannot_be_described_is_never_reused(run, simulated, capsys):
    stream = (n for n in range(9))

    class Mine(netsim.Scheduler):
        def schedule(self, slot):
            return slot.full_power(slot.best_user(slot.snr * bool(stream)))

    run({"schedulers": [Mine]}, reuse=run({"schedulers": [Mine]}))
    assert len(simulated) == 2
    assert "Mine: it uses an object that netsim cannot compare" in capsys.readouterr().err


@pytest.mark.parametrize("harm", ["flip", "remove", "journal"])
@pytest.mark.parametrize("slots", [4, 300])
def test_only_the_drops_of_a_damaged_file_run_again(run, simulated, monkeypatch, harm, slots):
    monkeypatch.setattr(logs, "ROWS", 500)
    study = {"slots": slots, "drops": 40 if slots == 4 else 2}
    shutil.copytree(run(study, "clean").folder, "old")
    lines = Path("old/journal.jsonl").read_text().splitlines()
    entry = json.loads(lines[2])
    path = Path("old", next(name for name in entry["files"] if name.startswith("slots")))
    if harm == "flip":
        content = bytearray(path.read_bytes())
        content[200] ^= 1
        path.write_bytes(content)
    elif harm == "remove":
        path.unlink()
    else:
        Path("old/journal.jsonl").write_text("\n".join([*lines[:2], lines[2][:50], *lines[3:]]))
    simulated.clear()
    assert_same_tables("clean", run(study, reuse="old").folder)
    assert [drop for _, drop in simulated] == list(range(*entry["task"][2:]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "Simulating 2 runs of sefp: seed was 1 and is now 2."),
        ({"slots": 60}, "slots was 50 and is now 60"),
        ({"drops": 3}, "Reused 2 of 3 runs.\nSimulating 1 run of sefp: no earlier run has those"),
        ({"scheduler.sefp.hops": 1}, "its options differ"),
        ({"scheduler.sefp.max_iterations": 50}, "Reused 2 of 2 runs."),
        ({"schedulers": ["fp", "sefp"]}, "2 runs of fp: no earlier run has this scheduler"),
    ],
)
def test_the_account_says_why(run, capsys, change, words):
    run({"drops": 2} | change, reuse=run({"drops": 2}))
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new"), [('"netsim_sha256": "', '"netsim_sha256": "0'), ('"numpy": "', '"numpy": "0')]
)
def test_another_netsim_or_numpy_serves_nothing(run, simulated, capsys, old, new):
    manifest = run({}, "old").folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace(old, new))
    run({}, reuse="old")
    assert len(simulated) == 2
    assert "Passed over all of old" in capsys.readouterr().err


def test_a_reused_run_brings_its_warnings(run):
    study = {"radio.link": "mcs", "users.max_power_dbm": 0, "schedulers": ["proportional_fair"]}
    with pytest.warns(NetsimWarning, match="grants cancelled"):
        run(study, "old")
    with pytest.warns(NetsimWarning, match='"pf" had over 10% of its grants cancelled'):
        new = run(
            study | {"schedulers": ["pf"], "scheduler.pf.use": "proportional_fair"}, reuse="old"
        )
    assert "pf" in new.manifest["warnings"][0]


def test_the_earlier_folder_is_never_the_new_one(run):
    before = contents(run({}, "old").folder)
    with pytest.raises(InputError, match="leaves old as it is"):
        run({}, "old", reuse="old", overwrite=True)
    with pytest.raises(InputError, match="nowhere holds no netsim results"):
        run({}, "new", reuse="nowhere")
    assert (contents("old"), os.listdir()) == (before, ["old"])


def test_shared_runs_equal_those_of_single_points_however_often_the_run_stops(
    run, simulated, monkeypatch
):
    monkeypatch.setattr(logs, "ROWS", 500)
    sweep = {"drops": [1, 2], "scheduler.fp.max_iterations": [1, 2]}
    study = {"schedulers": ["sefp", "fp"], "slots": 100, "sweep": sweep}
    whole = run(study)
    assert Counter(label for label, _ in simulated) == {"sefp": 2, "fp": 4}
    assert whole.manifest["shared_runs"] == {"sefp": [[2, 3], [0, 1]]}
    alone = run(study | {"sweep": {}, "drops": 2, "scheduler.fp.max_iterations": 2})
    assert whole.slots(point=3).drop(columns="point").equals(alone.slots().drop(columns="point"))
    commit, calls = store.Store.commit, iter(range(1, 999))

    def failing(*arguments):
        if next(calls) % 4 == 0:
            raise RunError("stopped")
        commit(*arguments)

    monkeypatch.setattr(store.Store, "commit", failing)
    for _ in range(50):
        try:
            run(study, "out", resume=True)
            break
        except RunError:
            pass
    assert_same_tables(whole.folder, "out")
