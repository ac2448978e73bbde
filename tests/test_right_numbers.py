"""Results must not depend on what should not matter, and figures must mean what they say."""

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import NetsimWarning
from netsim.engine import logs
from tests.support import ROOT, assert_same_tables, fixed_link, write

LOSS_DB = [
    [90, 115, 120],
    [100, 112, 125],
    [118, 92, 116],
    [111, 101, 119],
    [121, 117, 88],
    [113, 120, 103],
]
UNREACHABLE_DB = [250, 255, 255]
CALLS = []


class Recording(netsim.Scheduler):
    def __init__(self):
        self.calls = CALLS

    def schedule(self, slot):
        self.calls.append(slot.index)
        return slot.full_power(slot.best_user(slot.weight))


def matrix(loss_db):
    np.savetxt("loss.csv", loss_db, delimiter=",")
    return {
        "layout": {"kind": "gains", "file": "loss.csv", "axes": ["user", "cell"], "unit": "db_loss"}
    }


@pytest.mark.parametrize("jobs", [1, None])
def test_a_class_from_a_script_keeps_its_live_state_through_a_long_run(monkeypatch, jobs):
    monkeypatch.setattr(logs, "ROWS", 700)
    monkeypatch.setattr("netsim.campaign.runner._WORTH_WORKERS_S", 0)
    CALLS.clear()
    netsim.run({"slots": 1000, "drops": 3, "schedulers": [Recording]}, jobs=jobs)
    assert list(range(1000)) * 3 == CALLS


def test_a_resumed_class_goes_on_with_the_scripts_own_list(run, monkeypatch):
    CALLS.clear()
    run({"schedulers": [Recording]}, "out")
    monkeypatch.setitem(globals(), "index", 7)  # the name of an attribute that the class reads
    with pytest.warns(NetsimWarning, match="does not hold CALLS"):
        run({"schedulers": [Recording, "fp"], "slots": 80}, "out", resume=True)
    assert list(range(80)) == CALLS


def test_slow_checkpoints_are_taken_less_often_and_the_run_still_extends(run, monkeypatch):
    clean = run({"slots": 1200}).folder
    monkeypatch.setattr(logs, "ROWS", 700)
    monkeypatch.setattr("netsim.campaign.segment._QUICK_CHECKPOINT_S", 0)
    monkeypatch.setattr("netsim.campaign.segment._CHECKPOINT_SHARE", 1e-9)
    folder = run({"slots": 1000}).folder
    assert (folder / "journal.jsonl").read_text().count(".pickle") == 2
    assert_same_tables(clean, run({"slots": 1200}, folder, resume=True).folder)


def test_an_unreachable_user_in_the_first_row_or_the_last_gives_the_same_rates(run):
    settings = {"slots": 5000, "schedulers": ["sefp", "wmmse"]}
    first = run(settings | matrix([UNREACHABLE_DB, *LOSS_DB]))
    last = run(settings | matrix([*LOSS_DB, UNREACHABLE_DB]))
    rates = [r.users["throughput_mbps"].to_numpy().reshape(2, 7) for r in (first, last)]
    np.testing.assert_array_equal(np.roll(rates[0], -1, axis=1), rates[1])
    assert first.summary["sum_rate_mbps"].tolist() == pytest.approx([174, 207], abs=1)


def test_tiny_weights_do_not_stop_sefp_early(run):
    results = run(
        {
            "slots": 1000,
            "drops": 3,
            "schedulers": ["sefp", "converged", "fp"],
            "scheduler.converged": {"use": "sefp", "tolerance": 1e-300},
            "layout.site_distance_m": 200,
            "radio.bandwidth_mhz": 100,
            "weights.alpha": 10,
        }
    )
    assert results.mean()["mean"].tolist() == pytest.approx([263.2, 263.2, 261.3], abs=0.5)


def test_users_from_a_file_are_not_folded_unless_wrap_around_is_asked_for(run):
    write("users.csv", "x_m,y_m\n0,100\n0,400\n0,800\n0,1000\n")
    settings = {
        "slots": 4,
        "schedulers": ["round_robin"],
        "layout.rings": 0,
        "channel": {"shadowing_db": 0, "fading": "none"},
        "users.file": "users.csv",
    }
    with pytest.warns(NetsimWarning, match=r"2 rows outside.*wrap-around is off.*line 4, 5"):
        sinr_db = run(settings).slots()["sinr_db"]
    np.testing.assert_allclose(sinr_db, 122 - 128.1 - 37.6 * np.log10([0.1, 0.4, 0.8, 1]))
    with pytest.warns(NetsimWarning, match="2 rows outside.*moved to an image"):
        assert run(settings | {"layout.wrap_around": True}).slots()["sinr_db"][2] > 60


def test_handover_to_any_cell_doubles_the_cell_edge_rate_with_sectors(run, quiet):
    results = run(
        {
            "slots": 10_000,
            "drops": 2,
            "schedulers": ["proportional_fair"],
            "layout": {"rings": 2, "sectors": 3, "site_distance_m": 500},
            "users": {"per_cell": 5, "min_distance_m": 35},
            "radio": {"carrier_ghz": 3.5, "bandwidth_mhz": 20},
            "channel.path_loss": "uma",
            "mobility": {"kind": "random_direction", "speed_kmh": 30},
            "log.slots": False,
            "sweep.handover.candidates": ["all", "neighbours"],
        }
    )
    # An independent implementation gives 2.1 and 0.89 Mbps; drops differ by about 0.3.
    assert results.mean("p5_rate_mbps")["mean"].tolist() == pytest.approx([2.1, 0.89], abs=0.3)
    assert results.mean()["mean"][0] == pytest.approx(592, abs=10)


def test_unfinished_files_count_with_what_was_sent_of_them(run):
    # 20 Mbps, and files of 1 Mbit that arrive much faster: 2.5 are sent in 125 ms.
    traffic = {"kind": "ftp", "file_bytes": 125_000, "files_per_s": 200}
    results = run(fixed_link(3) | {"traffic": traffic, "slots": 130, "log.packets": True})
    user, done = results.users.iloc[0], results.table("packets")
    assert (len(done), user["queued_packets"] > 10) == (2, True)
    head_mbps = (user["served_bits"] - 2e6) / user["oldest_queued_ms"] / 1e3
    expected = ((1e3 / done["delay_ms"]).sum() + head_mbps) / user["arrived_packets"]
    assert user["file_throughput_mbps"] == pytest.approx(expected)


def test_file_throughput_under_load_does_not_flatter_whoever_finishes_fewest(run):
    summary = run(
        {
            "slots": 10_000,
            "drops": 3,
            "schedulers": ["sefp", "proportional_fair", "round_robin"],
            "channel.fading": "doppler",
            "traffic": {"kind": "ftp", "files_per_s": 0.6},
        }
    ).summary
    files = summary["arrived_packets"].to_numpy().reshape(3, 3)
    mbps = np.average(summary["file_throughput_mbps"].to_numpy().reshape(3, 3), 1, files)
    np.testing.assert_allclose(mbps, [10.3, 6.3, 7.7], atol=0.15)


@pytest.mark.parametrize(
    "silent",
    [
        {"kind": "poisson", "rate_mbps": 1e-9},
        {"kind": "full_buffer", "start_s": 9},
        {"kind": "periodic", "period_ms": 0.1, "start_s": 0.1995},  # too late to be sent
    ],
)
def test_users_with_nothing_to_send_are_left_out_of_the_fairness_figures(run, quiet, silent):
    results = run({"traffic": [{"name": "busy"}, silent], "slots": 200})
    late = netsim.load(results.folder, warmup_slots=20)
    for loaded in results, late:
        mbps = loaded.users.query("traffic_class == 'busy'")["throughput_mbps"]
        expected = {
            "pf_utility": np.log(mbps).sum(),
            "jain_index": mbps.sum() ** 2 / (42 * (mbps**2).sum()),
            "p5_rate_mbps": mbps.quantile(0.05),
            "starved_users": 0,
            "idle_users": 42,
        }
        for row in loaded.summary.iloc[0], loaded.over_time().iloc[-1]:
            assert row[list(expected)].to_dict() == pytest.approx(expected)
        assert loaded.percentiles(5)["p5"][0] == pytest.approx(mbps.quantile(0.05))


def test_a_class_that_stops_before_the_warm_up_ends_is_idle_and_one_never_served_is_starved(run):
    folder = run({"traffic": [{"stop_s": 0.05}, {}], "slots": 200}).folder
    assert netsim.load(folder).summary["idle_users"][0] == 0
    assert netsim.load(folder, warmup_slots=50).summary["idle_users"][0] == 42
    summary = run(
        matrix([UNREACHABLE_DB, *LOSS_DB]) | {"traffic.kind": "poisson", "slots": 200}
    ).summary
    assert summary[["starved_users", "idle_users"]].iloc[0].tolist() == [1, 0]


def test_a_percentile_has_one_meaning_in_a_report_and_a_class_has_that_of_its_packets():
    results = netsim.run(ROOT / "scenarios/traffic.toml", "out", {"slots": 2500}, jobs=1)
    netsim.report(results)
    table = {n: pd.read_csv(f"out/report/{n}.csv") for n in ("overview", "percentiles", "classes")}
    np.testing.assert_allclose(*(table[n]["p5_rate_mbps"] for n in ("overview", "percentiles")))
    keys = ["scheduler", "traffic_class"]
    packets = results.table("packets").merge(results.users[[*keys, "drop", "user"]])
    exact = packets.groupby([*keys, "drop"])["delay_ms"].agg(
        lambda ms: np.nanquantile(ms, 0.95, method="inverted_cdf")
    )
    found = table["classes"].set_index(keys)["p95_delay_ms"].dropna().sort_index()
    np.testing.assert_allclose(found, exact.groupby(keys).mean(), rtol=1 / 64)


def test_histograms_leave_out_transmissions_too_weak_for_a_bit_unless_asked(run):
    results = run({"slots": 300})
    useful = results.slots()["served_bits"] >= 1
    assert not useful.all()
    for column in "sinr_db", "power_w":
        assert results.histogram(column)["sefp"].sum() == useful.sum()
        assert results.histogram(column, include_weak=True)["sefp"].sum() == len(useful)


def test_drops_that_repeat_one_another_are_one_sample(run):
    with pytest.warns(NetsimWarning, match="drops has no effect"):
        results = run(matrix(LOSS_DB) | {"drops": 5, "schedulers": ["fp", "sefp"]})
    row = results.paired().iloc[0]
    assert (row["drops"], row["wins"] + row["losses"], np.isnan(row["ci_low"])) == (1, 1, True)
    assert "count as one" in netsim.report(results).read_text()


def test_transmit_energy_is_power_times_time(run):
    results = run({"radio.subbands": 2, "slot_ms": 0.5, "radio.link": "mcs"})
    for loaded in results, netsim.load(results.folder, warmup_slots=10):
        log = results.slots(slot=range(loaded.warmup_slots, 50))
        expected_j = np.bincount(log["user"], log["power_w"] * 0.5e-3, 84)
        np.testing.assert_allclose(loaded.users["energy_j"], expected_j)
        assert loaded.summary["energy_j"][0] == pytest.approx(expected_j.sum())
