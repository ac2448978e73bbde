import itertools

import numpy as np
import pytest

from netsim import InputError, NetsimWarning
from netsim.deployment.drop import make_drop
from tests.support import deployment, write


def sites(text, more=None, **layout):
    write("sites.csv", text)
    return deployment({"layout": {"kind": "sites", "file": "sites.csv", **layout}, **(more or {})})


def haversine_m(a, b):
    (lat1, lon1), (lat2, lon2) = np.radians(a), np.radians(b)
    chord = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6_371_000 * np.arcsin(np.sqrt(chord))


@pytest.mark.parametrize(
    "centre", [(48.9, 2.3), (-37.8, 145.0), (-16.8, 180.0), (0.0, -78.5), (78.2, 15.6)]
)
def test_projected_distances_are_great_circle_distances(centre):
    places = centre + np.random.default_rng(0).uniform(-0.25, 0.25, (12, 2))
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    xy = sites("lat,lon\n" + "\n".join(f"{a},{b}" for a, b in places)).layout.geometry.site_xy
    for i, j in itertools.combinations(range(12), 2):
        assert np.hypot(*(xy[i] - xy[j])) == pytest.approx(
            haversine_m(places[i], places[j]), rel=1e-4
        )


def test_north_is_up_and_east_is_right():
    xy = sites("lat,lon\n-30,179.99\n-29.99,179.99\n-30,-179.99").layout.geometry.site_xy
    np.testing.assert_allclose(xy[1:] - xy[0], [[0, 1112], [1926, 0]], atol=2)


@pytest.mark.parametrize(
    ("rows", "edges"),
    [
        ("0,0", []),
        ("0,0 500,0", [(0, 1)]),
        ("0,0 900,900 300,300", [(0, 2), (1, 2)]),
        ("0,0 900,0 450,200 450,-200", [(0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]),
    ],
)
def test_the_graph_is_the_delaunay_triangulation_or_a_chain(rows, edges):
    assert sorted(sites("x,y\n" + rows.replace(" ", "\n")).layout.graph.edges) == edges


def test_repeats_are_merged_and_unusable_rows_skipped_with_counts():
    with pytest.warns(NetsimWarning) as caught:
        world = sites("x;y\n0;0\n500;0\n#N/A;#N/A\n0;0\n0;0\n0;700")
    assert world.cells == 3
    assert [str(w.message) for w in caught] == [
        "sites.csv: 1 row skipped for want of a usable position (line 4).",
        "sites.csv: 2 rows merged into an earlier site at the same position (line 5, 6).",
    ]


def test_azimuths_make_sectors_and_heights_are_kept():
    world = sites("x,y,Height (ft),Azimuth\n0,0,100,90\n0,0,100,-90\n500,0,,")
    np.testing.assert_array_equal(world.layout.geometry.azimuth_deg, [90, 270, np.nan])
    np.testing.assert_allclose(world.sites.height_m, [30.48, 25])


def test_rows_are_filtered_by_value_and_then_by_distance():
    text = "op,x,y\nA,0,0\nB,100,0\na,200,0\nA,300,0\nA,900,0"
    world = sites(text, where={"OP": "A"}, nearest=2, nearest_to=[120, 0])
    assert world.layout.geometry.site_xy[:, 0].tolist() == [0, 200]


def test_users_are_uniform_where_coverage_overlaps():
    xy = make_drop(sites("x,y\n0,0\n100,0", {"users.count": 20_000}, coverage_radius_m=100), 0).xy
    near = np.hypot(*xy.T) <= 100, np.hypot(*(xy - (100, 0)).T) <= 100
    lens = 2 * np.pi / 3 - np.sqrt(3) / 2
    assert (near[0] | near[1]).all()
    assert (near[0] & near[1]).mean() == pytest.approx(lens / (2 * np.pi - lens), abs=0.01)


def test_users_from_a_file_share_the_sites_projection():
    write("users.csv", "Latitude,Longitude\n47.01,8.0")
    world = sites("lat,lon\n47,8\n47.01,8", {"users.file": "users.csv"})
    np.testing.assert_allclose(
        make_drop(world, 0).xy[0], world.layout.geometry.site_xy[1], atol=1e-6
    )
    with pytest.raises(InputError, match="Give both in one system"):
        sites("x,y\n0,0", {"users.file": "users.csv"})
