"""From a file's coordinates to metres around a centre."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Floats2

EARTH_RADIUS_M = 6_371_008.8


def _unit_vectors(lat_lon_deg: Floats2) -> Floats2:
    lat, lon = np.radians(lat_lon_deg).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


@dataclass(frozen=True)
class Projection:
    """Azimuthal equidistant for latitude and longitude. Metres stay as they are."""

    centre: Floats
    geographic: bool

    @classmethod
    def around(cls, coordinates: Floats2, geographic: bool) -> "Projection":
        """Centred on the median, which neither a stray row nor the date line upsets."""
        if not geographic:
            return cls(np.median(coordinates, axis=0), False)
        x, y, z = np.median(_unit_vectors(coordinates), axis=0)
        return cls(np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]), True)

    def to_metres(self, coordinates: Floats2) -> Floats2:
        if not self.geographic:
            return np.array(coordinates, order="C")
        lat, lon = self.centre
        axes = _unit_vectors(np.array([(0, lon + 90), (lat + 90, lon), (lat, lon)]))
        east, north, up = axes @ _unit_vectors(coordinates).T
        angle, azimuth = np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
        return EARTH_RADIUS_M * angle[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])

    def distance_m(self, coordinates: Floats2) -> Floats:
        """From the centre."""
        return np.hypot(*(self.to_metres(coordinates) - self.to_metres(self.centre[None])).T)
