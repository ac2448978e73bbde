import numpy as np
import pandas as pd
import pytest

from netsim import NetsimWarning
from netsim.contract.models import Links
from netsim.deployment.drop import make_drop
from netsim.radio.antenna import element_gain_dbi
from netsim.radio.path_loss import built_in_path_loss
from netsim.scenario.sections import Channel
from tests.support import DATA, deployment, write


def gains_db(points, more):
    write("users.csv", "x_m,y_m\n" + "\n".join(f"{x},{y}" for x, y in points))
    return 10 * np.log10(
        make_drop(
            deployment(
                {"layout.rings": 0, "layout.wrap_around": False, "users.file": "users.csv", **more}
            ),
            0,
        ).mean_gain
    )


def test_tr38901_matches_an_independent_implementation(quiet):
    rows = pd.read_csv(DATA / "tr38901_reference.csv")
    assert len(rows) == 137
    for row in rows.itertuples():
        if row.quantity == "element_gain":
            found = element_gain_dbi(row.zenith_deg, row.azimuth_deg, row.tilt_deg)
        else:
            model, los = (
                built_in_path_loss(row.scenario.lower(), Channel()),
                row.quantity == "pathloss_los",
            )
            sizes_m = np.array([row.d2d_m, row.d2d_m, 0, row.h_bs_m, row.h_ut_m])
            links = Links(*sizes_m, row.fc_ghz, 0, np.array(los))
            found = (model.los_probability if row.quantity == "los_probability" else model.loss_db)(
                links
            )
        assert found == pytest.approx(row.value, abs=1e-4 if row.unit == "1" else 0.01), row


def test_log_distance_follows_its_formula_down_to_five_metres():
    found = gains_db([(1000, 0), (0, 100), (0, 0)], {"channel.shadowing_db": 0})
    np.testing.assert_allclose(found[0], [-128.1, -90.5, -128.1 - 37.6 * np.log10(0.005)])


@pytest.mark.parametrize(
    ("channel", "deviation_db"),
    [
        ({}, 8),
        ({"path_loss": "uma", "line_of_sight": "never"}, 6),
        ({"path_loss": "umi", "line_of_sight": "never"}, 7.82),
        ({"path_loss": "uma", "line_of_sight": "always"}, 4),
        ({"path_loss": "rma", "line_of_sight": "never"}, 8),
    ],
)
def test_shadowing_has_the_models_deviation(channel, deviation_db):
    assert gains_db([(300, 0)] * 5000, {"channel": channel}).std() == pytest.approx(
        deviation_db, rel=0.03
    )


def test_line_of_sight_is_drawn_with_the_models_probability():
    found = gains_db([(100, 0)] * 5000, {"channel": {"path_loss": "uma", "shadowing_db": 0}})
    assert (found == found.max()).mean() == pytest.approx(0.18 + np.exp(-100 / 63) * 0.82, abs=0.02)


def test_a_sector_has_its_full_gain_where_its_tilted_boresight_meets_a_user():
    ground_m = 23.5 / np.tan(np.radians(12))
    points = [(ground_m * np.sin(a), ground_m * np.cos(a)) for a in np.radians([60, 300, 180])]
    lift_db = gains_db(points, {"layout.sectors": 3}) - gains_db(points, {})
    np.testing.assert_allclose(lift_db, np.where(np.eye(3), 8, -22), atol=1e-9)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"radio.carrier_ghz": 0.1}, "radio.carrier_ghz is outside"),
        ({"layout.height_m": 50}, "height"),
        ({"layout.site_distance_m": 9000}, "longer than"),
    ],
)
def test_a_model_outside_its_range_warns_and_the_manifest_keeps_it(run, more, message):
    with pytest.warns(NetsimWarning, match=message):
        results = run({"channel.path_loss": "uma", "users.min_distance_m": 35, "slots": 1, **more})
    assert message in results.manifest["warnings"][0]
