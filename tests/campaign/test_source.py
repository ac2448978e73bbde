"""A folder's `source/`, from which a study is repeated or replayed."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim import InputError, NetsimWarning
from netsim.campaign import source
from tests.support import DATA, EVERYTHING_TIMED, GREEDY, assert_same_tables, write

POWER = 0.5
TILT = np.linspace(1, 2, 84)
PLUGIN = """
    from pathlib import Path
    import netsim
    from tools.knob import POWER

    OFFSET = float((Path(__file__).parent / "offset").read_text())

    class Mine(netsim.Scheduler):
        def __init__(self, table: Path, depth: int | None = 3):
            self.power = POWER + OFFSET + float(table.read_text()) + (depth or 0)

        def schedule(self, slot):
            return slot.full_power(slot.best_user(slot.weight * slot.snr**self.power))
"""


def merit(slot):
    return np.log1p(slot.snr) ** POWER * TILT


class Catching(netsim.Scheduler):
    """It favours those whom it has seen served least."""

    def start_drop(self, slot):
        self.bits = np.ones(slot.users)

    def schedule(self, slot):
        return slot.full_power(slot.best_user(slot.weight / self.bits))

    def observe(self, outcome):
        self.bits[outcome.user] += outcome.served_bits


def repeated_elsewhere(folder, *gone):
    shutil.copytree(Path(folder, "source"), "coauthor")
    for path in gone:
        shutil.rmtree(path)
    return netsim.run("coauthor/scenario.toml", "again", jobs=1).folder


def test_a_study_is_repeated_from_its_folder_alone():
    write("study/code/mine.py", PLUGIN)
    write("study/code/tools/knob.py", "POWER = 0.2")
    write("study/code/offset", "0.1")
    write("far/table.txt", "0.3")
    write("far/greedy.py", GREEDY)
    write("study/data/users.csv", "x,y\n60,50\n200,-100\n700,100\n")
    write(
        "study/s.toml",
        """
        slots = 9
        schedulers = ["sefp", "mine", "../far/greedy.py:Greedy"]
        users.file = "data/users.csv"
        scheduler.mine = { use = "code/mine.py:Mine", table = "../far/table.txt" }
        cases = { still = {}, fading = { channel.fading = "iid" } }
        """,
    )
    overrides = {
        "drops": 2,
        "sweep.scheduler.mine.depth": [None, 1],
        "scheduler.sefp.tolerance": None,
    }
    first = netsim.run("study/s.toml", "out", overrides, jobs=1)
    assert_same_tables(first.folder, repeated_elsewhere("out", "study", "far"))
    assert first.replay("mine", drop=1, slot=8, point=3).slot.index == 8


def test_a_scripts_class_and_array_are_written_out(run):
    scale = 3

    class Base(netsim.Scheduler):
        share = 1.0

        @staticmethod
        def scaled(values):
            return values**scale

    class Mine(Base):
        def schedule(self, slot):
            user = slot.best_user(slot.weight * self.scaled(merit(slot)))
            return netsim.Allocation(user, slot.full_power(user).power_w * self.share)

    Base.share = 0.25
    gain = np.random.default_rng(0).exponential(1e-11, (3, 84))
    layout = {"kind": "gains", "axes": ["cell", "user"], "unit": "linear_gain", "file": gain}
    first = run({"schedulers": [Mine], "layout": layout})
    assert_same_tables(first.folder, repeated_elsewhere(first.folder))
    Base.share = 1.0
    assert first.replay("Mine", slot=30).slot.index == 30


def test_what_cannot_be_written_out_stops_the_repeat_but_not_a_replay_here(run):
    rng = np.random.default_rng(0)

    class Mine(netsim.Scheduler):
        def schedule(self, slot):
            return slot.full_power(slot.best_user(slot.snr * bool(rng)))

    results = run({"schedulers": [Mine]})
    with pytest.raises(InputError, match="could not write out rng"):
        repeated_elsewhere(results.folder)
    assert results.replay("Mine", slot=7).slot.index == 7


def test_a_large_input_stays_a_hash_that_is_checked(run, monkeypatch):
    monkeypatch.setattr(source, "LARGEST_INPUT_BYTES", 10)
    write("users.csv", "x,y\n60,50\n200,-100\n")
    results = run({"users.file": "users.csv"}, "out")
    assert not list(Path("out").rglob("*.csv"))
    assert_same_tables("out", netsim.run("out/source/scenario.toml", "same").folder)
    write("users.csv", "x,y\n70,50\n200,-100\n")
    with pytest.warns(NetsimWarning, match="users.csv is not the file"):
        netsim.run("out/source/scenario.toml", "other")
    with pytest.raises(InputError, match=r"content of .*users.csv has changed"):
        results.replay("sefp")


def test_only_netsims_own_files_in_source_are_replaced(run):
    write("p.py", GREEDY)
    mine = write("out/source/p.py", "mine")
    with pytest.raises(InputError, match=r"p\.py is not netsim's"):
        run({"schedulers": ["p.py:Greedy"]}, "out")
    mine = mine.rename("out/source/notes.py")
    run({"schedulers": ["p.py:Greedy"]}, "out")
    write("out/source/netsim_files.json", '{"p.py": "", "scenario.toml": "", "../../p.py": ""}')
    run({}, "out", overwrite=True)
    assert (mine.read_text(), Path("p.py").exists()) == ("mine", True)
    assert not Path("out/source/p.py").exists()


def test_loading_and_reporting_run_no_code(run):
    write("p.py", GREEDY)
    run({"schedulers": ["p.py:Greedy"]}, "out")
    write("out/source/p.py", "open('ran', 'w')")
    netsim.report(netsim.load("out"))
    with pytest.raises(InputError, match=r"p\.py has been edited"):
        netsim.load("out").replay("p.py:Greedy")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("scheduler", "more"),
    [
        ("sefp_backlog", {"users.power_limit": "total", "log.every_slots": 3}),
        ("proportional_fair", {"layout.antennas": 2}),
        ("mine", {"scheduler.mine.use": Catching}),
        ("interference_pricing", {"backhaul.delay_ms": 2}),
    ],
)
def test_a_replay_stands_where_the_run_stood(run, quiet, scheduler, more):
    study = EVERYTHING_TIMED | more | {"schedulers": ["round_robin", scheduler], "drops": 2}
    results = run(study | {"log.problems": True, "sweep.seed": [5, 6]})
    (logged, _), _ = list(results.problems(scheduler, drop=1, point=1))[-2:]
    sim = results.replay(scheduler, drop=1, slot=logged.index, point=1)
    slot = sim.band[0] if "users.power_limit" in more else sim.slot
    assert slot.index == logged.index > 40
    for name in "gain", "weight", "backlog_bits", "serving_cell":
        np.testing.assert_array_equal(getattr(slot, name), getattr(logged, name))


def test_a_replay_has_the_plugin_as_it_was_and_notices_one_that_does_not_repeat(run):
    write("p.py", GREEDY)
    results = run({"schedulers": ["p.py:Greedy"]})
    write(
        "p.py",
        "import numpy as np\n"
        + GREEDY.replace("\n    ", "\n").replace("slot.snr", "np.random.rand(84)"),
    )
    weights = results.slots(slot=20)
    np.testing.assert_array_equal(
        results.replay("p.py:Greedy", slot=20).slot.weight[weights["user"]], weights["weight"]
    )
    with pytest.raises(InputError, match="decides otherwise than the slot log"):
        run({"schedulers": ["p.py:Greedy"]}).replay("p.py:Greedy", slot=20)


def test_a_replay_names_a_wrong_argument_and_another_release(run):
    results = run()
    with pytest.raises(InputError, match="slot must be from 0 to 49"):
        results.replay("sefp", slot=50)
    with pytest.raises(InputError, match="Did you mean sefp"):
        results.replay("sfep")
    old = netsim.load(min(DATA.glob("*/manifest.json")).parent)
    with pytest.raises(InputError, match=r"netsim was version 0\.\d"):
        old.replay(old.schedulers[0])
