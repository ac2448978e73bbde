import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import netsim
from analysis import recipes
from tests.support import ROOT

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


def test_one_command_makes_the_papers_tables_and_figures(script):
    script("paper.py", "--out", "out", "--drops", "2")
    assert pd.read_csv("out/table_equal_weights.csv")["paper_best_percent"][0] == 95.96
    assert (
        len(list(Path("out").glob("figure_*.pdf"))),
        len(list(Path("out").glob("table_*.tex"))),
    ) == (5, 4)


def test_the_recipes_agree_with_the_library(run, script):
    results = run({"schedulers": ["sefp", "fp"], "drops": 3})
    script("recipes.py", results.folder)
    assert recipes.paired_gain(results.folder)["mean"][0] == pytest.approx(
        results.paired(baseline="fp")["mean"][0]
    )
    assert recipes.cell_edge_rate(results.folder)[0, "sefp"] == results.percentiles()["p5"][0]


@pytest.mark.parametrize("name", ["antenna_gain", "delay_against_load", "living_network"])
def test_a_study_makes_its_figure(name, script):
    script(f"{name}.py", "--out", "out", "--drops", "1", "--slots", "100")
    assert Path(f"out/{name}.png").exists()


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
