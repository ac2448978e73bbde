"""Which cells the rows of each real site make."""

import math

import numpy as np

from ..inputs.positions import Positions
from ..inputs.source import Source
from ..scenario.sections import Layout
from .hexagonal import SECTOR_AZIMUTHS_DEG

# Azimuths of one site that are closer than this serve one sector.
_SAME_SECTOR_DEG = 30


def _near(azimuth_deg: float, others_deg: list[float]) -> bool:
    return any(
        abs((azimuth_deg - other + 180) % 360 - 180) < _SAME_SECTOR_DEG for other in others_deg
    )


def site_azimuths(
    source: Source, layout: Layout, positions: Positions, groups: list[list[int]]
) -> list[list[float]]:
    """For each site's rows, the azimuths of its cells; NaN for an omnidirectional one."""
    omni, carrier, lines = (
        positions.column("omni"),
        positions.columns.get("carrier"),
        positions.lines,
    )
    azimuth_deg = np.where(omni == 1, np.nan, positions.column("azimuth"))
    sites, repeated, stacked, close, zeros = [], [], [], [], []
    for rows in groups:
        kept: dict[float, int] = {}
        for row in rows:
            angle = azimuth_deg[row] % 360
            others = (
                []
                if carrier is None
                else [a for a, r in kept.items() if carrier[r] != carrier[row]]
            )
            if angle in kept or (math.isnan(angle) and row != rows[0]):
                repeated.append(lines[row])
            elif _near(angle, others):
                stacked.append(lines[row])
            elif not math.isnan(angle):
                close += [lines[row]] * _near(angle, list(kept))
                kept[angle] = row
        lone_zero = list(kept) == [0] and bool(omni[kept[0]] != 0)
        zeros += [lines[rows[0]]] * (
            lone_zero and layout.zero_azimuth is None and layout.sectors == 1
        )
        angles = [] if lone_zero and layout.zero_azimuth == "omni" else list(kept)
        if layout.sectors == 3 and len(angles) < 2 and not (omni[rows] == 1).all():
            angles = (
                [(angles[0] + 120 * n) % 360 for n in range(3)]
                if angles
                else list(SECTOR_AZIMUTHS_DEG)
            )
        sites.append(angles or [math.nan])
    one_carrier = "Keep one carrier with layout.where"
    for found, what in (
        (repeated, "merged into an earlier site at the same position"),
        (stacked, f"left out as another carrier of an earlier row's sector. {one_carrier}"),
        (
            close,
            f"kept as co-channel cells, but within {_SAME_SECTOR_DEG} degrees of another sector "
            f"of their site. {one_carrier}",
        ),
        (
            zeros,
            "with 0 as their site's only azimuth, taken as a sector that faces north. Set "
            'layout.zero_azimuth = "omni" or "north"',
        ),
    ):
        source.warn_rows(sorted(found), what)
    if carrier is not None and not stacked:
        carriers = len({carrier[row] for rows in groups for row in rows})
        if carriers > 1:
            source.warn(
                f"its sites are on {carriers} carriers, but all cells share one band here and so "
                f"interfere. {one_carrier}."
            )
    return sites
