import numpy as np
import pytest

import netsim
from netsim.contract.models import Links
from netsim.radio.antenna import element_gain_dbi, sector_gain_dbi
from netsim.radio.indoor import draw_buildings, wall_db
from netsim.radio.tr38901 import Uma, Umi
from netsim.scenario.sweep import load_sweep

COUNT = 100_000


def buildings(model, high_loss_share):
    settings = {
        "channel.path_loss": model,
        "users": {"indoor_share": 0.8, "high_loss_share": high_loss_share},
    }
    scenario = load_sweep({}, settings).points[0].scenario
    drawn = draw_buildings(scenario, np.full(COUNT, np.nan), 1, np.random.default_rng(0))
    return [part.ravel() for part in drawn]


def links(distance_m, height_m, **more):
    distance_m = np.full((COUNT, 1), distance_m)
    heights_m = np.array([[25.0]]), np.array([[height_m]])
    more.setdefault("line_of_sight", np.array(False))
    return Links(distance_m, distance_m, 0 * distance_m, *heights_m, 3.5, 0, **more)


def test_walls():
    found = [wall_db(carrier_ghz, high) for carrier_ghz in (3.5, 6) for high in (False, True)]
    assert found == pytest.approx([12.70, 26.85, 13.40, 30.69], abs=0.005)


@pytest.mark.parametrize(("high", "deviation_db"), [(0, 4.4), (1, 6.5)])
def test_depth_floor_and_loss_have_the_standards_distributions(high, deviation_db):
    indoor, height_m, depth_m, loss_db = buildings("uma", high)
    assert indoor.mean() == pytest.approx(0.8, abs=0.005)
    assert (set(height_m[~indoor]), set(loss_db[~indoor])) == ({1.5}, {0})
    assert depth_m[indoor].mean() == pytest.approx(25 / 3, abs=0.1)
    assert height_m[indoor].mean() == pytest.approx(3 * 2.5 + 1.5, abs=0.1)
    assert set(height_m) == {1.5 + 3 * n for n in range(8)}
    rest_db = (loss_db - 0.5 * depth_m - wall_db(2, high))[indoor]
    assert (rest_db.mean(), rest_db.std()) == pytest.approx((0, deviation_db), abs=0.07)


def test_rural_houses_are_low_and_shallow(quiet):
    _, height_m, depth_m, _ = buildings("rma", 0)
    assert (height_m.max(), round(depth_m.max())) == (1.5, 10)


@pytest.mark.parametrize("model", [Uma(), Umi()])
def test_indoor_shadowing_is_7_db_and_line_of_sight_counts_the_way_outside(model):
    inside = links(100.0, 1.5, indoor_m=np.array([[20.0]]), line_of_sight=np.array(True))
    assert np.unique(model.shadowing_db(inside)) == 7
    assert model.los_probability(inside)[0] == model.los_probability(links(80.0, 1.5))[0]


def test_a_high_users_environment_height_and_line_of_sight():
    c = 0.95**1.5 * 1.25 * 27 * np.exp(-2)
    high = links(300.0, 22.5, environment_draws=np.random.default_rng(0).random((2, COUNT, 1)))
    heights_m, counts = np.unique(Uma().environment_height_m(high), return_counts=True)
    assert heights_m.tolist() == [1, 12, 15, 18, 21]
    assert counts / COUNT == pytest.approx(np.array([4, c, c, c, c]) / (4 + 4 * c), abs=0.005)
    assert Uma().los_probability(high)[0] == pytest.approx(
        (1 + c) * Uma().los_probability(links(300.0, 1.5))[0]
    )


def test_a_column_is_the_sum_of_its_elements():
    zenith_deg, ahead = np.arange(60.0, 150.0), np.zeros(90)
    step = np.pi * (np.cos(np.radians(zenith_deg)) - np.cos(np.radians(102)))
    factor = np.abs(np.exp(1j * np.outer(step, np.arange(10))).sum(axis=1)) ** 2 / 10
    found_db = sector_gain_dbi(zenith_deg, ahead, 12, 10) - element_gain_dbi(zenith_deg, ahead, 0)
    np.testing.assert_allclose(found_db, 10 * np.log10(factor), atol=1e-6)


@pytest.mark.parametrize(("model", "deviation_db"), [("uma", 7), ("umi", 7), ("rma", 8)])
def test_indoor_users_have_the_shadowing_of_table_7_5_6_with_line_of_sight_too(
    model, deviation_db, quiet
):
    def gain_db(**more):
        channel = {"path_loss": model, "line_of_sight": "always", **more}
        users = {"count": 5000, "indoor_share": 1}
        sim = netsim.Simulation({"layout.rings": 0, "users": users, "channel": channel})
        return 10 * np.log10(sim.slot.mean_gain)

    assert (gain_db() - gain_db(shadowing_db=0)).std() == pytest.approx(deviation_db, rel=0.03)


def indoors(building_loss=None, model="uma", carrier_ghz=2.0, **users):
    users = {"count": 2100, "indoor_share": 1, "height_m": [1.5] * 2100} | users
    users |= {"building_loss": building_loss} if building_loss else {}
    channel = {"path_loss": model, "line_of_sight": "never", "shadowing_db": 0}
    return netsim.Simulation({"users": users, "channel": channel, "radio.carrier_ghz": carrier_ghz})


@pytest.mark.parametrize("model", ["uma", "umi"])
def test_below_6_ghz_a_wall_costs_20_db_and_each_link_has_a_depth_of_its_own(model, quiet):
    outside = indoors(model=model, indoor_share=0).slot.mean_gain
    loss_db = 10 * np.log10(outside / indoors("below_6_ghz", model).slot.mean_gain)
    assert (loss_db.min(), loss_db.max()) == pytest.approx((20, 32.5), abs=0.01)
    assert (loss_db.mean(), loss_db.std()) == pytest.approx((26.25, 12.5 / 12**0.5), abs=0.1)
    assert abs(np.corrcoef(loss_db[:2])[0, 1]) < 0.08


def test_the_least_distance_holds_for_the_wall_towards_the_nearest_site(quiet):
    sim = indoors("below_6_ghz", min_distance_m=300)
    propagation = sim._engine.drop.propagation
    site, offset_m = propagation.geometry.nearest_site(sim.slot.user_xy_m)
    outside_m = np.hypot(*offset_m.T) - propagation.buildings.depth_m[np.arange(2100), site]
    assert 300 <= outside_m.min() < 301


@pytest.mark.parametrize(
    ("building_loss", "model", "carrier_ghz", "words"),
    [
        (None, "umi", 5.9, "prescribes Table 7.4.3-3"),
        ("below_6_ghz", "uma", 6.0, "only in UMa and UMi"),
        ("below_6_ghz", "rma", 2.0, "only in UMa and UMi"),
        ("materials", "uma", 2.0, ""),
        ("below_6_ghz", "uma", 2.0, ""),
        (None, "uma", 6.0, ""),
        (None, "rma", 2.0, ""),
    ],
)
def test_a_run_says_when_its_walls_are_not_the_standards(
    recwarn, building_loss, model, carrier_ghz, words
):
    indoors(building_loss, model, carrier_ghz)
    said = [str(w.message) for w in recwarn if "users.building_loss" in str(w.message)]
    assert [words in message for message in said] == [True] * bool(words)
