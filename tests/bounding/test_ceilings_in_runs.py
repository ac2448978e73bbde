"""`ceiling = true`: once for each drop, on workers, across interruptions, and in the report."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import NetsimWarning, RunError
from netsim.bounding import proof
from netsim.campaign import ceilings, runner, store
from netsim.cli import main
from tests.support import assert_same_tables, fixed_link, write

SMALL = {"users.per_cell": 2, "drops": 2, "slots": 6, "channel.fading": "iid"}
STUDY = SMALL | {"ceiling": True, "schedulers": ["sefp", "round_robin"]}


class Ambitious(netsim.Scheduler):
    def schedule(self, slot):
        return netsim.Allocation([0], slot.max_power_w, mcs=[15])


@pytest.fixture
def proofs(monkeypatch):
    begun, begin = [], proof.Proof._begin
    monkeypatch.setattr(proof.Proof, "_begin", lambda *given: begun.append(1) or begin(*given))
    return begun


def test_a_drop_is_proved_once_for_all_schedulers_and_points_that_share_it(run, proofs):
    sweep = {"ceiling": [False, True], "weights.window_slots": [10, 100]}
    summary = run(STUDY | {"sweep": sweep}, "out").summary
    assert len(proofs) == 2
    assert summary.query("not ceiling")["ceiling_utility"].isna().all()
    for drop, rows in pd.read_parquet("out/summary").query("ceiling").groupby("drop"):
        assert rows["ceiling_utility"].tolist() == [netsim.ceiling(SMALL, drop=drop).utility] * 4
    assert pd.read_parquet("out/ceiling/ceilings")["certified"].all()
    assert "percent_of_ceiling" not in netsim.load("out", warmup_slots=2).summary


def test_ceilings_and_runs_are_reused_with_and_without_each_other(run, proofs, capsys):
    plain = run(SMALL | {"schedulers": ["sefp", "round_robin"]})
    first = run(STUDY, reuse=plain)
    assert "Reused 4 of 4 runs" in capsys.readouterr().err
    more = STUDY | {"drops": 3, "schedulers": ["fp", "sefp"], "weights.window_slots": 7}
    second = run(more, reuse=first)
    assert len(proofs) == 3
    assert_same_tables(run(more).folder, second.folder)
    assert_same_tables(run(STUDY).folder, first.folder)
    assert_same_tables(plain.folder, run(STUDY | {"ceiling": False}, reuse=first).folder)
    run(STUDY | {"slots": 7}, reuse=first)
    assert "Reused 0 of 2 ceilings. For the others, slots was 6" in capsys.readouterr().err


def test_a_proof_goes_on_where_it_was_stopped_and_starts_anew_for_more_slots(
    run, proofs, monkeypatch
):
    whole = run(STUDY).folder
    proofs.clear()
    commit, calls = store.Store.commit, iter(range(1, 9999))

    def failing(*arguments):
        commit(*arguments)
        if next(calls) % 9 == 0:
            raise RunError("stopped")

    with monkeypatch.context() as patch:
        patch.setattr(runner, "SEGMENT_S", 1e-9)
        patch.setattr(ceilings, "_TIMES_THE_START", 0)
        patch.setattr(store.Store, "commit", failing)
        for stops in range(999):
            try:
                run(STUDY, "out", resume=True)
                break
            except RunError:
                assert stops < 900
    assert (stops > 2, len(proofs)) == (True, 2)
    assert_same_tables(whole, "out")
    longer = STUDY | {"slots": 8, "drops": 3}
    assert_same_tables(run(longer, "out", resume=True).folder, run(longer).folder)
    run(SMALL, "out", overwrite=True)
    assert not Path("out/ceiling").exists()


def test_an_uncertified_ceiling_is_flagged(run, monkeypatch):
    monkeypatch.setattr(ceilings, "Proof", lambda: proof.Proof(max_nodes=2))
    with pytest.warns(NetsimWarning, match="2 of 2 ceilings could not be certified"):
        results = run(STUDY)
    assert "2 of 2 ceilings could not be certified" in netsim.report(results).read_text("utf-8")


def test_the_table_the_report_and_the_plots_show_it(capsys):
    write(
        "s.toml", "ceiling = true\nslots = 50\ndrops = 2\nusers.per_cell = 2\nsweep.seed = [1, 2]"
    )
    with pytest.raises(SystemExit, match="0"):
        main(["s.toml", "--out", "out"])
    assert "ceiling (%)" in capsys.readouterr().out
    results = netsim.load("out")
    assert "Share of ceiling (%)" in netsim.report(results).read_text("utf-8")
    by_drop = results.summary.pivot_table("ceiling_utility", "drop", "point")
    with warnings.catch_warnings(action="error"):
        drawn = {
            "sweep": netsim.plots.sweep(results).lines[-1].get_ydata(),
            "over_time": netsim.plots.over_time(results, point=1).lines[-1].get_ydata()[:1],
            "cdf": netsim.plots.cdf(results, "pf_utility").lines[-1].get_xdata()[1:],
        }
    expected = [*by_drop.mean(), by_drop[1].mean(), *sorted(by_drop[0])]
    np.testing.assert_allclose(np.concatenate(list(drawn.values())), expected)


@pytest.mark.slow
def test_workers_and_a_cluster_prove_the_same(run):
    from distributed import LocalCluster

    here = run(STUDY).folder
    assert_same_tables(here, run(STUDY, jobs=2).folder)
    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        assert_same_tables(here, run(STUDY, cluster=cluster.scheduler_address).folder)


def test_a_block_whose_attempts_fell_in_the_warm_up_stays_below_the_ceiling(run):
    link = {"radio.link": "mcs", "mcs.max_retransmissions": 20, "slots": 7, "warmup_slots": 6}
    with pytest.warns(NetsimWarning, match="valid but loose"):
        results = run(fixed_link(1) | link | {"ceiling": True, "schedulers": [Ambitious]})
    # At an SNR of 1, a slot carries at most 10 Mbps, and there are seven.
    assert 10 < results.summary["sum_rate_mbps"][0] < 70
    assert results.summary["ceiling_utility"][0] == pytest.approx(np.log(70))
    assert "valid but loose" in netsim.report(results).read_text("utf-8")


def test_a_model_that_does_not_repeat_is_blamed_for_a_share_above_100(run):
    class Clearing(netsim.PathLoss):
        built = 0

        def __init__(self):
            Clearing.built += 1
            self.loss = 130 - 5 * Clearing.built

        def loss_db(self, links):
            return np.full(links.distance_m.shape, self.loss)

    lone = {"layout.rings": 0, "users.per_cell": 1, "channel.path_loss": Clearing}
    with pytest.warns(NetsimWarning, match="above the ceiling"):
        run(lone | {"ceiling": True})
