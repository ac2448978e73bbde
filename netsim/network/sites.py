"""A layout from a list of real sites."""

import itertools
import math

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from ..inputs.positions import Positions
from ..inputs.source import Source
from ..scenario.sections import Layout
from ..tools import limits
from ..tools.arrays import Array, Bools, Floats2, Ints
from ..tools.errors import counted
from .geometry import Geometry, compass, in_discs
from .projection import Projection
from .sectors import site_azimuths

_LONE_SITE_RADIUS_M = 400.0
# Beyond this a site is more likely a slip in the file, and the projection stretches by over 0.1%.
_FAR_M = 500e3


class Discs(Geometry):
    def covers(self, away: Floats2) -> Bools:
        return np.hypot(*away.T) <= self.radius_m

    def scatter(self, rng: np.random.Generator, count: int) -> Floats2:
        # A point counts only in the disc of its nearest site, or overlaps would be crowded.
        tree, points = KDTree(self.site_xy), np.empty((0, 2))
        while len(points) < count:
            site = rng.integers(len(self.site_xy), size=max(count, 1024))
            tried = in_discs(rng, self.site_xy[site], self.radius_m)
            points = np.vstack([points, tried[tree.query(tried)[1] == site]])
        return points[:count]


def delaunay_edges(xy: Floats2) -> list[tuple[int, int]]:
    """Neighbouring points. Points in a line are chained in order."""
    centred = xy - xy.mean(axis=0)
    _, spread, axes = np.linalg.svd(centred, full_matrices=False)
    if len(xy) > 2 and spread[1] > 1e-3 * spread[0]:
        try:
            mesh = Delaunay(centred)
        except QhullError:
            mesh = Delaunay(centred, qhull_options="QJ")
        pairs = [
            pair
            for corners in mesh.simplices.tolist()
            for pair in itertools.combinations(corners, 2)
        ]
        pairs += [(point, vertex) for point, _, vertex in mesh.coplanar.tolist()]
    else:
        pairs = list(itertools.pairwise(np.argsort(centred @ axes[0], kind="stable").tolist()))
    return sorted({(min(pair), max(pair)) for pair in pairs})


def _groups(xy: Floats2, rows: Ints, within_m: float) -> list[list[int]]:
    """The rows at each position, led by the first. It stops once there are too many to use."""
    tree, free, groups = KDTree(xy), np.ones(len(xy), bool), []
    for n in range(len(xy)):
        if free[n]:
            near = np.array(tree.query_ball_point(xy[n], within_m, return_sorted=True))
            groups.append(rows[near[free[near]]].tolist())
            free[near] = False
            if len(groups) > 10 * limits.CELLS:
                break
    return groups


def _middle(source: Source, layout: Layout, positions: Positions) -> Projection:
    middle = Projection.around(positions.coordinates, positions.geographic, positions.system)
    if not (layout.nearest and layout.nearest_to):
        return middle
    centre, system = np.array([layout.nearest_to], float), positions.system
    in_degrees = bool((np.abs(centre) <= (90, 360)).all())
    if system and system.metres_per_unit:
        found = middle.converted(
            centre * (1 if in_degrees else system.metres_per_unit), in_degrees, system
        )
        centre = centre if found is None else found
    elif positions.geographic and not in_degrees:
        centre *= np.nan
    middle = Projection(centre[0], positions.geographic)
    gap_m = middle.distance_m(positions.coordinates).min() if np.isfinite(centre).all() else np.inf
    if gap_m > 50e3:
        order = "[latitude, longitude]" if positions.geographic else "[x, y]"
        raise source.error(
            f"its nearest site is {gap_m / 1e3:,.0f} km from layout.nearest_to. Write that as "
            f"{order}."
        )
    return middle


def _select(source: Source, layout: Layout, positions: Positions) -> list[list[int]]:
    """The rows of each site that is kept, in the file's order."""
    middle = _middle(source, layout, positions)
    xy, within_m = middle.to_metres(positions.coordinates), layout.merge_within_m
    distance_m = np.hypot(*(xy - middle.to_metres(middle.centre[None])).T)
    count = 2 * (layout.nearest or len(xy))
    while True:  # Only the rows around those that are kept need merging.
        reach_m = np.partition(distance_m, count)[count] if count < len(xy) else np.inf
        rows = np.flatnonzero(distance_m <= reach_m + 10 * within_m)
        groups = _groups(xy[rows], rows, within_m)
        groups = sorted(groups, key=lambda group: distance_m[group[0]])[: layout.nearest]
        if len(groups) > limits.CELLS:
            raise source.error(
                f"the number of cells is above the limit of {limits.CELLS:,}. Choose some with "
                "layout.nearest or layout.where."
            )
        if count >= len(xy) or (
            len(groups) == layout.nearest and distance_m[groups[-1][0]] <= reach_m
        ):
            break
        count *= 4
    if layout.nearest and layout.nearest > len(groups):
        source.warn(f"it has only {counted(len(groups), 'site')}, fewer than layout.nearest.")
    return sorted(groups)


def _first_given(
    source: Source, role: str, values: Array, groups: list[list[int]], lines: Ints
) -> Array:
    """For each site, the value of the first of its rows that has one."""
    given = values != "" if values.dtype == object else ~np.isnan(values)
    firsts = [next((row for row in rows if given[row]), rows[0]) for rows in groups]
    others = [
        lines[row]
        for rows, first in zip(groups, firsts, strict=True)
        for row in rows
        if given[row] and values[row] != values[first]
    ]
    source.warn_rows(others, f"with another {role} than their site's first row, which counts")
    return values[firsts]


def _cell_graph(geometry: Geometry) -> nx.Graph:
    """Delaunay neighbours, with each sector standing a little in front of its site."""
    xy = geometry.site_xy
    spacing_m = KDTree(xy).query(xy, k=2)[0][:, 1].clip(max=geometry.radius_m)
    ahead = np.nan_to_num(compass(geometry.azimuth_deg)) * spacing_m[geometry.site, None] / 3
    graph = nx.empty_graph(len(geometry.site))
    graph.add_edges_from(delaunay_edges(xy[geometry.site] + ahead))
    for site in range(len(xy)):
        graph.add_edges_from(
            itertools.combinations(np.flatnonzero(geometry.site == site).tolist(), 2)
        )
    return graph


def site_layout(
    source: Source, layout: Layout, positions: Positions
) -> tuple[Geometry, nx.Graph, Projection]:
    """Rows at one position are one site, with a sector for each azimuth among them."""
    groups = _select(source, layout, positions)
    azimuths = site_azimuths(source, layout, positions, groups)
    mend = "Choose some with layout.nearest or layout.where."
    limits.check_limit("the number of cells", sum(map(len, azimuths)), limits.CELLS, mend)
    leaders = [rows[0] for rows in groups]
    coordinates = positions.coordinates[leaders]
    projection = Projection.around(coordinates, positions.geographic, positions.system)
    far = np.flatnonzero(projection.distance_m(coordinates) > _FAR_M)
    source.warn_rows(
        [positions.lines[leaders[n]] for n in far], "kept, but over 500 km from the rest"
    )
    xy = projection.to_metres(coordinates)
    spacings_m = [math.dist(xy[a], xy[b]) for a, b in delaunay_edges(xy)] or [_LONE_SITE_RADIUS_M]
    geometry = Discs(
        site_xy=xy,
        site=np.repeat(np.arange(len(groups)), [len(a) for a in azimuths]),
        azimuth_deg=np.concatenate(azimuths),
        shifts=np.zeros((1, 2)),
        radius_m=layout.coverage_radius_m or max(float(np.median(spacings_m)), 1.0),
        site_columns={
            role: _first_given(source, role, values, groups, positions.lines)
            for role, values in positions.columns.items()
            if role not in ("azimuth", "omni", "carrier")
        },
    )
    return geometry, _cell_graph(geometry), projection
