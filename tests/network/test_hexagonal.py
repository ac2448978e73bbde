import networkx as nx
import numpy as np
import pytest

from netsim import NetsimWarning
from netsim.deployment.drop import make_drop
from tests.support import deployment


@pytest.mark.parametrize("rings", [1, 2, 3])
def test_under_wrap_around_every_cell_has_six_neighbours_and_the_same_distances(rings):
    network = deployment({"layout.rings": rings}).layout
    distance_m = np.hypot(*network.geometry.offsets(network.geometry.site_xy))
    assert len(network.graph) == 3 * rings * (rings + 1) + 1
    assert {degree for _, degree in network.graph.degree} == {6}
    np.testing.assert_allclose(np.sort(distance_m) - np.sort(distance_m[0]), 0, atol=1e-6)
    np.testing.assert_array_equal(nx.to_numpy_array(network.graph), np.isclose(distance_m, 800))


def test_without_wrap_around_the_edge_cells_have_fewer_neighbours():
    graph = deployment({"layout.rings": 2, "layout.wrap_around": False}).layout.graph
    assert sorted(degree for _, degree in graph.degree) == [3] * 6 + [4] * 6 + [6] * 7
    assert not deployment({"layout.rings": 0}).layout.graph.edges


def test_wrapped_sectors_have_six_neighbours_with_their_own_sites_among_them():
    graph = deployment({"layout.rings": 2, "layout.sectors": 3}).layout.graph
    assert (len(graph), {degree for _, degree in graph.degree}) == (57, {6})
    assert all(graph.has_edge(3 * site, 3 * site + n) for site in range(19) for n in (1, 2))


def test_users_are_uniform_in_their_own_hexagons():
    world = deployment({"users.per_cell": 4000})
    site, away = world.layout.geometry.nearest_site(make_drop(world, 0).xy)
    np.testing.assert_array_equal(site, np.repeat(np.arange(7), 4000))
    # The mean squared distance from the centre of a regular hexagon is 5/12 of its side squared.
    assert (away**2).sum(axis=1).mean() == pytest.approx(5 / 12 * 800**2 / 3, rel=0.015)
    np.testing.assert_allclose(away.mean(axis=0), 0, atol=5)


def test_users_join_their_strongest_cell_and_leave_none_empty():
    world = deployment({"users.per_cell": 2})
    for index in range(30):
        drop = make_drop(world, index)
        np.testing.assert_array_equal(drop.serving_cell, drop.mean_gain.argmax(axis=0))
        assert set(drop.serving_cell) == set(range(7))


def test_redraws_are_bounded():
    with pytest.warns(NetsimWarning, match="without users"):
        make_drop(deployment({"layout.rings": 3, "users.count": 37}), 0)


def test_hotspots_gather_their_share_and_keep_clear_of_sites():
    world = deployment(
        {"users": {"count": 300, "hotspots": 1, "hotspot_share": 0.5, "min_distance_m": 100}}
    )
    xy, geometry = make_drop(world, 0).xy, world.layout.geometry
    assert 150 <= (np.hypot(*geometry.offsets(xy, xy)) <= 80).sum(axis=1).max() < 165
    assert np.hypot(*geometry.offsets(xy)).min() >= 100
