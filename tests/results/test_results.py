import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim import InputError, NetsimWarning
from netsim.engine import logs
from tests.support import EVERYTHING, assert_is_a_drawing, assert_report_has_the_logged_rates

TWO = {"schedulers": ["sefp", "fp"], "drops": 6}


def test_paired_differences_agree_with_scipy(run):
    results = run(TWO)
    sefp, fp = (
        results.summary.pivot(index="scheduler", columns="drop", values="pf_utility")
        .loc[["sefp", "fp"]]
        .to_numpy()
    )
    row = results.paired(baseline="fp").iloc[0]
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(
        tuple(stats.ttest_rel(sefp, fp).confidence_interval())
    )
    assert (row["wins"], row["losses"]) == ((sefp > fp).sum(), (sefp < fp).sum())
    assert results.mean().iloc[0]["ci_low"] == pytest.approx(
        stats.ttest_1samp(sefp, 0).confidence_interval().low
    )


def test_ties_count_for_all_and_less_delay_wins(run):
    results = run(
        {
            "schedulers": ["sefp", "twin", "reuse"],
            "scheduler.twin.use": "sefp",
            "drops": 3,
            "traffic.kind": "poisson",
            "slots": 300,
        }
    )
    for metric in "sum_rate_mbps", "queued_bits":
        assert results.best_count(metric)["best_percent"].tolist() == [100, 100, 0]
        assert results.paired(metric)[["wins", "ties", "losses"]].to_numpy().tolist() == [
            [0, 3, 0],
            [0, 0, 3],
        ]


def test_a_course_over_time_is_what_shorter_runs_give(run, monkeypatch):
    monkeypatch.setattr(logs, "ROWS", 100)
    course = run(TWO | {"slots": 60}).over_time(steps=3)
    for slots in 20, 60:
        for metric in "pf_utility", "geometric_mean_mbps":
            np.testing.assert_allclose(
                course.loc[course["end_slot"] == slots, metric],
                run(TWO | {"slots": slots}).summary[metric],
            )


@pytest.mark.parametrize("settings", [TWO, EVERYTHING])
def test_a_warm_up_leaves_the_whole_run_minus_its_start(run, monkeypatch, settings):
    monkeypatch.setattr(logs, "ROWS", 100)
    whole, start = run(settings | {"slots": 100}), run(settings | {"slots": 45})
    late = netsim.load(whole.folder, warmup_slots=45)
    for table, column in (
        ("users", "throughput_mbps"),
        ("cells", "throughput_mbps"),
        ("cells", "load"),
        ("summary", "weighted_sum_rate"),
    ):
        a, b, c = (getattr(results, table)[column] for results in (whole, start, late))
        np.testing.assert_allclose(55 * c, 100 * a - 45 * b, rtol=1e-6, atol=1e-6)
    np.testing.assert_array_equal(
        late.users["scheduled_slots"],
        whole.users["scheduled_slots"] - start.users["scheduled_slots"],
    )
    assert "bler" not in late.summary


def test_a_thinned_log_cannot_pass_for_a_whole_one(run):
    with pytest.raises(InputError, match="thinned or off"):
        netsim.load(run({"log.every_slots": 2}).folder, warmup_slots=5).overview()


def test_slot_figures_add_up_to_the_summary(run):
    results = run(TWO | {"weights.kind": "random"})
    by_drop = (
        results.per_slot().groupby(["scheduler", "drop"], sort=False)["weighted_sum_rate"].mean()
    )
    np.testing.assert_allclose(by_drop, results.summary["weighted_sum_rate"])
    sinr_db = results.slots("fp").query("served_bits >= 1")["sinr_db"]
    assert results.histogram("sinr_db").loc[:10, "fp"].sum() == (sinr_db < 10).sum()
    assert (
        results.percentiles([50])["p50"][0]
        == results.users.query("scheduler == 'sefp'")["throughput_mbps"].median()
    )


def test_filters_match_pandas(run):
    results = run(TWO)
    log = pd.read_parquet(results.folder / "slots")
    expected = log.query("scheduler == 'fp' and drop in (1, 4) and 10 <= slot < 20 and cell == 2")[
        ["user"]
    ]
    found = results.slots("fp", drop=[1, 4], slot=range(10, 20), cell=2, columns=["user"])
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True))
    assert sum(map(len, results.batches("slots"))) == len(log)
    with pytest.raises(InputError, match="Did you mean sefp"):
        results.slots("sepf")


def test_swept_keys_are_columns_and_no_point_loses_its_own(run):
    results = run(
        {
            "sweep": {
                "traffic.kind": ["full_buffer", "poisson"],
                "radio.link": ["shannon", "mcs"],
                "slot_ms": [1, 0.5],
            }
        }
    )
    summary = pd.read_parquet(results.folder / "summary")
    assert (
        summary["mean_delay_ms"].notna().tolist() == (summary["traffic.kind"] == "poisson").tolist()
    )
    assert summary["slot_ms"].tolist() == [1, 0.5] * 4
    assert set(pd.read_parquet(results.folder / "slots").dropna()["point"]) == {2, 3, 6, 7}


def test_an_unfinished_run_says_so_and_compares_only_shared_drops(run):
    folder = run(TWO).folder
    entries = [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]
    for name in entries.pop()["files"]:
        (folder / name).unlink()
    (folder / "journal.jsonl").write_text("\n".join(map(json.dumps, entries)))
    manifest = folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"complete": true', '"complete": false'))
    with pytest.warns(NetsimWarning, match="unfinished"):
        results = netsim.load(folder)
    assert len(results.summary) == 11
    assert results.overview()["drops"].tolist() == results.mean()["drops"].tolist() == [5, 5]


def test_a_newer_format_is_refused(run):
    manifest = run().folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(InputError, match="newer netsim"):
        netsim.load(manifest.parent)
    with pytest.raises(InputError, match="holds no netsim results"):
        netsim.load(Path("nowhere"))


def test_whole_tables_can_be_swept(run, quiet):
    sweep = {"users": [{"per_cell": 2}, {"per_cell": 4}], "traffic": [{"kind": "poisson"}]}
    results = run({"sweep": sweep})
    assert results.cells.groupby("users")["user_count"].sum().tolist() == [14, 28]
    netsim.report(results, warmup_slots=5)
    assert_report_has_the_logged_rates(results.folder, from_slot=5)


def test_results_never_hand_out_numbers_that_are_not_their_own(run):
    results = run({}, "out")
    mean, summary = results.mean()["mean"][0], results.summary
    summary["pf_utility"] /= 84
    assert results.mean()["mean"][0] == mean
    run({"seed": 2}, "out", overwrite=True)
    with pytest.raises(InputError, match="Load it again"):
        results.slots()
    with pytest.raises(InputError, match="no point 5"):
        netsim.load("out").slots(point=5)


@pytest.mark.pdf
def test_own_metrics_are_compared_like_built_in_ones(run):
    results = run(TWO | {"sweep.users.max_power_dbm": [10, 20]})
    results.add_metric("mbit_per_j", lambda s: s["sum_rate_mbps"] * s["duration_s"] / s["energy_j"])
    results.add_metric("peak_w", lambda rows: rows["power_w"].max(), table="slots")
    results.add_metric(
        "worst_j", lambda u: u["energy_j"].max(), table="users", lower_is_better=True
    )
    sums = (
        results.slots()
        .groupby(["point", "scheduler", "drop"], sort=False)[["served_bits", "power_w"]]
        .sum()
    )
    by_drop = (sums["served_bits"] / sums["power_w"] / 1e3).to_numpy().reshape(2, 2, 6)
    np.testing.assert_allclose(results.mean("mbit_per_j")["mean"], by_drop.mean(axis=2).ravel())
    np.testing.assert_allclose(
        results.paired("mbit_per_j")["mean"], np.diff(by_drop, axis=1).mean(axis=(1, 2))
    )
    np.testing.assert_allclose(results.mean("peak_w")["mean"], [0.01, 0.01, 0.1, 0.1])
    worst = results.summary["worst_j"].to_numpy().reshape(2, 2, 6)
    assert results.paired("worst_j")["wins"].tolist() == (worst[:, 1] < worst[:, 0]).sum(1).tolist()
    page = netsim.report(results, metric="mbit_per_j").read_text()
    assert "highest mbit per" in page
    assert_is_a_drawing(results.folder / "report/sweep_0_mbit_per_j.png")
    for name, function, message in (
        ("bad", lambda s: [1, 2], "one number for each of the 24 rows"),
        ("bad", lambda s: s["pf_utility"] / 0, "infinite for sefp in drop 0"),
        ("pf_utility", lambda s: s["energy_j"], "already has"),
    ):
        with pytest.raises(InputError, match=message):
            results.add_metric(name, function)


def test_what_a_scheduler_logs_is_a_metric_by_its_name(run):
    class Counting(netsim.Scheduler):
        def schedule(self, slot):
            slot.log(number=slot.index)
            return slot.full_power(slot.best_user(slot.weight))

    folder = run({"schedulers": [Counting, "fp"], "drops": 2}).folder
    np.testing.assert_array_equal(netsim.load(folder).mean("number")["mean"], [24.5, np.nan])
    assert netsim.load(folder, warmup_slots=10).mean("number")["mean"][0] == 29.5
    with pytest.raises(InputError, match="Did you mean number"):
        netsim.load(folder).mean("numbr")
