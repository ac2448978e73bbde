"""Coordinate reference systems, through pyproj."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..tools.arrays import Floats2
from .source import Source

# A grid that stretches distances by more, as Web Mercator does, is not taken for metres.
_TRUE_TO = 0.002
# Nor is one that is turned further, since azimuths count from north.
_NORTH_WITHIN_DEG = 5


@lru_cache(maxsize=8)
def _transformer(name: str) -> Any:
    from pyproj import CRS, Transformer

    return Transformer.from_crs(CRS(name).to_2d(), "EPSG:4326", always_xy=True)


def columns_of(points: Floats2) -> Any:
    """For pyproj, which takes an array of one number for a scalar."""
    return points.T.tolist() if len(points) == 1 else points.T.copy()


@dataclass(frozen=True)
class System:
    name: str
    metres_per_unit: float | None
    """None for a system in degrees."""

    def to_degrees(self, xy: Floats2) -> Floats2:
        """From east and north in the system's own unit to WGS 84 latitude and longitude."""
        found = np.column_stack(_transformer(self.name).transform(*columns_of(xy))[::-1])
        return np.where(np.isfinite(found), found, np.nan)

    def to_grid_m(self, lat_lon_deg: Floats2) -> Floats2:
        assert self.metres_per_unit
        xy = _transformer(self.name).transform(*columns_of(lat_lon_deg)[::-1], direction="INVERSE")
        return np.column_stack(xy) * self.metres_per_unit

    def is_true_at(self, xy: Floats2) -> bool:
        """Whether its grid gives distances and directions on the ground around these points."""
        from pyproj import Geod

        if not self.metres_per_unit:
            return False
        steps = np.array([(0, 0), (100, 0), (0, 100)]) / self.metres_per_unit
        lat, lon = self.to_degrees(np.median(xy, axis=0) + steps).T
        bearing_deg, _, ground_m = Geod(ellps="WGS84").inv(
            lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:]
        )
        is_upright = np.abs(bearing_deg - (90, 0)).max() <= _NORTH_WITHIN_DEG
        return bool(is_upright and np.abs(ground_m / 100 - 1).max() <= _TRUE_TO)


def stated_system(source: Source, name: str | int | None, key: str = "layout.crs") -> System | None:
    if name is None:
        return None
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    name = f"EPSG:{name}" if str(name).strip().isdecimal() else str(name).strip()
    with suppress(ProjError, ValueError):
        crs, _ = CRS(name), _transformer(name)
        if crs.is_geographic or crs.is_projected:
            unit_m = crs.axis_info[0].unit_conversion_factor
            return System(name, unit_m if crs.is_projected else None)
    raise source.error(
        f'{key}, "{name[:100]}", is no known system of a map. Set layout.crs to one such as '
        '"EPSG:2154".'
    )
