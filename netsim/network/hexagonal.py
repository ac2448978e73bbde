"""Hexagonal layouts, with and without wrap-around."""

import math

import networkx as nx
import numpy as np

from ..scenario.sections import Layout
from ..tools.arrays import Bools, Floats2, Ints
from .geometry import Geometry, compass

# Lattice steps to the six neighbours, which lie at 30, 90, ... degrees from east.
_STEPS = np.array([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)])
_BASIS = np.array([(math.sqrt(3) / 2, 0.5), (0.0, 1.0)])
# Every other corner of a hexagon, in units of the distance to its edges.
_CORNERS = compass(np.array([90.0, 210.0, 330.0])) * 2 / math.sqrt(3)
# 30, 150 and 270 degrees from east, as in TR 38.901: each faces a neighbouring site.
SECTOR_AZIMUTHS_DEG = (60.0, 300.0, 180.0)


class Hexagons(Geometry):
    def covers(self, away: Floats2) -> Bools:
        east, north = np.abs(away.T)
        return np.maximum(north, (math.sqrt(3) * east + north) / 2) <= self.radius_m * (1 + 1e-9)

    def scatter(self, rng: np.random.Generator, count: int) -> Floats2:
        return self.scatter_at(rng, rng.integers(len(self.site_xy), size=count))

    def scatter_at(self, rng: np.random.Generator, site: Ints) -> Floats2:
        """A point uniformly in each given site's hexagon, which is three rhombi."""
        third, along, across = rng.random((3, len(site), 1))
        rhombus = (3 * third[:, 0]).astype(np.int64)
        inside = along * _CORNERS[rhombus] + across * _CORNERS[rhombus - 1]
        return self.site_xy[site] + self.radius_m * inside


def _lattice(rings: int) -> Ints:
    """Sites from the centre outwards, each ring anticlockwise."""
    sites = [np.zeros(2, np.int64)]
    for ring in range(1, rings + 1):
        for side in range(6):
            sites += [ring * _STEPS[side] + n * _STEPS[(side + 2) % 6] for n in range(ring)]
    return np.array(sites)


def _image_shifts(layout: Layout) -> Ints:
    around = (layout.rings + 1) * _STEPS + layout.rings * np.roll(_STEPS, -1, axis=0)
    return np.vstack([(0, 0), around])[: 7 if layout.wrap_around else 1]


def _cell_graph(lattice: Ints, shifts: Ints, sectors: int) -> nx.Graph:
    """Cells that touch. In thirds of a lattice step, sectors form a finer hexagonal lattice."""
    if sectors == 1:
        centres, steps = 3 * lattice, 3 * _STEPS
    else:
        centres = (3 * lattice[:, None] + _STEPS[::2]).reshape(-1, 2)
        steps = _STEPS + np.roll(_STEPS, 1, axis=0)
    images = (centres[:, None] + 3 * shifts).tolist()
    cell_at = {tuple(image): cell for cell, row in enumerate(images) for image in row}
    graph = nx.empty_graph(len(centres))
    for cell, around in enumerate((centres[:, None] + steps).tolist()):
        others = (cell_at.get(tuple(place), cell) for place in around)
        graph.add_edges_from((cell, other) for other in others if other != cell)
    return graph


def hexagonal_layout(layout: Layout) -> tuple[Geometry, nx.Graph]:
    lattice, shifts = _lattice(layout.rings), _image_shifts(layout)
    azimuths = SECTOR_AZIMUTHS_DEG if layout.sectors == 3 else (math.nan,)
    geometry = Hexagons(
        site_xy=lattice @ _BASIS * layout.site_distance_m,
        site=np.repeat(np.arange(len(lattice)), layout.sectors),
        azimuth_deg=np.tile(azimuths, len(lattice)),
        shifts=shifts @ _BASIS * layout.site_distance_m,
        radius_m=layout.site_distance_m / 2,
    )
    return geometry, _cell_graph(lattice, shifts, layout.sectors)
