import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from scipy.spatial.distance import pdist

import netsim
from netsim import plots
from netsim.plots.style import column_figure, styles
from netsim.reporting.exports import cells
from netsim.reporting.latex import escaped
from netsim.results.labels import Names, formatted
from netsim.results.verdict import verdict
from netsim.tools.installed import built_in
from tests.support import assert_is_a_drawing

ODD = ["=1+1 <script>alert(1)</script>", "_a $\\frac & 5%$"]


@pytest.mark.pdf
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
        assert_is_a_drawing(files / f"{name}.png")
    assert pd.read_csv(files / "overview.csv")["scheduler"][0] == f"'{ODD[0]}"
    assert r"\_a \$\textbackslash{}frac \& 5\%\$" in (files / "overview.tex").read_text()
    assert len(plots.rate_cdf(results).get_legend().get_texts()) == 2
    run({}, results.folder, overwrite=True)
    assert not files.exists()


def test_a_run_in_which_nothing_is_sent_has_a_report(run, quiet):
    results = run({"traffic": {"kind": "poisson", "start_s": 5}})
    assert "Delay and loss" in netsim.report(results.folder).read_text()


def colour_distances(colours):
    """Between all pairs, in CIELAB."""
    srgb = np.array([to_rgb(colour) for colour in colours])
    linear = np.where(srgb > 0.04045, ((srgb + 0.055) / 1.055) ** 2.4, srgb / 12.92)
    to_xyz = np.array(
        [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    )
    xyz = linear @ to_xyz.T / to_xyz.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return pdist(np.c_[116 * y, 500 * (x - y), 200 * (y - z)])


def test_a_scheduler_keeps_its_colour_in_any_company():
    everyone = styles([*built_in(), "mine", "yours"])
    assert len({style["color"] for style in everyone.values()}) == len(everyone)
    assert min(colour_distances([everyone[name]["color"] for name in built_in()])) > 30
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
    for table, column in ("summary", "pf_utility"), ("cells", "load"):
        x = plots.cdf(results, column, table=table).lines[1].get_xdata()[1:]
        rows = getattr(results, table).query("scheduler == 'fp' and point == 0")
        assert x.tolist() == sorted(rows[column])
    plt.close("all")


def opening(results, **options):
    page = netsim.report(results, **options).read_text()
    return re.search(r'class="verdict">(.*?)</p>.*?report/(\w+)\.pdf', page, re.S).groups()


@pytest.mark.parametrize(
    ("settings", "column", "words", "figure"),
    [
        ({"slots": 300}, "pf_utility", "sefp has the highest PF utility.*excludes 0", "rate_cdf"),
        (
            {"weights.kind": "random", "drops": 10},
            "weighted_sum_rate",
            "highest weighted sum",
            "weighted_sum_rate_cdf",
        ),
        (
            {"traffic": {"kind": "poisson", "rate_mbps": 0.02}, "drops": 1, "slots": 500},
            "mean_delay_ms",
            "lowest mean delay.*no 95%",
            "delay_ccdf",
        ),
        ({"radio.link": "mcs"}, "bler", "^With block errors", "bler_cdf"),
        (
            {"mobility": {"kind": "random_direction", "speed_kmh": 300}, "slot_ms": 40},
            "handovers",
            r"^With [\d.]+ handovers",
            "handover_cdf",
        ),
    ],
)
def test_a_report_leads_with_what_its_scenario_is_about(run, settings, column, words, figure):
    results = run({"schedulers": ["reuse", "sefp"], "drops": 3, "log.slots": False} | settings)
    sentence, main_figure = opening(results)
    assert (list(results.overview())[3], main_figure) == (column, figure)
    assert re.search(words, sentence)


def test_the_verdict_gives_the_paired_interval_and_owns_up_to_chance_and_ties(run):
    results = run({"schedulers": ["sefp", "twin"], "scheduler.twin.use": "sefp", "drops": 2})
    assert verdict(results, "pf_utility").startswith("sefp and twin tie")
    for gaps, words in (
        ([1, 3], "-10.7 to 14.7 over 2 drops, includes 0"),
        ([1, 1.1], "0.415 to 1.69 over 2 drops, excludes 0"),
    ):
        results.add_metric("cost", lambda s, gaps=gaps: [*gaps, 0, 0], lower_is_better=True)
        assert re.match(f"twin has the lowest cost.*{words}", verdict(results, "cost"))


def test_new_figures_fit_a_column_and_given_axes_keep_the_users_style(run):
    long = {"channel.fading": ["none", "static", "iid", "doppler"], "users.max_power_dbm": [10, 20]}
    results = run({"schedulers": ["sefp", "fp"], "drops": 2, "sweep": long, "slots": 20})
    results.set_names({"sefp": r"SEFP, $\alpha=1$"}, maths=True)
    ax = plots.sweep(results, key="users.max_power_dbm")
    assert 3.45 < ax.figure.get_figwidth() <= 252 / 72.27
    assert ax.get_xlabel() == "Maximum transmit power (dBm)"
    assert ax.get_legend().get_texts()[0].get_text() == r"SEFP, $\alpha=1$"
    own = {"lines.linewidth": 4, "legend.fontsize": 21, "axes.prop_cycle": plt.cycler(color="rg")}
    for plot in plots.rate_cdf, plots.sinr_cdf, plots.over_time, plots.sweep:
        with plt.rc_context(own):
            ax = plot(results, ax=plt.subplots()[1])
        line, size = ax.lines[0], ax.get_legend().get_texts()[0].get_size()
        assert (line.get_linewidth(), line.get_color(), size) == (4, "r", 21)
        assert ax.spines["top"].get_visible()
    with pytest.raises(netsim.InputError, match="not valid mathematics"):
        results.set_names({"fp": r"$\nope$"}, maths=True)
    with pytest.raises(netsim.InputError, match="Did you mean sefp"):
        results.set_names({"sepf": "SEFP"})
    plt.close("all")


def test_ticks_that_would_collide_are_slanted():
    with column_figure() as ax:
        ax.plot([f"a rather long name {n}" for n in range(5)], range(5))
    assert {text.get_rotation() for text in ax.get_xticklabels()} == {35}


def test_a_power_of_ten_on_an_axis_is_set_as_mathematics():
    with column_figure() as ax:
        ax.plot([0, 1], [0, 3e7])
    assert r"\times\mathdefault{10^{7}}" in ax.yaxis.get_offset_text().get_text()
    assert "0.4" in [text.get_text() for text in ax.get_xticklabels()]


def test_the_map_joins_each_user_to_its_cell_across_the_wrap(run):
    results = run({"channel.shadowing_db": 20})
    sites_km, users_km = np.array(
        plots.network_map(results).collections[0].get_segments()
    ).swapaxes(0, 1)
    np.testing.assert_allclose(
        sites_km * 1e3, results.cells[["x_m", "y_m"]].to_numpy()[results.users["cell"]]
    )
    assert np.hypot(*(users_km - sites_km).T).max() <= 0.8 * np.sqrt(7 / 3)  # the torus's radius
    plt.close("all")


def test_a_column_of_numbers_has_even_decimals():
    assert formatted([54.2, 2.147, np.nan, -0.001]) == ["54.2000", "2.1470", "-", "-0.0010"]
    assert formatted([248.2, 398.0]) == ["248.2", "398.0"]
    assert formatted([0.0, 12.0]) == ["0", "12"]


def test_latex_spells_out_what_is_not_ascii():
    assert escaped("M\u00fcller \u03b1 5\u00b5s") == r"M\"{u}ller $\alpha$ 5$\mu$s"
    assert "U+8C03" in escaped("\u8c03")


@pytest.mark.pdf
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX with IEEEtran")
def test_figures_and_tables_compile_in_an_ieee_column_without_an_overfull_box(run):
    labels = ["sefp", "M\u00fcller \u03b2 \u8c03\u5ea6 \u0416", "a label that goes on " * 4, *ODD]
    settings = {"schedulers": labels, "scheduler": {label: {"use": "fp"} for label in labels[1:]}}
    traffic = [{"kind": "poisson"}, {"kind": "ftp", "file_bytes": 2000}]
    results = run(settings | {"drops": 2, "traffic": traffic, "sweep.radio.subbands": [1, 2]})
    folder = netsim.report(results, names={"sefp": r"SEFP$_\mathrm{x}$"}, maths=True).with_suffix(
        ""
    )
    parts = [rf"\noindent\includegraphics{{{path.name}}}\par" for path in folder.glob("*.pdf")]
    parts += [rf"\input{{{path.name}}}\par" for path in folder.glob("*.tex")]
    page = r"\documentclass{IEEEtran}\usepackage{booktabs,graphicx}\begin{document}"
    (folder / "page.tex").write_text(page + "\n".join(parts) + r"\end{document}")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "page"], cwd=folder, capture_output=True
    )
    assert (done.returncode, b"Overfull \\hbox" in done.stdout) == (0, False)


@pytest.mark.parametrize("as_lists", [False, True])
def test_swept_tables_are_labelled_by_the_keys_in_which_they_differ(run, as_lists):
    shared = {"kind": "poisson", "packet_bytes": 100, "rate_mbps": 0.1}
    tables = [shared, shared | {"deadline_ms": 5}, shared | {"deadline_ms": 9, "priority": 2}]
    results = run({"sweep.traffic": [[table] for table in tables] if as_lists else tables})
    labels = ["base", "deadline_ms = 5", "deadline_ms = 9, priority = 2"]
    assert [row[1] for row in cells(results.mean(), Names())[1:]] == labels
    ticks = plots.sweep(results).get_xticklabels()
    assert [tick.get_text().replace("\n", " ") for tick in ticks] == labels
    plt.close()
