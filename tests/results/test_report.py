import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import netsim
from netsim import plots
from netsim.installed import built_in
from netsim.results.style import styles

ODD = ["=1+1 <script>alert(1)</script>", "_a $\\frac & 5%$"]


def test_the_report_is_self_contained_and_labels_stay_text(run):
    settings = {
        "schedulers": ODD,
        "scheduler": {label: {"use": "fp"} for label in ODD},
        "drops": 2,
        "traffic.kind": "poisson",
    }
    results = run(settings | {"sweep.channel.fading": ["iid", "none"]})
    page, files = netsim.report(results.folder).read_text(), results.folder / "report"
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert {link[:15] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image/png;"}
    for name in (
        "rate_cdf",
        "sinr_cdf",
        "power_cdf",
        "utility_over_time",
        "sweep_0_pf_utility",
        "map",
        "delay_cdf",
        "load_cdf",
    ):
        assert (files / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (files / f"{name}.png").exists()
    assert pd.read_csv(files / "overview.csv")["scheduler"][0] == f"'{ODD[0]}"
    assert r"\_a \$\textbackslash{}frac \& 5\%\$" in (files / "overview.tex").read_text()
    assert len(plots.rate_cdf(results).get_legend().get_texts()) == 2
    run({}, results.folder, overwrite=True)
    assert not files.exists()


def test_a_run_in_which_nothing_is_sent_has_a_report(run, quiet):
    results = run({"traffic": {"kind": "poisson", "start_s": 5}})
    assert "Delay and loss" in netsim.report(results.folder).read_text()


def test_a_scheduler_keeps_its_colour_in_any_company():
    everyone = styles([*built_in(), "mine", "yours"])
    assert len({style["color"] for style in everyone.values()}) == len(everyone)
    assert styles(["fixed_interference", "mine", "sefp"]).items() <= everyone.items()


def test_plots_show_the_tables_numbers(run):
    results = run(
        {
            "schedulers": ["sefp", "fp"],
            "drops": 3,
            "sweep": {"users.max_power_dbm": [20, 10], "seed": [1, 2]},
        }
    )
    line = plots.sweep(results, "sum_rate_mbps", point=1).lines[0]
    means = (
        results.mean("sum_rate_mbps").query("scheduler == 'sefp' and seed == 2")["mean"].tolist()
    )
    assert line.get_xydata().tolist() == [[10, means[1]], [20, means[0]]]
    x, share = plots.rate_cdf(results).lines[1].get_xydata()[1:].T
    np.testing.assert_allclose(
        x,
        np.sort(results.users.query("scheduler == 'fp' and point == 0")["throughput_mbps"]),
        atol=1e-12,
    )
    assert share[-1] == 1
    plt.close("all")
