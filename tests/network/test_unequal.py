import numpy as np
import pytest

import netsim
from netsim import InputError, NetsimWarning
from tests.support import ROOT, write

LONE = {
    "layout": {"rings": 0, "wrap_around": False},
    "channel": {"path_loss": "uma", "line_of_sight": "never", "shadowing_db": 0, "fading": "none"},
    "schedulers": ["round_robin"],
}
STILL = {"channel": {"shadowing_db": 0, "fading": "none"}}


def first_slot(settings):
    return netsim.Simulation({}, settings).slot


def db(linear):
    return 10 * np.log10(linear)


def test_each_user_has_its_own_height(run):
    write("users.csv", "x_m,y_m,ue_height\n200,0,1.5\n200,0,22.5\n")
    rows = run(LONE | {"users.file": "users.csv", "slots": 2}).table("slots")
    assert rows.sort_values("user")["sinr_db"].tolist() == pytest.approx([12.4, 25.1], abs=0.05)


def test_lists_and_columns_give_each_user_its_limit_weight_and_cell():
    write("users.csv", "x_m,y_m,Max power (mW),weight,serving cell\n10,0,100,3,2\n20,0,,,\n")
    write("places.csv", "x_m,y_m\n10,0\n20,0\n")
    listed = {
        "file": "places.csv",
        "max_power_dbm": [20, 23],
        "weight": [3, 1],
        "serving_cell": [2, 0],
    }
    for users in {"file": "users.csv"}, listed:
        slot = first_slot(STILL | {"users": users, "weights.kind": "equal"})
        assert db(slot.max_power_w * 1e3) == pytest.approx([20, 23])
        assert (slot.weight.tolist(), slot.serving_cell.tolist()) == ([3, 1], [2, 0])


def test_optimal_keeps_each_users_limit(run):
    loss_db = np.array([[90.5, 110.5], [112.5, 95.5]])
    layout = {"kind": "gains", "file": loss_db, "axes": ["user", "cell"], "unit": "db_loss"}
    results = run(
        {"layout": layout, "users.max_power_dbm": [20, 23], "schedulers": ["optimal"], "slots": 1}
    )
    rows = results.table("slots")
    assert (rows["power_w"] / np.take([0.1, 10**-0.7], rows["user"])).max() == pytest.approx(1)


def test_a_list_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match=r"users.weight lists 2 values, but there are 84 users"):
        first_slot({"users.weight": [1, 2]})


def test_a_sites_gain_counts_in_the_channel_and_its_bias_only_in_the_choice():
    write("users.csv", "x_m,y_m\n400,0\n")
    common = STILL | {"users.file": "users.csv", "layout": {"kind": "sites", "file": "sites.csv"}}
    found = []
    for gain_dbi, bias_db in (0, 0), (7, 0), (0, 7), (0, 6):
        write("sites.csv", f"x_m,y_m,gain_dbi,bias_db\n0,0,0,0\n1000,0,{gain_dbi},{bias_db}\n")
        slot = first_slot(common)
        found.append(
            (round(db(slot.mean_gain[1, 0] / slot.mean_gain[0, 0]), 2), slot.serving_cell[0])
        )
    assert found == [(-6.62, 0), (0.38, 1), (-6.62, 1), (-6.62, 0)]  # 37.6 log10(400 / 600)


def test_each_site_has_its_own_path_loss_model():
    write("users.csv", "x_m,y_m\n200,0\n")
    write("sites.csv", "x_m,y_m,path_loss\n0,0,UMa\n400,0,log distance\n")
    layout = {"kind": "sites", "file": "sites.csv"}
    slot = first_slot(LONE | {"users.file": "users.csv", "layout": layout})
    assert -db(slot.mean_gain[:, 0]) == pytest.approx(
        [109.60, 128.1 + 37.6 * np.log10(0.2)], abs=0.01
    )


@pytest.mark.parametrize("heading", ["height", "azimuth", "bias_db"])
def test_a_recognised_column_without_effect_is_warned_of(heading):
    write("users.csv", f"x_m,y_m,{heading}\n200,0,5\n")
    with pytest.warns(NetsimWarning, match=r"users.csv") as caught:
        first_slot({"users.file": "users.csv"})
    assert "users.columns" not in str(caught[0].message)


def test_the_picos_of_the_bundled_scenario_gain_users_by_their_bias():
    slot = netsim.Simulation(ROOT / "scenarios/macro_pico.toml").slot
    biased = slot.mean_gain * np.repeat([1, 10**0.6], [3, 4])[:, None]
    np.testing.assert_array_equal(slot.serving_cell, biased.argmax(axis=0))
    assert (slot.serving_cell != slot.mean_gain.argmax(axis=0)).any()


@pytest.mark.filterwarnings("ignore:.*mobility.presence")
def test_users_follow_a_table_in_any_row_order_and_their_positions_are_logged(run):
    rows = ["0,0,0,50", "1,0,10,50", "2,0,20,50", "0.5,1,-90,0", "1.5,1,-90,80"]
    for order in rows, rows[::-1]:
        write("track.csv", "\n".join(["time,user,x,y", *order]))
        log = run({"mobility": {"kind": "trace", "file": "track.csv"}, "slots": 2500}).table(
            "positions"
        )
        first, second = (log[log["user"] == user] for user in (0, 1))
        np.testing.assert_allclose(first["x_m"], np.minimum(first["slot"] / 100, 20))
        np.testing.assert_allclose(second["y_m"], np.interp(second["slot"], [500, 1500], [0, 80]))
        assert len(first) == 63  # each 40 ms


def test_a_user_in_two_places_at_once_is_refused():
    write("track.csv", "time,user,x,y\n0,a,0,50\n0,a,100,50\n")
    with pytest.raises(InputError, match=r"line 3: .a. is at two places"):
        first_slot({"mobility": {"kind": "trace", "file": "track.csv"}})


@pytest.mark.parametrize(
    ("heading", "more", "words"),
    [
        ("max_pwr", {}, "users.columns.max_power"),
        ("wieght", {}, "users.columns.weight"),
        ("pmax", {"users.max_power_dbm": 10}, "users.max_power_dbm has no effect"),
    ],
)
def test_a_misspelt_column_and_a_key_that_a_column_overrides_are_warned_of(heading, more, words):
    write("users.csv", f"x_m,y_m,{heading}\n200,0,5\n")
    with pytest.warns(NetsimWarning, match=words):
        first_slot({"users.file": "users.csv"} | more)
