"""Comparisons between sweep points, runs that points share, and decision times."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim import InputError, plots
from netsim.cli.summary import print_summary
from netsim.results import points
from netsim.results.verdict import verdict
from tests.support import DATA

OPTION = "scheduler.sefp.max_iterations"
SWEEP = {"schedulers": ["sefp", "fp"], "drops": 3, "slots": 40, f"sweep.{OPTION}": [1, 20, 2]}


def by_drop(results, metric="pf_utility"):
    return results.summary.set_index(["scheduler", "point", "drop"])[metric].sort_index()


def edit_manifest(results, **parts):
    (results.folder / "manifest.json").write_text(json.dumps(results.manifest | parts))
    return netsim.load(results.folder)


@pytest.mark.parametrize("baseline", [None, "fp"])
def test_paired_points_agree_with_scipy(run, baseline):
    results = run(SWEEP)
    utility, table = by_drop(results), results.paired(baseline=baseline, baseline_point=1)
    assert table["point"].tolist() == [0, 0, 2, 2]
    for row in table[table["scheduler"] == "sefp"].itertuples():
        test = stats.ttest_rel(utility["sefp", row.point], utility[baseline or "sefp", 1])
        assert (row.ci_low, row.ci_high) == pytest.approx(tuple(test.confidence_interval()))
        assert (row.baseline, row.baseline_point) == (baseline or "sefp", 1)
    with pytest.raises(InputError, match="baseline_point must be from 0 to 2"):
        results.paired(baseline_point=3)


def test_a_point_whose_drops_repeat_is_paired_with_every_drop_of_another(run):
    np.save("gains.npy", [[1e-10, 2e-11]])
    layout = {"kind": "gains", "file": "gains.npy", "unit": "linear_gain", "axes": ["cell", "user"]}
    results = run({"layout": layout, "drops": 4, "sweep.channel.fading": ["none", "iid"]})
    assert results.mean()["drops"].tolist() == [1, 4]
    assert [results.paired(baseline_point=n)["drops"].item() for n in (0, 1)] == [4, 4]
    assert results.mean("decision_us")["drops"].tolist() == [4, 4]


@pytest.mark.parametrize(("metric", "sign"), [("pf_utility", 1), ("energy_j", -1)])
def test_the_verdict_names_the_best_setting_at_each_value_of_the_other_keys(run, metric, sign):
    others = {"sweep.users.max_power_dbm": [0, 23], "sweep.scheduler.fp.max_iterations": [1, 2]}
    results = run(SWEEP | others | {"slots": 20, "drops": 2})
    text, rows = verdict(results, metric), results.summary.query("scheduler == 'sefp'")
    for dbm, runs in rows.groupby("users.max_power_dbm"):
        merit = sign * runs.pivot_table(metric, "drop", OPTION)
        second, best = merit.mean().sort_values().index[-2:]
        pattern = (
            rf"_dbm = {dbm}, the best setting of sefp is max_iterations = {best}\. Its .*? next "
            rf"best, max_iterations = {second}; the 95% interval of that difference, (\S+) to (\S+)"
        )
        (shown,) = re.findall(pattern, text)
        expected = stats.ttest_rel(merit[best], merit[second]).confidence_interval()
        assert list(map(float, shown)) == pytest.approx(list(expected), rel=0.01)
    assert text.count("chosen on these same drops") == 1


def test_a_shared_run_is_shown_once_but_stays_in_the_data(run, capsys):
    results = edit_manifest(run(SWEEP), shared_runs={"fp": [[0, 1, 2]], "sefp": [[0, 2]]})
    print_summary(results.folder)
    shown = re.findall(r"^ *(.*?) +(sefp|fp) +-?\d", capsys.readouterr().out, re.MULTILINE)
    assert shown == [("1 or 2", "sefp"), ("any", "fp"), ("20", "sefp")]
    files = netsim.report(results).parent / "report"
    for name in "overview", "pf_utility", "percentiles":
        assert set(re.findall(r"(\w+) & fp &", (files / f"{name}.tex").read_text())) == {"any"}
        assert len(pd.read_csv(files / f"{name}.csv")) == 6
    assert "any" not in (files / "paired_pf_utility.tex").read_text()
    assert len(results.overview()) == 6


def test_a_points_own_weights_and_traffic_come_before_the_first_points():
    first = {"weights": {"kind": "equal"}, "traffic": [{"kind": "poisson", "deadline_ms": 5}]}
    own = {
        "values": {"case": "other", "traffic.1.kind": "full_buffer"},
        "weights": {"kind": "proportional_fair", "alpha": 2},
        "traffic": [{"kind": "ftp", "deadline_ms": None}, {"kind": "full_buffer"}],
    }
    manifest = {"scenario": first, "points": [own]}
    assert points.weights_at(manifest, 0).alpha == 2
    assert points.deadlines_ms(manifest, 0) == [None]
    assert points.has_full_buffers(manifest, 0)


def test_decision_times_are_a_metric_but_in_no_table(run, capsys):
    folder = run({"schedulers": ["sefp", "fp"], "drops": 3}).folder
    entries = list(map(json.loads, (folder / "journal.jsonl").read_text().splitlines()))
    for entry in entries:  # The second value is left over from a shorter drop.
        _, scheduler, drop, _ = entry["task"]
        entry |= {"decision_us": [(10 - 5 * scheduler) * (1 + drop), 999], "reused": scheduler == 1}
    (folder / "journal.jsonl").write_text("".join(f"{json.dumps(e)}\n" for e in entries))
    results = netsim.load(folder)
    assert results.decision_times["decision_us"].tolist() == [10, 20, 30, 5, 10, 15]
    assert results.overview()["decision_us"].tolist() == [20, 10]
    assert results.paired("decision_us")[["mean", "wins"]].to_numpy().tolist() == [[-10, 3]]
    assert results.best_count("decision_us")["best"].tolist() == [0, 3]
    assert plots.cdf(results, "decision_us").lines[1].get_xdata().max() == 15
    page = netsim.report(results, metric="decision_us", names={"decision_us": "Effort"})
    print_summary(folder)
    assert "fp has the lowest effort, 10 \u00b5s" in html.unescape(page.read_text())
    for text in page.read_text(), " ".join(capsys.readouterr().out.split()):
        assert "Reused drops of fp keep" in text
    assert "decision_us" not in results.summary
    results.add_metric("decision_us", lambda summary: summary["drop"])
    assert results.mean("decision_us")["mean"].tolist() == [1, 1]
    assert results.overview()["decision_us"].tolist() == [1, 1]
    with pytest.raises(InputError, match="not a metric of this run"):
        netsim.load(DATA / "format_1").mean("decision_us")
