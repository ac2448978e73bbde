"""From a file's coordinates to metres around a centre."""

from dataclasses import dataclass

import numpy as np

from ..inputs.crs import System, columns_of
from ..tools.arrays import Floats, Floats2

EARTH_RADIUS_M = 6_371_008.8


@dataclass(frozen=True)
class Projection:
    """Azimuthal equidistant, on a sphere, for latitude and longitude. Metres stay as they are."""

    centre: Floats
    geographic: bool
    system: System | None = None
    """The sites' own, if it was stated."""

    @classmethod
    def around(
        cls, coordinates: Floats2, geographic: bool, system: System | None = None
    ) -> "Projection":
        """Centred on the median, which neither a stray row nor the date line upsets."""
        if not geographic:
            return cls(np.median(coordinates, axis=0), False, system)
        lat, lon = np.radians(coordinates).T
        x, y, z = np.median(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1
        )
        return cls(np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]), True, system)

    def converted(
        self, coordinates: Floats2, geographic: bool, system: System | None
    ) -> Floats2 | None:
        """Another file's coordinates as the sites have theirs, or None if nothing relates them."""
        if (
            not geographic
            and system
            and system.metres_per_unit
            and (self.geographic or self.system not in (None, system))
        ):
            coordinates, geographic = system.to_degrees(coordinates / system.metres_per_unit), True
        if geographic and not self.geographic and self.system:
            return self.system.to_grid_m(coordinates)
        return coordinates if geographic == self.geographic else None

    def to_metres(self, coordinates: Floats2) -> Floats2:
        if not self.geographic:
            return np.array(coordinates, order="C")
        from pyproj import Proj

        (lat, lon), (lat_0, lon_0) = columns_of(coordinates), self.centre.tolist()
        flatten = Proj(proj="aeqd", lat_0=lat_0, lon_0=lon_0, R=EARTH_RADIUS_M)
        # The far side of the earth has no image.
        return np.column_stack(flatten(lon, lat)).clip(-4 * EARTH_RADIUS_M, 4 * EARTH_RADIUS_M)

    def distance_m(self, coordinates: Floats2) -> Floats:
        """From the centre."""
        return np.hypot(*(self.to_metres(coordinates) - self.to_metres(self.centre[None])).T)
