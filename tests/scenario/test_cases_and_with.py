"""`[cases.NAME]` and `--with`."""

import pytest

import netsim
from netsim import InputError, NetsimWarning
from netsim.cli import main
from netsim.scenario.sweep import load_sweep
from tests.support import GREEDY, write

STUDY = """
    schedulers = ["sefp"]
    slots = 20
    channel.shadowing_db = 4

    [cases.paper]

    [cases.queues]
    channel.fading = "iid"
    "scheduler.sefp.max_iterations" = 2
    traffic = [{ kind = "poisson", rate_mbps = 0.5 }]

    [sweep]
    seed = [1, 2]
"""


def test_a_case_gives_the_numbers_of_a_scenario_with_its_keys(run):
    results = netsim.run(write("s.toml", STUDY), "out", jobs=1)
    assert results.points[["case", "seed"]].values.tolist() == [
        ["paper", 1], ["paper", 2], ["queues", 1], ["queues", 2]
    ]  # fmt: skip
    base = {"slots": 20, "channel.shadowing_db": 4, "seed": 2}
    queues = {"channel.fading": "iid", "scheduler.sefp.max_iterations": 2}
    queues |= {"traffic": {"kind": "poisson", "rate_mbps": 0.5}}
    found = results.summary.query("seed == 2").set_index("case")["sum_rate_mbps"]
    for case, keys in ("paper", {}), ("queues", queues):
        assert found[case] == run(base | keys).summary["sum_rate_mbps"][0]
    page = netsim.report(results).read_text("utf-8")
    assert "mean delay" in page and "PF utility" in page


def test_overrides_hold_in_every_case_and_can_choose_or_change_one(quiet):
    def scenarios(**overrides):
        return [p.scenario for p in load_sweep("s.toml", overrides | {"seed": 1}).points]

    write("s.toml", STUDY)
    assert [s.channel.fading for s in scenarios(**{"channel.fading": "none"})] == ["none"] * 2
    assert [s.traffic[0].rate_mbps for s in scenarios(**{"traffic.0.rate_mbps": 3})] == [3, 3]
    assert [s.has_queues for s in scenarios(case="queues")] == [True]
    assert [s.slots for s in scenarios(**{"cases.paper.slots": 7, "cases.new.slots": 8})] == [
        7,
        20,
        8,
    ]
    assert [s.channel.fading for s in scenarios(cases={})] == ["static"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"cases.paper.channel.fadin": "iid"}, "cases.paper: channel.fadin is not a setting"),
        ({"cases.paper.schedulers": ["fp"]}, "cases.paper cannot set schedulers"),
        ({"cases.paper.seed": 4}, "cases.paper sets what sweep.seed replaces"),
        ({"cases.paper": 3}, "cases.paper must be a table"),
        ({"cases": [1]}, "cases must hold a table for each case"),
        ({"case": "queue"}, "Did you mean queues"),
        ({"cases.queues.scheduler.sepf.hops": 1}, "scheduler.sepf is no scheduler's table"),
    ],
)
def test_a_wrong_case_is_named(quiet, overrides, words):
    with pytest.raises(InputError, match=words):
        netsim.run(write("s.toml", STUDY), "out", overrides)


def test_a_key_without_effect_in_its_own_case_gets_a_warning():
    cases = {
        "a": {"traffic.kind": "poisson", "traffic.rate_mbps": 2},
        "b": {"traffic.rate_mbps": 3},
    }
    with pytest.warns(NetsimWarning, match="rate_mbps"):
        load_sweep({"cases": cases})


def test_with_adds_a_file_from_the_working_folder_and_options_reach_it():
    write("g.py", GREEDY + "        def __init__(self, depth=1): pass\n")
    write("far/s.toml", 'schedulers = ["sefp"]\nslots = 5')
    words = "far/s.toml --out out --with g.py:Greedy --with SEFP --with fp --set"
    with pytest.raises(SystemExit) as stop:
        main([*words.split(), 'sweep.scheduler."g.py:Greedy".depth=[1, 2]'])
    assert stop.value.code == 0
    assert netsim.load("out").schedulers == ["sefp", "g.py:Greedy", "fp"]
    assert len(netsim.run("out/source/scenario.toml", "again").summary) == 6
