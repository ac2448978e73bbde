import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import netsim
from analysis import recipes
from tests.support import ROOT


def script(name, *words):
    subprocess.run(
        [sys.executable, ROOT / "analysis" / name, *words], check=True, capture_output=True
    )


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


def test_one_command_makes_the_papers_tables_and_figures():
    script("paper.py", "--out", "out", "--drops", "2")
    assert pd.read_csv("out/table_equal_weights.csv")["paper_best_percent"][0] == 95.96
    assert (
        len(list(Path("out").glob("figure_*.pdf"))),
        len(list(Path("out").glob("table_*.tex"))),
    ) == (5, 4)


def test_the_traffic_study_makes_its_figure():
    script("living_network.py", "--out", "out", "--drops", "1")
    assert Path("out/living_network.png").exists()


def test_the_recipes_agree_with_the_library(run):
    results = run({"schedulers": ["sefp", "fp"], "drops": 3})
    script("recipes.py", results.folder)
    assert recipes.paired_gain(results.folder)["mean"][0] == pytest.approx(
        results.paired(baseline="fp")["mean"][0]
    )
    assert recipes.cell_edge_rate(results.folder)[0, "sefp"] == results.percentiles()["p5"][0]
