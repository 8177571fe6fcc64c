"""The made-up island: its zones and its towers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from epiroam.core.arrays import Floats, Ints

ZONE_NAMES = [
    "Aldport", "Brackwater", "Cairnhill", "Dunmere", "Eastwick", "Fernvale",
    "Gullhaven", "Highmoor", "Ivybridge", "Juniper", "Kelpbay", "Larkfield",
]  # fmt: skip
TIMEZONE = "Atlantic/Azores"
_CENTRE = -33.0, 36.0  # open ocean, so that nobody takes the island for a real place
_DEGREES_PER_KM = np.array([1 / 90.0, 1 / 111.2])
_TOWERS_IN_ZONE = 14


@dataclass(frozen=True)
class Island:
    outlines: Any
    """A shapely polygon for each zone, in degrees."""
    zone_weights: Floats
    tower_zone: Ints
    tower_km: Floats
    """`[tower, east north]`"""

    @property
    def tower_degrees(self) -> Floats:
        return _in_degrees(self.tower_km)

    def neighbours(self) -> Ints:
        """`[tower, rank]`: itself, then the towers nearest to it."""
        return np.asarray(KDTree(self.tower_km).query(self.tower_km, k=12)[1])


def _in_degrees(km: Floats) -> Floats:
    return np.asarray((km * _DEGREES_PER_KM + _CENTRE).round(5))


def make_island(rng: np.random.Generator) -> Island:
    angle = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    waves = np.arange(2, 22)[:, None]
    ripple = (0.26 / waves**1.2 * np.cos(waves * angle + rng.uniform(0, 7, waves.shape))).sum(
        axis=0
    )
    coast = shapely.Polygon(
        (1 + ripple)[:, None] * np.column_stack([34 * np.cos(angle), 24 * np.sin(angle)])
    )
    land = rng.uniform(-48, 48, (12_000, 2))
    land = land[shapely.contains_xy(coast.buffer(-0.5), *land.T)]
    towns = land[: len(ZONE_NAMES)]
    for _ in range(6):  # spread the towns out
        nearest = KDTree(towns).query(land)[1]
        towns = np.array([land[nearest == zone].mean(axis=0) for zone in range(len(towns))])
    towns = towns[np.argsort(np.hypot(*towns.T))]
    cells = shapely.voronoi_polygons(shapely.multipoints(towns), extend_to=coast, ordered=True)
    outlines = shapely.intersection(shapely.get_parts(cells), coast)
    distance, nearest = KDTree(towns).query(land)
    towers = []
    for zone in range(len(towns)):
        pull = np.exp(-distance / 3) * (nearest == zone)
        towers.append(rng.choice(land, _TOWERS_IN_ZONE, replace=False, p=pull / pull.sum()))
    weights = 1 / np.arange(1, len(towns) + 1) ** 0.7
    return Island(
        outlines=shapely.transform(outlines, _in_degrees),
        zone_weights=weights / weights.sum(),
        tower_zone=np.repeat(np.arange(len(towns)), _TOWERS_IN_ZONE),
        tower_km=np.vstack(towers),
    )
