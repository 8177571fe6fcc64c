"""Finds the zone of many places at once."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import shapely

from epiroam.core.arrays import Floats, Ints, SmallInts, read_only
from epiroam.core.distance import EARTH_RADIUS_M
from epiroam.core.errors import InputError
from epiroam.inputs.geo.towers import Towers
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.parsing.coordinates import how_to_swap
from epiroam.records.ingest.files import RecordFiles
from epiroam.records.tracks import locate_kernels as kernels

Locator = Callable[[Floats, Floats], SmallInts]
"""From latitudes and longitudes to zone numbers; -1 is outside."""

_GRID_SIDE = 1024


def locator_for(zones: Zones, towers: Towers | None = None) -> Locator:
    """If the tower table gives zones, a place is in that of the nearest cell."""
    if towers is not None and "zone" in towers.spells:
        cells = towers.spells.select("lat", "lon", "zone").unique().sort("lat", "lon", "zone")
        lat, lon, zone = (column.to_numpy() for column in cells)
        return partial(_locate, kernels.locate_nearest, _index_points(lat, lon, zone, math.inf))
    if zones.polygons is None:
        index = _index_points(zones.lat, zones.lon, np.arange(len(zones.ids)), zones.reach_km)
        return partial(_locate, kernels.locate_nearest, index)
    return partial(_locate, kernels.locate_in_polygons, _index_polygons(zones))


def _locate(
    lookup: Callable[..., None], index: tuple[object, ...], lat: Floats, lon: Floats
) -> SmallInts:
    found = np.empty(len(lat), np.int32)
    lookup(read_only(lat), read_only(lon), *index, found)
    return found


def _index_points(lat: Floats, lon: Floats, zone: Ints, reach_km: float) -> tuple[object, ...]:
    order = np.argsort(lat)
    lat, lon = np.radians(lat[order]), np.radians(lon[order])
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    angle = min(reach_km * 1000 / EARTH_RADIUS_M, math.pi)
    return points, zone[order], 2 * math.sin(angle / 2)


def _index_polygons(zones: Zones) -> tuple[object, ...]:
    """A grid answers for most places. Near a border, only the edges of that grid row are tested."""
    parts, zone_of_part = shapely.get_parts(zones.polygons, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    corners, ring_of = shapely.get_coordinates(rings, return_index=True)
    joined = ring_of[1:] == ring_of[:-1]
    edges = np.hstack([corners[:-1], corners[1:]])[joined]
    southward = edges[:, 1] > edges[:, 3]
    edges[southward] = edges[southward][:, [2, 3, 0, 1]]
    zone_of_edge = zone_of_part[part_of_ring[ring_of[1:][joined]]].astype(np.int32)

    low, high = corners.min(axis=0) - 1e-6, corners.max(axis=0) + 1e-6
    frame = np.concatenate([low, _GRID_SIDE / (high - low)])
    first, last = ((edges[:, [1, 3]] - frame[1]) * frame[3]).astype(np.int64).T
    spans = last - first + 1
    edge_of = np.repeat(np.arange(len(edges)), spans)
    row_of = first[edge_of] + np.arange(len(edge_of)) - (np.cumsum(spans) - spans)[edge_of]
    by_row = edge_of[np.argsort(row_of.astype(np.uint16), kind="stable")]
    row_bounds = np.append(0, np.cumsum(np.bincount(row_of, minlength=_GRID_SIDE)))
    grid = np.zeros((_GRID_SIDE, _GRID_SIDE), np.int32)
    index = frame, np.ascontiguousarray(edges), zone_of_edge, by_row, row_bounds, grid
    kernels.fill_grid(*index)
    return index


def refuse_swapped_axes(files: RecordFiles, zones: Zones, locate: Locator) -> None:
    """Swapped axes can stay within range, so try a sample both ways round against the zones."""
    samples: list[tuple[str, str, Floats, Floats]] = []
    if (towers := files.towers) and "zone" not in towers.spells:
        remedy = "Name the columns the other way round, with --tower-lat and --tower-lon."
        lat, lon = (towers.spells[axis].to_numpy() for axis in ("lat", "lon"))
        samples.append((towers.source, remedy, lat, lon))
    for table, layout in zip(files.tables, files.layouts, strict=True):
        if layout.position is not None:
            remedy = "Name the columns the other way round, with --lat and --lon."
            if layout.offset is None:  # or else they go by names of our own
                remedy = how_to_swap(layout.position, ("--lat", "--lon"))
            samples.append((table.name, remedy, *layout.position.read(table.sample)))
    for where, remedy, lat, lon in samples:
        as_given, swapped = (np.mean(locate(*axes) >= 0) for axes in [(lat, lon), (lon, lat)])
        if swapped > 0.1 and swapped > 10 * as_given:
            raise InputError(
                f"Latitude and longitude look swapped: {as_given:.0%} of a sample lies in the "
                f"zones of {zones.source}, but {swapped:.0%} the other way round.",
                remedy,
                where,
            )
