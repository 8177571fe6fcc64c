"""Finds zones that overlap or nest, in which a place would count for the first alone."""

from typing import Any

import numpy as np
import polars as pl
import shapely

from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.parsing.columns import as_ids

# All assumed. Outlines that were simplified one by one leave slivers below the first.
_WORTH_A_WARNING, _HIDDEN = 0.05, 0.9
_PROBES_A_SIDE, _MOST_LEVELS, _MOST_MEASURED = 4, 8, 200
_MOST_CORNERS = 20_000


def check_overlaps(zones: Zones, messages: Messages) -> None:
    """Stops if a zone is hidden by those before it, as in a file with several levels."""
    if not zones.has_positions or zones.are_named_by_towers:
        return
    later, earlier = _pairs(zones)
    measured = np.unique(later)[:_MOST_MEASURED].tolist()
    lost = {zone: _share_lost(zones, zone, earlier[later == zone]) for zone in measured}
    if hidden := [zone for zone, share in lost.items() if share >= _HIDDEN]:
        covering = (zones.ids[k] for k in earlier[later == hidden[0]])
        raise InputError(
            f"The zones overlap or nest: {quoted(zones.ids[hidden[0]])} is covered by "
            f"{listed(covering, 3)}, and would be left with nobody.",
            f"Keep one level, {_choice_of_level(zones, later, earlier)}. To let the first in the "
            "file have each place, set --allow-overlaps.",
            zones.source,
        )
    lost |= _shares_lost_in_small_map(zones)
    if cut := [
        zones.ids[zone]
        for zone, share in lost.items()
        if share >= _WORTH_A_WARNING or _holds_any(zones, zone, earlier[later == zone])
    ]:
        messages.warn(
            f"{zones.source}: the zones overlap, and a place counts for the first in the file. "
            f"That takes up to {max(*lost.values(), 0.01):.0%} of {counted(len(cut), 'zone')}: "
            f"{listed(cut, 5)}. If that is meant, set --allow-overlaps."
        )


def _pairs(zones: Zones) -> tuple[Any, Any]:
    """Each zone, and an earlier one that shares a point inside either.

    A few points of each zone are tried, as intersecting all neighbours would take seconds.
    """
    shapes = shapely.points(zones.lon, zones.lat) if zones.polygons is None else zones.polygons
    probes, owner = shapes, np.arange(len(shapes))
    if zones.polygons is not None:
        west, south, east, north = shapely.bounds(shapes).T[:, :, None]
        steps = (np.arange(_PROBES_A_SIDE) + 0.47) / _PROBES_A_SIDE
        x = west + (east - west) * np.tile(steps, _PROBES_A_SIDE)
        y = south + (north - south) * np.repeat(steps, _PROBES_A_SIDE)
        inside = shapely.contains_xy(shapes[:, None], x, y)
        probes = np.append(shapely.point_on_surface(shapes), shapely.points(x[inside], y[inside]))
        owner = np.append(owner, np.nonzero(inside)[0])
    other, probe = shapely.STRtree(probes).query(shapes, "contains")
    pairs = np.sort([owner[probe], other], axis=0)
    earlier, later = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)
    return later, earlier


def _shares_lost_in_small_map(zones: Zones) -> dict[int, float]:
    """Probes miss a strip along a border."""
    shapes = zones.polygons
    if shapes is None or shapely.get_num_coordinates(shapes).sum() > _MOST_CORNERS:
        return {}
    one, other = shapely.STRtree(shapes).query(shapes, "overlaps")
    later = np.unique(one[other < one])[:_MOST_MEASURED].tolist()
    shares = {k: _share_lost(zones, k, other[(one == k) & (other < k)]) for k in later}
    return {zone: share for zone, share in shares.items() if share >= _WORTH_A_WARNING}


def _share_lost(zones: Zones, zone: int, earlier: Any) -> float:
    if zones.polygons is None:
        return 1.0
    own = zones.polygons[zone]
    return float(
        shapely.intersection(own, shapely.union_all(zones.polygons[earlier])).area / own.area
    )


def _holds_any(zones: Zones, zone: int, others: Any) -> bool:
    assert zones.polygons is not None
    within = shapely.area(shapely.intersection(zones.polygons[others], zones.polygons[zone]))
    return bool((within >= _HIDDEN * shapely.area(zones.polygons[others])).any())


def _choice_of_level(zones: Zones, later: Any, earlier: Any) -> str:
    """A column within each of whose values no zones overlap, with its commonest value."""
    ids = zones.properties.ids(zones.id_column)
    frame = zones.properties.frame.filter(ids.is_first_distinct()).select(~pl.selectors.nested())
    columns = [
        as_ids(column)
        for column in frame
        if column.n_unique() < frame.height or "lev" in column.name.lower()
    ]
    for values in sorted(columns, key=pl.Series.n_unique):
        apart = (values.gather(later) != values.gather(earlier)).fill_null(False).all()
        if apart and values.n_unique() <= _MOST_LEVELS:
            levels = values.drop_nulls().alias("level").value_counts().sort("count", "level")
            return (
                f"as in --zones-where={quoted(f'{values.name}={levels[-1, 0]}')}; that column has "
                f"{listed(levels['level'].sort())}"
            )
    return "with --zones-where or in the file"
