"""Files as people have them, each from its scenario to the right network or trace."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim import InputError, NetsimWarning
from netsim.simulation import load_deployment
from tests.inputs.readers import sites, trace
from tests.support import DATA, deployment, write


def case(name, **overrides):
    return load_deployment(DATA / "files" / name / "scenario.toml", overrides)


def span_m(world):
    return np.ptp(world.layout.geometry.site_xy, axis=0)


def layout(text, more=None, **keys):
    write("sites.csv", text)
    return deployment({"layout": {"kind": "sites", "file": "sites.csv", **keys}, **(more or {})})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "geojson_degree_crs",
        "geojson_multipoint",
        "sites_dms",
        "sites_gzip",
        "sites_kml",
        "sites_xlsx",
    ],
)
def test_three_sites_in_any_form(name):
    world = case(name)
    assert (world.cells, *span_m(world)) == pytest.approx((3, 1024, 1668), abs=0.5)
    assert world.layout.projection.centre == pytest.approx([-22.9, -47.095], abs=0.01)


def test_minutes_seconds_and_hemisphere_in_their_own_columns():
    text = (DATA / "files/split_dms_columns/sites.csv").read_text()
    np.testing.assert_allclose(
        np.array(sites(text))[:, :2], [(40.1, -100.2), (40.11, -101.01), (41.05, -100.25)]
    )


@given(
    seconds=st.integers(1, 89 * 3600),
    form=st.sampled_from(
        [
            "{}\u00b0{}'{}\"S",
            "S {} {} {}.0",
            "-{}:{}:{}",
            "{}d{}m{}s S",
            "{:02}{:02}{:02}S",
            "{}-{}-{},0 s",
        ]
    ),
)
def test_degrees_minutes_and_seconds_in_one_cell(seconds, form):
    cell = form.format(seconds // 3600, seconds // 60 % 60, seconds % 60)
    assert sites(f"lat;lon\n{cell};8 30.5 E")[0][:2] == pytest.approx(
        [-seconds / 3600, 8 + 30.5 / 60]
    )


@pytest.mark.parametrize("cell", ["48 61 0 N", "48.5 30 N", "48 30 E", "-48 30 N"])
def test_what_is_no_latitude_is_not_read_as_one(cell):
    with pytest.raises(InputError, match="no usable position"):
        sites(f"lat,lon\n{cell},8")


def test_unrecognised_parts_of_an_angle_are_warned_of():
    with pytest.warns(NetsimWarning) as caught:
        sites("lat,a,lon,b,side\n40,6,100,12,W\n41,3,101,15,W")
    assert all(
        any(key in str(w.message) for w in caught) for key in ("lat_minutes", "lon_hemisphere")
    )


def test_feet_need_their_system_and_the_run_says_what_it_assumed():
    with pytest.warns(NetsimWarning, match=r"as metres, and span 3.00 x 2.00 km.*layout.crs"):
        case("feet_as_metres")
    assert span_m(case("feet_as_metres", **{"layout.crs": "EPSG:2263"})) == pytest.approx(
        [914.4, 609.6], abs=0.01
    )


def test_web_mercator_gives_the_network_of_its_degrees_and_users_may_be_in_either():
    lat, lon = np.array([[60.0, 60.01, 60.0], [10.0, 10.0, 10.02]])
    x, y = 6378137 * np.radians(lon), 6378137 * np.log(np.tan(np.pi / 4 + np.radians(lat) / 2))
    degrees, mercator = (
        h + "\n".join(f"{a},{b}" for a, b in zip(*c, strict=True))
        for h, c in (("lat,lon\n", (lat, lon)), ("x,y\n", (x, y)))
    )
    expected = layout(degrees).layout.geometry.site_xy
    for users in degrees, mercator:
        world = layout(mercator, {"users.file": write("users.csv", users)}, crs=3857)
        np.testing.assert_allclose(
            [world.layout.geometry.site_xy, world.population.xy], [expected] * 2, atol=0.01
        )


def test_users_in_degrees_join_sites_on_a_national_grid():
    users = {"users.file": write("users.csv", "lat,lon\n46.5,3")}  # the origin of Lambert-93
    world = layout("x,y\n700100,6600000", users, crs="EPSG:2154")
    np.testing.assert_allclose(world.population.xy, [[700_000, 6_600_000]], atol=0.01)


def test_an_unknown_system_is_refused():
    with pytest.raises(InputError, match=r'layout.crs, "EPSG:1", is no known system'):
        layout("x,y\n1000,1000", crs="EPSG:1")


@pytest.mark.filterwarnings("ignore:.*on 2 carriers")
def test_omnidirectional_sites_and_second_carriers():
    with pytest.warns(NetsimWarning, match=r"3 rows left out as another carrier.*layout.where"):
        np.testing.assert_equal(
            case("omni_azimuth_zero").layout.geometry.azimuth_deg, [np.nan, 20, 140, 260]
        )
    text = "x,y,azimuth,arfcn\n0,0,0,1\n500,0,0,1\n500,0,120,2"
    with pytest.warns(NetsimWarning, match=r"1 row with 0.*layout.zero_azimuth"):
        np.testing.assert_equal(layout(text).layout.geometry.azimuth_deg, [0, 0, 120])
    np.testing.assert_equal(
        layout(text, zero_azimuth="omni").layout.geometry.azimuth_deg, [np.nan, 0, 120]
    )
    with pytest.warns(NetsimWarning, match="within 30 degrees"):
        assert layout("x,y,azimuth\n0,0,20\n0,0,25").cells == 2


def test_the_nearest_of_many_sites_are_those_of_a_full_search(quiet):
    xy = np.repeat(np.random.default_rng(0).integers(-9000, 9000, (500, 2)), 9, axis=0)
    world = layout("x,y\n" + "\n".join(f"{x},{y}" for x, y in xy), nearest=7, nearest_to=[0, 0])
    expected = xy[::9][np.sort(np.argsort(np.hypot(*xy[::9].T))[:7])]
    np.testing.assert_array_equal(world.layout.geometry.site_xy, expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("gains_hdf5", (3, 6)),
        ("gains_mat73", (3, 6)),
        ("mat_with_object", (2, 6)),
        ("gains_text_columns", (2, 3)),
    ],
)
def test_matrices(name, shape):
    assert case(name).layout.measured_mean.shape == shape


def test_nan_is_refused_until_it_is_said_to_mean_no_coupling():
    with pytest.raises(InputError, match=r"layout.nan_is_no_coupling"):
        case("gains_nan")
    loss_db = np.load(DATA / "files/gains_nan/loss.npy")
    found = case("gains_nan", **{"layout.nan_is_no_coupling": True}).layout.measured_mean
    np.testing.assert_allclose(found.T, np.nan_to_num(10 ** (-loss_db / 10)))


def test_gaps_that_run_to_the_next_row():
    with pytest.warns(NetsimWarning, match="gaps_to_next"):
        case("gap_to_next")
    (found,) = case("gap_to_next", **{"traffic.times": "gaps_to_next"}).traces
    assert (found.time_ns / 1e6).tolist() == [0, 900, 910, 920]


def test_a_trace_of_times_alone():
    (found,) = case("trace_times_only").traces
    assert ((found.time_ns / 1e6).tolist(), found.bits.sum()) == ([0, 12, 12, 31], 8 * 6000)
    with pytest.raises(InputError, match="packet_bytes"):
        trace("time\n0.5\n0.75")


def test_a_capture_gets_the_command_that_exports_it():
    with pytest.raises(InputError, match=r"pcap.*tshark -r"):
        case("trace_pcap")
    assert trace("frame.time_relative\tframe.len\tip.src\n0.5\t60\ta\n1.5\t60\ta")[1] == [480, 480]


def test_an_error_far_down_names_its_line_past_comments_and_cells_of_two_lines():
    rows = itertools.chain(
        ["time,size,note", "# a", '0.5,1,"x', 'y"'], ['1.5,1,"a, b"'] * 5000, ["2.5,many,"]
    )
    with pytest.raises(InputError, match='line 5005: "many"'):
        trace("\n".join(rows))


@pytest.mark.parametrize(
    "text",
    [
        "Lat Deg,Min,Sec,Dir,Long Deg,Min,Sec,Dir\n40,6,36,N,100,15,0,W",
        "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW\n40,6,36,North,100,15,,West",
        "lat,lon\n40N06'36,100W15",
    ],
)
def test_more_ways_to_split_an_angle(text):
    assert sites(text)[0][:2] == pytest.approx([40.11, -100.25])


def test_a_row_without_its_minutes_has_no_position():
    with pytest.raises(InputError, match='lat_min = ""'):
        sites("lat_deg,lat_min,lon_deg,lon_min\n40,,100,15")


def test_on_a_grid_that_points_south_north_is_still_up():
    xy = layout("x,y\n50059,2876930\n50059,2876430", crs="EPSG:2053").layout.geometry.site_xy
    assert xy[1] - xy[0] == pytest.approx([0, 500], abs=3)


def test_one_column_of_times_keeps_its_commas_apart():
    assert (
        trace("time,\n0.5,\n1.25,", packet_bytes=1)[0]
        == trace("time\n0,5\n1,25", packet_bytes=1)[0]
        == [0, 0.75e9]
    )
    with pytest.raises(InputError, match=r"layout.separator"):
        trace("0,5\n1,25", packet_bytes=1, columns={"time": 1})
