"""Courses over time, and whether a run has enough slots and drops."""

import html
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netsim
from netsim import InputError, plots
from netsim.results.sufficiency import Change, drops_to_decide, settling, sufficiency
from tests.support import DATA

TWO = {"schedulers": ["sefp", "fp"], "drops": 3, "log.slots": False}
QUEUES = {"schedulers": ["round_robin", "sefp"], "traffic": {"kind": "poisson", "rate_mbps": 0.3}}


def differences(results, metric, first, second):
    """`[point, drop]`, from the summary alone."""
    values = results.summary.set_index(["scheduler", "point", "drop"])[metric]
    return (values[first] - values[second]).unstack().to_numpy()


def test_without_a_slot_log_the_course_is_the_one_that_the_log_gives(run):
    settings = TWO | {"slots": 20, "warmup_slots": 3}
    logged = run(settings | {"log.slots": True}).over_time(steps=17)
    results = run(settings)
    found = results.over_time()
    expected = logged[logged["end_slot"].isin(found["end_slot"])]
    assert found["end_slot"].nunique() == 13
    np.testing.assert_allclose(found[logged.columns[2:]], expected[logged.columns[2:]], 1e-9)


def test_the_history_cannot_pass_for_that_of_a_later_warm_up(run):
    late = netsim.load(run(TWO | {"log.slots": True}).folder, warmup_slots=10)
    with pytest.raises(InputError, match="counts from the scenario's warm-up"):
        late.comparable("history")
    assert "cannot be told, since the history table needs the warm-up" in sufficiency(late)
    assert "release without the history" in sufficiency(netsim.load(DATA / "format_1_timing"))


@pytest.mark.parametrize(("more", "metric"), [({}, "pf_utility"), (QUEUES, "mean_delay_ms")])
def test_the_plot_and_the_report_have_the_paired_figures_of_shorter_runs(run, more, metric):
    settings = TWO | more | {"log.slots": bool(more), "warmup_slots": 10}
    results, (first, second) = run(settings | {"slots": 70}), settings["schedulers"]
    half, whole = differences(run(settings | {"sweep.slots": [38, 70]}), metric, first, second)
    ax = plots.over_time(results, metric, baseline=second)
    assert dict(ax.lines[0].get_xydata())[38] == pytest.approx(half.mean())
    band = ax.collections[0].get_paths()[0].vertices
    expected = stats.ttest_1samp(half, 0).confidence_interval()
    assert np.unique(band[band[:, 0] == 38, 1]) == pytest.approx(list(expected))
    added = (whole - half) * np.sign(whole.mean())
    pattern = r"first 38 slots it changed by (\S+).* interval (\S+) to (\S+)\)"
    shown = map(float, re.search(pattern, sufficiency(results, metric)).groups())
    expected = [added.mean(), *stats.ttest_1samp(added, 0).confidence_interval()]
    assert list(shown) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("low", "high", "state"),
    [
        (-0.9, 0.9, "has settled"),
        (0.2, 0.9, "has settled"),
        (-1.1, 0.5, "may or may not have settled"),
        (0.1, 1.1, "may or may not have settled"),
        (-1, 9, "may or may not have settled"),
        (0.5, 4, "is still moving"),
        (-4, -0.5, "is still moving"),
    ],
)
def test_a_lead_of_ten_has_settled_only_if_it_surely_changed_by_less_than_one(low, high, state):
    assert settling(10, Change(0, (low + high) / 2, low, high)) == state


@given(st.floats(0.02, 1))
def test_that_many_drops_find_a_lead_four_times_in_five(gap):
    drops = drops_to_decide(3 * gap, 3)
    power = stats.nct.sf(stats.t.ppf(0.975, drops - 1), drops - 1, gap * drops**0.5)
    assert 0.79 < power < 0.85


def test_the_report_asks_for_drops_only_while_a_lead_is_within_chance(run):
    results = run(TWO)
    results.add_metric("clear", lambda s: (s["scheduler"] == "fp") * (9 + s["drop"]))
    results.add_metric("unclear", lambda s: (s["scheduler"] == "fp") * (2 * s["drop"] - 1))
    assert "drops in all" not in sufficiency(results, "clear")
    page = html.unescape(netsim.report(results, metric="unclear").read_text())
    # The differences are -1, 1 and 3. Tables of the t-test give 34 for half a deviation.
    assert "About 34 drops in all" in page
    assert "cannot be told, since the history table has no unclear" in page
    assert "utility_over_time" in page


def test_a_lead_that_comes_from_a_stopping_tolerance_is_a_tie(run):
    tables = {"endless": {"use": "sefp", "tolerance": None}}
    results = run(
        {"schedulers": ["sefp", "endless"], "scheduler": tables, "drops": 3, "slots": 300}
    )
    assert 0 < results.paired()[["min", "max"]].abs().max(axis=None) < 1e-5
    assert "tie for the best PF utility" in netsim.report(results).read_text("utf-8")
