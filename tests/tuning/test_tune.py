import math
import sys
import tomllib
from collections import defaultdict

import numpy as np
import pytest

import netsim
from netsim import InputError, NetsimWarning
from netsim.cli import main
from netsim.tuning.search import Search
from netsim.tuning.space import Choices, Range, search_space
from tests.support import HEX7, fixed_link, write

SMALL = {"slots": 3, "drops": 2, "users.per_cell": 2}


def peaked(seen):
    """A scheduler whose power, and so its rate on a lone link, peaks at x = 0.3 and kind = "b"."""

    class Peaked(netsim.Scheduler):
        def __init__(self, x: float = 0.9, kind: str = "a"):
            self.x, self.kind = x, kind

        def schedule(self, slot):
            if self.x > 0.95:
                raise ValueError("too large")
            seen[self.x, self.kind].add(slot.gain.tobytes())
            slot.log(miss_delay=abs(self.x - 0.6))
            user = slot.best_user(slot.snr)
            share = math.exp(-9 * (self.x - 0.3) ** 2) * (1 if self.kind == "b" else 0.5)
            return netsim.Allocation(user, slot.full_power(user).power_w * share)

    return Peaked


def test_the_best_is_the_peak_and_its_lead_is_that_of_the_closed_form():
    vary = {"x": (0, 1), "kind": ["a", "b", "c"]}
    with pytest.warns(NetsimWarning, match=r"(?s)did not count.*too large"):
        found = netsim.tune(
            fixed_link(100) | {"slots": 1},
            peaked(defaultdict(set)),
            vary | {"x": (0, 1.3)},
            "sum_rate_mbps",
            30,
        )
    assert found.best == {"x": pytest.approx(0.3, abs=0.03), "kind": "b"}
    assert list(found.trials) == ["x", "kind", "sum_rate_mbps"]
    assert len(found.trials.drop_duplicates(["x", "kind"])) == len(found.trials) == 30
    snr = 100 * np.array([math.exp(-9 * (found.best["x"] - 0.3) ** 2), math.exp(-9 * 0.6**2) / 2])
    assert found.comparison["mean"] == pytest.approx(10 * -np.diff(np.log2(1 + snr))[0])
    assert tomllib.loads(str(found)) == {"scheduler": {"Peaked": found.best}}
    assert "no 95% interval" in str(found)


@pytest.mark.parametrize("from_a_matrix", [False, True])
def test_trials_share_drops_that_neither_the_scenario_nor_the_check_has(run, from_a_matrix):
    scenario, seen, own = dict(SMALL), defaultdict(set), defaultdict(set)
    if from_a_matrix:
        gain = np.random.default_rng(0).exponential(1e-11, (30, 2, 4))
        layout = {"kind": "gains", "axes": ["drop", "cell", "user"], "unit": "linear_gain"}
        scenario = {"slots": 3, "drops": 2, "layout": layout | {"file": gain}}
    found = netsim.tune(scenario, peaked(seen), {"x": (0.0, 0.8)}, trials=5)
    run(scenario | {"schedulers": [peaked(own)]})
    best, defaults = seen.pop((found.best["x"], "a")), seen.pop((0.9, "a"))
    searched, *others = seen.values()
    assert (len(searched), others) == (4, [searched] * 3)
    assert best == defaults > searched and len(best) == 14
    assert not best & own[0.9, "a"]
    if from_a_matrix:
        with pytest.raises(InputError, match="Lower drops"):
            netsim.tune(scenario | {"drops": 29}, "fp", {"hops": [1]})


def test_less_is_better_for_a_logged_delay_and_few_choices_are_each_tried_once():
    found = netsim.tune(SMALL, peaked(defaultdict(set)), {"x": [0.1, 0.5, 0.9]}, "miss_delay")
    assert found.best == {"x": 0.5}
    assert found.trials["miss_delay"].tolist() == pytest.approx([0.3, 0.5, 0.1])


def test_no_setting_wins_by_serving_only_the_easy_packets():
    class Choosy(netsim.Scheduler):
        def __init__(self, share=1.0):
            self.share = share

        def schedule(self, slot):
            is_good = slot.snr >= np.quantile(slot.snr, 1 - self.share)
            user = slot.best_user(slot.weight * is_good)
            return slot.full_power(np.where(is_good[user], user, -1))

    scenario = {"slots": 150, "layout.rings": 0, "traffic": {"kind": "poisson", "rate_mbps": 0.4}}
    with pytest.warns(NetsimWarning, match="fewer packets are delivered"):
        found = netsim.tune(scenario, Choosy, {"share": [1.0, 0.2]}, "mean_delay_ms")
    assert found.best == {"share": 1.0}


def test_the_climb_follows_a_narrow_ridge():
    def merits(settings):
        return [-100 * (s["x"] - s["y"]) ** 2 - (s["x"] + s["y"] - 1.4) ** 2 for s in settings]

    ends = []
    for seed in range(10):
        search = Search(dict.fromkeys("xy", Range(0, 1, False)), 60, merits)
        search.run({"x": 0.1, "y": 0.1}, seed)
        ends.append(list(search.ranked()[0].values()))
    assert np.median(np.abs(np.array(ends) - 0.7)) < 0.02


def test_the_kind_of_a_range_follows_the_signature():
    class Mine:
        def __init__(self, a: int = 1, b: float = 1, c=1, d=1.0, e=1): ...

    vary = dict.fromkeys("abcd", (1, 9)) | {"E": np.arange(2)}
    assert search_space(Mine, {}, vary) == {
        **{name: Range(1, 9, name in "ac") for name in "abcd"},
        "e": Choices([0, 1]),
    }
    assert Range(1e-8, 1e-2, False).at(0.5) == 1e-5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--vary alpa=0:1", "Did you mean alpha"),
        ("--vary alpha=0:2", "alpha must be at most 1"),
        ("--vary alpha=1:0", "neither a range"),
        ("--vary alpha", "write it as OPTION=LOW:HIGH"),
        ("--vary alpha=0:1 --metric pf_utilty", "Did you mean pf_utility"),
        ("--vary alpha=0:1 --set sweep.seed=[1,2]", "Choose it with --set seed=1"),
    ],
)
def test_bad_input_is_named(capsys, words, message):
    with pytest.raises(SystemExit, match="2"):
        main(["tune", str(write("s.toml", "slots = 2")), "proportional_fair", *words.split()])
    assert message in capsys.readouterr().err


def test_without_optuna_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(InputError, match=r"netsim-uplink\[tuning\]"):
        netsim.tune({}, "fp", {"hops": [1]})


@pytest.mark.slow
def test_the_tuned_baseline_is_as_good_as_the_best_of_a_grid(run, capsys):
    """-36 dBm and 0.4 were the best of 96 pairs."""
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "tune",
                str(HEX7),
                "proportional_fair",
                "--vary",
                "p0_dbm=-100:-30",
                "--vary",
                "alpha=0:1",
            ]
        )
    tuned = tomllib.loads(capsys.readouterr().out)["scheduler"]["proportional_fair"]
    tables = {"grid": {"p0_dbm": -36, "alpha": 0.4}, "tuned": tuned}
    tables = {label: {"use": "proportional_fair"} | options for label, options in tables.items()}
    results = run({"schedulers": list(tables), "scheduler": tables, "slots": 500, "drops": 30})
    assert results.paired()["ci_high"][0] > 0
