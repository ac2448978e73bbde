import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import netsim
from analysis import recipes
from tests.support import ROOT, assert_is_a_drawing

pytestmark = pytest.mark.slow
CALIBRATION = {
    ("UMa", "coupling_gain"): [-150.38, -120.35, -86.0],
    ("UMa", "sir"): [-0.97, 8.55, 25.55],
    ("UMi", "coupling_gain"): [-142.3, -112.23, -74.79],
    ("UMi", "sir"): [-1.69, 7.34, 24.85],
}


@pytest.fixture
def script(monkeypatch):
    """As `python analysis/NAME` runs it, but in this process, which has the imports."""
    monkeypatch.syspath_prepend(ROOT / "analysis")

    def script(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        runpy.run_path(str(ROOT / "analysis" / name), run_name="__main__")

    return script


def test_the_papers_paired_gain_is_reproduced_and_sefp_plus_adds_to_it():
    results = netsim.run(
        ROOT / "scenarios/paper/pf.toml",
        "out",
        {"schedulers": ["sefp", "fp", "sefp_plus"], "log.slots": False},
    )
    gain = results.paired().set_index("scheduler")
    assert -gain.loc["fp", "mean"] == pytest.approx(2.996, abs=0.4)
    assert gain.loc["sefp_plus", "mean"] >= 5.5
    assert gain.loc["fp", "losses"] == gain.loc["sefp_plus", "wins"] == 60


def test_the_papers_tables_agree_with_the_paper_as_far_as_two_drops_can(script):
    script("paper.py", "--out", "out", "--drops", "2")
    for name in "pf", "equal_weights", "random_weights":
        table = pd.read_csv(f"out/table_{name}.csv")
        assert (abs(table["mean"] - table["paper_mean"]) < 3 * table["paper_std"] / 2**0.5).all()
        metric = "pf_utility" if name == "pf" else "weighted_sum_rate"
        logged = pd.read_parquet(f"out/{name}/summary").groupby("scheduler")[metric].mean()
        assert table["mean"][:4].tolist() == pytest.approx(logged[table["scheduler"][:4]].tolist())
    assert (pd.read_csv("out/table_snr_sweep.csv")["best_percent"] == 100).all()
    figures = list(Path("out").glob("figure_*.png"))
    assert len(figures) == 5
    for figure in figures:
        assert_is_a_drawing(figure)


def test_the_recipes_agree_with_the_library(run, script):
    results = run({"schedulers": ["sefp", "fp"], "drops": 3})
    script("recipes.py", results.folder)
    assert recipes.paired_gain(results.folder)["mean"][0] == pytest.approx(
        results.paired(baseline="fp")["mean"][0]
    )
    assert recipes.cell_edge_rate(results.folder)[0, "sefp"] == results.percentiles()["p5"][0]


def test_each_doubling_of_the_antennas_raises_the_rate_and_sefp_stays_ahead(script):
    script("antenna_gain.py", "--out", "out", "--drops", "1", "--slots", "60")
    summary = pd.read_parquet("out/run/summary").set_index(["scheduler", "layout.antennas"])
    assert (summary.loc["sefp", "sum_rate_mbps"].diff()[1:] > 0).all()
    lead = summary.loc["sefp", "pf_utility"] - summary.loc["fp", "pf_utility"]
    assert (lead > 0).all()
    assert pd.read_csv("out/gain.csv")["mean"].tolist() == pytest.approx(lead.tolist())
    assert_is_a_drawing("out/antenna_gain.png")


def test_delay_grows_with_the_load_and_is_least_with_regard_to_backlogs(script):
    script("delay_against_load.py", "--out", "out", "--drops", "1", "--slots", "100")
    table = pd.read_csv("out/delay.csv")
    delay_ms = table.pivot(index="traffic.rate_mbps", columns="scheduler", values="mean")
    assert (delay_ms > 1.5).all(axis=None)  # half a slot's wait, and a slot in the air
    assert (delay_ms.loc[0.25] < delay_ms.loc[1]).all()
    assert (delay_ms.loc[1] < delay_ms.loc[3]).all()
    assert (delay_ms.loc[:1].idxmin(axis=1) == "sefp_backlog").all()
    assert_is_a_drawing("out/delay_against_load.png")


def test_a_light_load_is_carried_whole_and_old_knowledge_costs_rate(script):
    script("living_network.py", "--out", "out", "--drops", "1", "--slots", "100")
    load, age = (pd.read_csv(f"out/{name}_overview.csv") for name in ("load", "staleness"))
    # 84 users offer 0.5 Mbps each: 350 packets, with a deviation of 5%.
    assert load["sum_rate_mbps"][:2].tolist() == pytest.approx([42, 42], rel=0.2)
    rate_mbps = age.pivot(index="point", columns="scheduler", values="sum_rate_mbps")
    assert (rate_mbps.iloc[-1] < rate_mbps.iloc[0]).all()
    assert_is_a_drawing("out/living_network.png")


def test_in_the_backhaul_study_delay_costs_central_schedulers_alone(script):
    script("backhaul.py", "--out", "out", "--drops", "1", "--slots", "45")
    utility = pd.read_csv("out/utility.csv").query("channel == '30 km/h'")
    values = utility.groupby("scheduler")["mean"].nunique()
    assert (values["proportional_fair"], values["sefp"]) == (1, 5)


def test_counting_the_estimation_error_pays_and_pilots_cost(script):
    script("estimation_error.py", "--out", "out", "--drops", "1", "--slots", "15")
    sefp, trusting, *_, perfect, _ = pd.read_csv("out/utility.csv")["mean"]
    assert trusting < sefp < perfect


def test_in_the_books_example_mmse_beats_mrc(script):
    script(
        "massive_mimo_book.py", "--out", "out", "--drops", "1", "--slots", "2", "--antennas", "12"
    )
    mmse, mrc = pd.read_csv("out/cell_efficiency.csv")["netsim"]
    assert mmse > 1.2 * mrc > 0


def test_in_the_lte_check_the_outer_loop_meets_its_target_and_no_user_starves(script, quiet):
    one_site = "--set", "layout.rings=0", "--set", "layout.wrap_around=false"
    script(
        "winner_plus.py",
        "--out",
        "out",
        "--cases",
        "UMa",
        "--targets",
        "0.3",
        "--slots",
        "100",
        *one_site,
    )
    row = pd.read_csv("out/efficiency.csv").iloc[0]
    assert row["bler_percent"] == pytest.approx(30, abs=4)
    assert row["edge_bps_khz"] > 10


def test_uma_and_umi_meet_the_calibration_of_3gpp(script):
    script("calibration.py", "--out", "out", "--drops", "40")
    found = pd.read_csv("out/percentiles.csv").groupby(["scenario", "metric"])["netsim_db"]
    # The 5th, 50th and 95th percentiles: the mean of 21 companies, from 3GPP R1-165974.
    for case, published in CALIBRATION.items():
        within_db = 0.5 if case[1] == "sir" else 1
        assert found.get_group(case).tolist() == pytest.approx(published, abs=within_db)


def test_timing_adds_the_wait_for_a_request_and_a_grant_at_a_light_load(script):
    script("delay_with_timing.py", "--out", "out", "--drops", "1", "--slots", "300")
    instant, timed = (pd.read_csv(f"out/{name}.csv")[:3] for name in ("instant", "timed"))
    # 5 ms for a chance to ask, 2.5 ms to the next uplink slot and 1 ms of processing, less the
    # 1.25 ms that both wait for an uplink slot.
    added_ms = timed["mean_delay_ms"] - instant["mean_delay_ms"]
    assert added_ms.tolist() == pytest.approx([7.25] * 3, abs=1)


def test_in_the_study_of_the_ceiling_every_scheduler_stays_below_it(script):
    sizes = "--drops 1 --snr-drops 1 --slots 20 --trials 1"
    script("ceiling.py", "--out", "out", *sizes.split())
    shares = pd.concat([pd.read_csv(f"out/{name}.csv") for name in ("paper", "by_snr")])
    assert len(shares) == 11 + 10 * 5 and shares["mean"].between(0, 100).all()
    assert_is_a_drawing("out/ceiling.png")
