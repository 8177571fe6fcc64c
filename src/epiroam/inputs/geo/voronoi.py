"""Shares out what towers saw among the zones that they serve.

A tower serves the land that is nearer to it than to any other, as in Deville et al. 2014.
"""

from typing import Any

import numpy as np
import polars as pl
import shapely

from epiroam.core.arrays import Floats, SmallInts
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo import antimeridian
from epiroam.inputs.geo.populations import people_in_shapes
from epiroam.inputs.geo.zones import Zones


def catchment_shares(
    zones: Zones,
    lat: Floats,
    lon: Floats,
    zone_of_tower: SmallInts,
    raster: Source | None,
    band: int | None,
    messages: Messages,
) -> pl.DataFrame:
    """For each `source` zone, the `share` of its towers' people who are in each `target` zone.

    `reliance` is the part of the target that those towers serve. Without a raster, each mast is
    taken to serve as many people as any other in its zone, spread evenly over its land.
    """
    towers = pl.DataFrame({"lat": lat, "lon": lon, "source": zone_of_tower.astype(np.int64)})
    # Masts that stand within a metre are one.
    towers = towers.filter(pl.col("source") >= 0).with_columns(pl.col("lat", "lon").round(5))
    masts = towers.select("lat", "lon").unique().sort("lat", "lon").with_row_index("mast")
    mast, target, pieces = _pieces(zones, masts["lat"].to_numpy(), masts["lon"].to_numpy())
    area = shapely.area(pieces) * np.cos(np.radians(zones.lat[target]))
    size = area if raster is None else people_in_shapes(pieces, zones, raster, band, messages)
    parts = pl.DataFrame(
        {"mast": mast.astype(np.uint32), "target": target, "size": size, "area": area}
    )
    parts = parts.join(towers.join(masts, on=["lat", "lon"]).unique(), on="mast")
    parts = parts.sort("source", "target", "mast")
    by_area = pl.col("area") / pl.col("area").sum().over("mast", "source")
    peopled = (pl.col("size").sum().over("source") > 0) & (raster is not None)
    weight = pl.when(peopled).then("size").otherwise(by_area)
    pairs = (
        parts.with_columns(weight=weight).group_by("source", "target", maintain_order=True).sum()
    )
    shares = pairs.select(
        "source",
        "target",
        share=(pl.col("weight") / pl.col("weight").sum().over("source")).round(9),
        reliance=(pl.col("size") / pl.col("size").sum().over("target")).fill_nan(0).round(9),
    ).filter(pl.col("share") > 0)
    # Towers that a table puts in a zone may stand far from any; their people stay where they are.
    stranded = towers.select("source").unique().join(shares, on="source", how="anti")
    kept = stranded.with_columns(target="source", share=1.0, reliance=0.0)
    return pl.concat([shares, kept]).sort("source", "target")


def _pieces(zones: Zones, lat: Floats, lon: Floats) -> tuple[Any, Any, Any]:
    """Each mast and zone that meet, and their common land in degrees."""
    assert zones.polygons is not None
    middle = antimeridian.mean_longitude(zones.lon)
    # Distances are true near the middle latitude, which for a country's towers is near enough.
    scale = np.array([np.cos(np.radians(zones.lat.mean())), 1])
    sites = shapely.multipoints(np.column_stack([antimeridian.wrapped(lon, middle), lat]) * scale)
    world = shapely.box(*(np.array([[middle - 180, -90], [middle + 180, 90]]) * scale).ravel())
    cells = (
        [world]
        if len(lat) == 1
        else shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=world, ordered=True))
    )
    cells = shapely.transform(shapely.intersection(cells, world), lambda xy: xy / scale)
    turned = np.concatenate(
        [shapely.transform(cells, lambda xy, t=t: np.add(xy, [t, 0])) for t in (0, -360, 360)]
    )
    cell, zone = shapely.STRtree(zones.polygons).query(turned, "intersects")
    pieces = shapely.intersection(turned[cell], zones.polygons[zone])
    real = shapely.area(pieces) > 0
    return cell[real] % len(lat), zone[real].astype(np.int64), pieces[real]
