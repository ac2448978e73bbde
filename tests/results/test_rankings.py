"""No ranking is false in silence: weighted sums, the aims of sweep points, and vanishing powers."""

import html
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import NetsimWarning, plots
from netsim.cli import main
from netsim.results.verdict import verdict
from tests.support import ROOT, write

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning")

SUM, NO_RANKING = "weighted_sum_rate", "weighted_sum_rate does not rank"
TWO = {"schedulers": ["sefp", "wmmse"], "drops": 2, "slots": 60, "users.per_cell": 5}
COMPARISONS = {
    "mean": lambda results: results.mean(SUM),
    "paired": lambda results: results.paired(SUM),
    "best by drop": lambda results: results.best_count(SUM),
    "best by slot": lambda results: results.best_count(per_slot=True),
    "per_slot": lambda results: results.per_slot(),
    "cdf": lambda results: plots.cdf(results, SUM),
    "sweep": lambda results: plots.sweep(results, SUM),
    "sweep of gains": lambda results: plots.sweep(results, SUM, baseline="sefp"),
}


class ByUser(netsim.WeightRule):
    def weights(self, slot):
        return 1.0 + np.arange(slot.users)


class ByPast(netsim.WeightRule):
    def weights(self, slot):
        return 1 / (1 + slot.average_rate_mbps)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("settings", "differ"),
    [
        ({}, True),
        ({"weights.alpha": 0.2}, True),
        ({"weights.kind": "max_weight", "traffic.kind": "poisson", "traffic.rate_mbps": 9}, True),
        ({"weights.kind": ByPast}, True),
        ({"weights.kind": ByUser}, False),
        ({"weights.kind": "equal"}, False),
        ({"weights.kind": "random"}, False),
        ({"weights.alpha": 0}, False),
        ({"slots": 1}, False),
    ],
)
def test_every_comparison_of_weighted_sums_warns_if_the_logged_weights_differ(
    run, settings, differ
):
    results = run(TWO | settings | {"sweep.users.max_power_dbm": [20, 23]})
    weights = results.slots().groupby(["point", "drop", "slot", "user"])["weight"]
    assert (weights.nunique() > 1).any() == differ
    for name, compare in COMPARISONS.items():
        with warnings.catch_warnings(record=True, action="always") as said:
            compare(results)
        texts = [str(one.message) for one in said if one.category is NetsimWarning]
        assert len(texts) == differ, name
        assert all(re.match(f"{NO_RANKING}.*same problems", text) for text in texts)
    assert (NO_RANKING in verdict(results, SUM)) == differ


def test_other_metrics_and_a_single_scheduler_get_no_warning(run):
    results = run(TWO)
    results.overview()
    results.paired()
    results.best_count("sum_rate_mbps", per_slot=True)
    run().mean(SUM)


def test_a_report_by_weighted_sums_warns_once_and_says_so_on_its_page(run):
    results = run(TWO | {"log.slots": False})
    with pytest.warns(NetsimWarning, match=NO_RANKING) as said:
        page = netsim.report(results, metric=SUM).read_text()
    assert (len(said), page.count(NO_RANKING)) == (1, 1)


def test_in_a_sweep_only_the_points_with_own_weights_are_warned_of(run):
    sweep = {"sweep.weights.alpha": [0, 1], "sweep.users.max_power_dbm": [20, 23]}
    results = run(TWO | sweep)
    plots.cdf(results, SUM, point=1)
    plots.sweep(results, SUM, key="users.max_power_dbm", point=0)
    with pytest.warns(NetsimWarning, match="at points 2, 3"):
        results.mean(SUM)


def test_on_the_same_problems_the_optimum_is_never_beaten_but_with_its_own_weights_it_is(run):
    settings = {"layout.rings": 0, "layout.sectors": 3, "users.per_cell": 3, "log.problems": True}
    exact = {"schedulers": ["optimal", "wmmse"], "scheduler.optimal.tolerance": 1e-4}
    results, wmmse = run(settings | exact), netsim.make_scheduler("wmmse")
    with pytest.warns(NetsimWarning, match=NO_RANKING):
        assert results.best_count(per_slot=True)["best_percent"][0] < 90
    for slot, best in results.problems("optimal"):
        assert slot.weighted_sum_rate(wmmse.schedule(slot)) < slot.weighted_sum_rate(best) * 1.001


LIGHT = {"kind": "poisson", "rate_mbps": 0.05, "packet_bytes": 50}
LATE = {"kind": "poisson", "rate_mbps": 30, "deadline_ms": 3}
FULL = {"kind": "full_buffer"}
PF, WEIGHTED, IN_TIME = "PF utility", "weighted sum rate", "share of packets in time"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("settings", "key", "values", "aims"),
    [
        ({}, "weights.kind", ["equal", "proportional_fair"], [WEIGHTED, PF]),
        ({}, "Weights.Kind", ["RANDOM", ByPast], [WEIGHTED, PF]),
        ({}, "weights.alpha", [0, 1], [WEIGHTED, PF]),
        ({}, "weights", [{"Kind": "random"}, {}], [WEIGHTED, PF]),
        ({}, "weights", [{"alpha": 0}, {"window_slots": 50}], [WEIGHTED, PF]),
        ({}, "traffic", [FULL, [LATE, LIGHT | {"name": "light"}]], [PF, IN_TIME]),
        (
            {"traffic": [LATE | {"name": "video"}, FULL]},
            "traffic.video.deadline_ms",
            [None, 3],
            ["share of packets delivered", IN_TIME],
        ),
    ],
)
def test_each_point_of_a_sweep_has_its_own_aim_in_either_order(
    run, quiet, settings, key, values, aims, order
):
    values, aims = values[::order], aims[::order]
    results = run(TWO | settings | {f"sweep.{key}": values})
    text, means = verdict(results), results.summary.groupby(["point", "scheduler"])
    columns = {PF: "pf_utility", WEIGHTED: SUM, IN_TIME: "in_time_percent"}
    for point, aim in enumerate(aims):
        column = columns.get(aim, "delivered_percent")
        assert f"{means[column].mean()[point].idxmax()} has the highest {aim}" in text
        assert column in results.overview()
    firsts = [text.index(f"highest {aim}") for aim in aims]
    assert firsts == sorted(firsts)


@pytest.mark.parametrize("point", [0, 1])
def test_a_report_shows_the_figures_and_notes_of_its_own_point(run, point):
    sweep = {"sweep.weights.kind": ["equal", "proportional_fair"], "sweep.log.slots": [True, False]}
    results = run(TWO | sweep)
    with pytest.warns(NetsimWarning, match="at points 2, 3"):
        page = html.unescape(netsim.report(results, point=1 + point).read_text())
    assert page.count(NO_RANKING) == 1
    assert ("utility_over_time" in page) == (point == 1)
    assert ("sinr_cdf" in page) == (point == 1)
    assert f"at weights.kind = {['equal', 'proportional_fair'][point]}" in page


def test_a_dry_run_gives_the_lengths_of_all_points(capsys):
    scenario = write("lengths.toml", "sweep.slots = [2000, 500]\nsweep.drops = [1, 3]")
    with pytest.raises(SystemExit):
        main([str(scenario), "--dry-run"])
    assert "1 to 3 drops x 500 to 2,000 slots (0.5 to 2 s each)" in capsys.readouterr().out


def test_the_manuals_filter_keeps_the_sinrs_that_can_carry_a_bit(run):
    results = run({"schedulers": ["sefp", "fp"]}, "out")
    page, names = (ROOT / "docs" / "results.md").read_text("utf-8"), {"pd": pd}
    exec(re.search(r"```python\n(slots, slot_ms.*?)```", page, re.S)[1], names)
    symbols = results.manifest["scenario"]["radio"]["bandwidth_mhz"] * 1000
    is_audible = names["slots"]["sinr_db"] >= 10 * np.log10(2 ** (1 / symbols) - 1)
    assert not is_audible.all()
    pd.testing.assert_frame_equal(names["sent"], names["slots"][is_audible])
