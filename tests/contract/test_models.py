import re
import shutil

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import InputError, RunError
from netsim.engine import logs
from netsim.tools import installed
from tests.support import DATA, EVERYTHING, assert_same_tables, write

MOVING = {"mobility": {"kind": "random_direction", "speed_kmh": 300, "update_ms": 10}}
FILES = {"traffic.file_bytes": 20_000, "traffic.files_per_s": 3}
ALL_OWN = EVERYTHING | {
    "weights.kind": "own.py:Fair",
    "channel.path_loss": "own.py:Umi",
    "channel.fading": "own.py:Doppler",
    "mobility.kind": "own.py:Waypoint",
    "traffic": [
        {"kind": "own.py:Poisson", "options": {"per_s": 900}, "deadline_ms": 30},
        {"kind": "own.py:OnOff", "buffer_bytes": 3000},
        {"kind": "poisson", "buffer_bytes": 9000, "rate_mbps": 20},
    ],
}


@pytest.fixture(autouse=True)
def own_models(in_empty_folder):
    shutil.copy(DATA / "own_models.py", "own.py")


@pytest.mark.parametrize(
    ("key", "built_in", "own", "settings"),
    [
        ("weights.kind", "proportional_fair", "Fair", EVERYTHING),
        ("weights.kind", "equal", "Equal", {"traffic": [{"priority": 3}, {"kind": "poisson"}]}),
        (
            "weights.kind",
            "max_weight",
            "MaxWeight",
            {"traffic.kind": "poisson", "radio.subbands": 2},
        ),
        ("channel.path_loss", "log_distance", "LogDistance", MOVING),
        ("channel.path_loss", "umi", "Umi", MOVING),
        ("mobility.kind", "random_direction", "Direction", MOVING | {"layout.wrap_around": False}),
        ("mobility.kind", "random_waypoint", "Waypoint", MOVING | {"mobility.speed_kmh": 2000}),
    ],
)
def test_a_model_that_draws_as_the_built_in_does_gives_its_tables(
    run, quiet, key, built_in, own, settings
):
    settings = settings | {"slots": 200, "schedulers": ["proportional_fair"]}
    theirs, ours = (run(settings | {key: kind}).users for kind in (built_in, f"own.py:{own}"))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("key", "built_in", "own", "metrics"),
    [
        ("weights.kind", {"weights.kind": "random"}, "Random", ["weighted_sum_rate"]),
        ("channel.fading", {"channel.fading": "iid"}, "Iid", ["sum_rate_mbps"]),
        ("channel.fading", {"channel.fading": "static"}, "Static", ["sum_rate_mbps"]),
        ("channel.fading", {"channel.fading": "doppler"}, "Doppler", ["sum_rate_mbps"]),
        ("traffic.kind", {"traffic.kind": "poisson"}, "Poisson", ["arrived_bits", "p50_delay_ms"]),
        (
            "traffic.kind",
            {"traffic.kind": "periodic"},
            "Periodic",
            ["arrived_bits", "p50_delay_ms"],
        ),
        ("traffic.kind", {"traffic.kind": "on_off"}, "OnOff", ["arrived_bits", "p50_delay_ms"]),
        (
            "traffic.kind",
            {"traffic.kind": "ftp", "traffic.file_bytes": 1500},
            "Ftp",
            ["file_throughput_mbps"],
        ),
    ],
)
def test_a_model_with_draws_of_its_own_gives_the_built_ins_statistics(
    run, key, built_in, own, metrics
):
    settings = {"slots": 300, "drops": 12, "users.per_cell": 4, "log.slots": False}
    theirs, ours = (
        run(settings | kind).summary[metrics] for kind in (built_in, {key: f"own.py:{own}"})
    )
    difference = ours - theirs
    assert (difference.mean().abs() <= 3.5 * difference.sem()).all()
    assert (difference.sem() < 0.05 * theirs.mean()).all()


def test_own_models_together_give_the_same_tables_on_two_workers_and_across_a_resume(
    run, quiet, monkeypatch
):
    settings = ALL_OWN | {"slots": 260, "drops": 2, "schedulers": ["sefp", "round_robin"]}
    clean = run(settings)
    users = clean.users
    assert users.eval("arrived_bits == served_bits + dropped_bits + queued_bits").all()
    assert set(clean.table("packets")["fate"]) >= {"delivered", "deadline", "buffer_full"}
    assert_same_tables(clean.folder, run(settings, jobs=2).folder)
    monkeypatch.setattr(logs, "ROWS", 300)
    run(settings | {"slots": 133}, "out")
    assert_same_tables(clean.folder, run(settings, "out", resume=True).folder)
    write("own.py", (DATA / "own_models.py").read_text().replace("7.82", "8"))
    with pytest.raises(InputError, match=r"source of own\.py:Umi"):
        run(settings, "out", resume=True)


def test_an_overloaded_queue_of_an_own_model_stays_in_order(run):
    traffic = {"kind": "own.py:Poisson", "options": {"per_s": 5000}}
    packets = run(
        {"traffic": traffic, "slots": 600, "users.per_cell": 1, "log.packets": True}
    ).table("packets")
    assert packets["delay_ms"].max() > 300
    assert (packets.groupby("user")["arrival_ms"].diff().dropna() >= 0).all()


def test_a_class_may_stand_for_its_name_and_its_options_can_be_swept(run):
    class Equal(netsim.WeightRule):  # the name of a built-in kind, but for its letter case
        def __init__(self, level: float = 1.0):
            self.level = level

        def weights(self, slot):
            return np.full(slot.users, self.level)

    results = run({"weights.kind": Equal, "sweep.weights.options.level": [2, 3]})
    assert results.slots().groupby("point")["weight"].max().tolist() == [2, 3]
    with pytest.raises(InputError, match=r"weights\.options\.levle is not an option.*level"):
        run({"weights": {"kind": Equal, "options": {"levle": 2}}})
    with pytest.raises(
        InputError, match=r"channel\.fading: .* is a weight rule\. Name it in weights"
    ):
        run({"channel.fading": Equal})
    with pytest.raises(InputError, match="not an instance or a function"):
        run({"weights.kind": Equal()})


@pytest.mark.parametrize(
    ("key", "base", "body", "message"),
    [
        (
            "weights.kind",
            "WeightRule",
            "def weights(s, x): return np.random.random(84)",
            "numpy.random",
        ),
        (
            "weights.kind",
            "WeightRule",
            "def weights(s, x): s.price += 1; return s.price",
            "changes price",
        ),
        (
            "channel.path_loss",
            "PathLoss",
            "def loss_db(s, x): return x.distance_m**-3.7",
            "must give dB",
        ),
        (
            "channel.fading",
            "Fading",
            "def amplitudes(s, x): return x.rng.exponential(size=x.shape)",
            "not powers",
        ),
        (
            "traffic.kind",
            "TrafficModel",
            "def arrivals(s, x): return [0], [x.end_s], 8",
            "sent twice",
        ),
    ],
)
def test_a_likely_slip_in_a_model_gets_a_warning(run, key, base, body, message):
    write(
        "slip.py",
        f"import netsim, numpy as np\nclass A(netsim.{base}):\n  price = np.ones(84)\n  {body}",
    )
    with pytest.warns(netsim.NetsimWarning, match=message):
        run({key: "slip.py:A"})


def test_a_model_is_found_by_its_entry_point(run, monkeypatch, tmp_path):
    write("mine-1.dist-info/METADATA", "Name: mine\nVersion: 1")
    write("mine-1.dist-info/entry_points.txt", "[netsim.weights]\nflat = own:Equal")
    monkeypatch.syspath_prepend(tmp_path)
    installed.registered.cache_clear()
    try:
        assert set(run({"weights.kind": "Flat"}).slots()["weight"]) == {1}
    finally:
        installed.registered.cache_clear()


BROKEN = """
    import numpy as np, own

    class Broken(own.{base}):
        calls = 0

        def {method}(self, given):
            good = super().{method}(given)
            self.calls += 1
            if self.calls < 2:
                return good
            if isinstance(good, tuple):
                return good[0], ({fault})(good[1]), good[2]
            return ({fault})(good)
"""


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("lambda x: x[..., 1:]", "gave the shape"),
        ("lambda x: x * np.nan", "gave nan"),
        ("lambda x: 1 // 0", "raised ZeroDivisionError"),
    ],
)
@pytest.mark.parametrize(
    ("key", "base", "method", "where"),
    [
        ("weights.kind", "Equal", "weights", 'Weight rule "b.py:Broken", drop 0, slot 1'),
        (
            "channel.path_loss",
            "LogDistance",
            "loss_db",
            'Path-loss model "b.py:Broken", drop 0, slot 10',
        ),
        ("channel.fading", "Iid", "amplitudes", 'Fading model "b.py:Broken", drop 0, slot 1'),
        ("traffic.kind", "Poisson", "arrivals", 'Traffic model "b.py:Broken", drop 0, slot 100'),
        ("mobility.kind", "Direction", "move", 'Mobility model "b.py:Broken", drop 0, slot 20'),
    ],
)
def test_a_fault_names_the_model_the_drop_and_the_slot(
    run, key, base, method, where, fault, message
):
    write("b.py", BROKEN.format(base=base, method=method, fault=fault))
    with pytest.raises(RunError, match=f"^{re.escape(where)}: {method}.* {message}") as caught:
        run(MOVING | {key: "b.py:Broken", "slots": 150})
    assert "guard.py" not in str(caught.value)
