"""How many people live in each zone: from a column of the zones, or from a raster."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import shapely

from epiroam.core import sums
from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.parallel.progress import report_progress
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source, as_list
from epiroam.inputs.geo.rasters import Raster, open_raster
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.parsing.columns import ColumnSpec
from epiroam.inputs.tables.keyed import amounts

POPULATION = ColumnSpec(
    "the population",
    "--population-column",
    ("population|pop|inhabitants|totalpop(ulation)?", ".*population.*|pop\\d+|poblacion", "people"),
)
_CELLS_AT_ONCE = 2_000_000
_SMALL_ZONE_CELLS = 3.99  # under four, with room for rounding
_FULL_COVER = 0.99  # assumed
_OFFSET = 1e-6  # of a cell


def read_populations(
    zones: Zones,
    column: str | None,
    raster: Source | None,
    messages: Messages,
    *,
    band: int | None = None,
) -> Ints:
    if raster is not None:
        people = _from_raster(zones, raster, band, messages)
    else:
        people = _from_column(zones, column)
    if len(empty := np.flatnonzero(~(np.round(people) >= 1))):
        raise InputError(
            f"These zones have no population: {listed(zones.ids[k] for k in empty)}.",
            "Give each at least one person, or remove it.",
            zones.source if raster is None else _name_of(raster),
        )
    return np.round(people).astype(np.int64)


def _from_column(zones: Zones, given: str | None) -> Floats:
    table = zones.properties
    column = table.find(POPULATION, given)
    if column is None:
        raise InputError(
            f"The zones have no population. Their columns are {listed(table.frame.columns)}.",
            "Name it with --population-column, or give a --population-raster.",
            table.name,
        )
    only = replace(table, frame=table.frame.select(pl.col(column)))
    parts = pl.DataFrame({"zone": table.ids(zones.id_column), "people": amounts(only, column)})
    return (
        parts.group_by("zone", maintain_order=True).agg(sums.total("people"))["people"].to_numpy()
    )


def _from_raster(zones: Zones, source: Source, band: int | None, messages: Messages) -> Floats:
    people, covered, cells = np.zeros((3, len(zones.ids)))
    with open_raster(source, band, messages) as raster:
        if zones.polygons is None:
            cause = "A raster cannot be summed over points."
            raise InputError(cause, "Give polygons.", zones.source)
        for zone, (parts, area) in enumerate(_on_grid(zones.polygons, raster)):
            report_progress("Summing the raster", (zone + 1) / len(people))
            people[zone] = _people_in(parts, area, raster)
            covered[zone] = shapely.area(shapely.intersection(parts, raster.footprint)).sum() / area
            cells[zone] = area
    name = _name_of(source)
    _refuse_unusable(zones, people, covered, name)
    _warn_of_coverage(zones, covered, cells, name, messages)
    messages.understood("Population", name, f"summed over the zones, {np.sum(people):,.0f} in all")
    return np.asarray(people)


def people_in_shapes(
    shapes: Any, zones: Zones, source: Source, band: int | None, messages: Messages
) -> Floats:
    """In parts of the zones. These are only weights, so a part may well have nobody."""
    _from_raster(zones, source, band, messages)  # stops if the raster does not serve the zones
    with open_raster(source, band, messages) as raster:
        pieces = _on_grid(shapely.buffer(shapes, 0), raster)
        return np.array([_people_in(parts, area, raster) for parts, area in pieces])


def _refuse_unusable(zones: Zones, people: Floats, covered: Floats, name: str) -> None:
    if len(filled := np.flatnonzero(np.isinf(people))):
        raise InputError(
            f"Cells in {listed((zones.ids[k] for k in filled), 5)} hold a huge number, which "
            "looks like a mark for missing data.",
            "Declare it as the raster's nodata value, for example with gdal_edit -a_nodata.",
            name,
        )
    if len(outside := np.flatnonzero(~(covered > 0))):
        raise InputError(
            f"The raster does not reach these zones: {listed(zones.ids[k] for k in outside)}.",
            "Give one that covers them, or a folder or pattern of all its tiles.",
            name,
        )


def _warn_of_coverage(
    zones: Zones, covered: Floats, cells: Floats, name: str, messages: Messages
) -> None:
    if cut := [k for k in np.argsort(covered) if covered[k] < _FULL_COVER]:
        shares = ", ".join(f"{covered[k]:.0%} of {quoted(zones.ids[k])}" for k in cut[:5])
        messages.warn(
            f"{name} ends inside {counted(len(cut), 'zone')}: it covers only {shares}. Whoever "
            "lives in the rest is missing from the population. Unless that is sea or empty "
            "land, give a larger raster, or a folder or pattern of all its tiles."
        )
    if small := [zones.ids[k] for k in np.flatnonzero(cells < _SMALL_ZONE_CELLS)]:
        messages.warn(
            f"The cells of {name} are coarse for {listed(small, 5)}, so their people were shared "
            "out by area. A finer raster would give better populations."
        )


def _name_of(source: Source) -> str:
    return ", ".join(map(str, as_list(source)))


def _on_grid(polygons: Any, raster: Raster) -> Iterator[tuple[Any, float]]:
    """For each zone, its parts that meet the raster and its whole area, in units of cells."""
    import pyproj

    project = pyproj.Transformer.from_crs(4326, raster.crs.to_wkt(), always_xy=True).transform
    a, b, c, d, e, f = tuple(~raster.transform)[:6]
    # A raster in degrees may run from 0 to 360, or on past 180.
    turns = (0, -360, 360) if raster.crs.is_geographic else (0,)

    def in_cells(parts: Any, turn: float) -> Any:
        offset = [c + a * turn, f + d * turn]
        return shapely.transform(parts, lambda xy: xy @ [[a, d], [b, e]] + offset)

    for polygon in polygons:
        parts = shapely.transform(shapely.get_parts(polygon), project, interleaved=False)
        if not np.isfinite(shapely.get_coordinates(parts)).all():
            yield parts[:0], np.inf
            continue
        copies = np.concatenate([in_cells(parts, turn) for turn in turns])
        area = float(shapely.area(copies[: len(parts)]).sum())
        near = copies[shapely.intersects(shapely.envelope(copies), raster.footprint)]
        near = shapely.make_valid(near, method="structure", keep_collapsed=False)
        yield near[~shapely.is_empty(near)], area


def _people_in(parts: Any, area: float, raster: Raster) -> float:
    """A cell belongs to the zone in which its centre lies, unless that zone is too small."""
    if area >= _SMALL_ZONE_CELLS:
        people, cells = _weighted_sum(parts, raster, _holds_centre)
        if cells:
            return people
    return _weighted_sum(parts, raster, _share_of_cell)[0]


def _weighted_sum(
    parts: Any, raster: Raster, weigh: Callable[[Any, int, int, tuple[int, ...]], Any]
) -> tuple[float, float]:
    """The people, and the number of cells that they come from."""
    people = cells = 0.0
    low, high = np.reshape(raster.footprint.bounds, (2, 2))
    for part in parts:
        left, top = np.clip(np.floor(part.bounds[:2]), low, high).astype(int).tolist()
        right, bottom = np.clip(np.ceil(part.bounds[2:]), low, high).astype(int).tolist()
        if right <= left:
            continue
        rows = max(_CELLS_AT_ONCE // (right - left), 1)
        for first in range(top, bottom, rows):
            values = raster.people(left, first, right, min(first + rows, bottom))
            weights = weigh(part, left, first, values.shape)
            people += (values[weights > 0] * weights[weights > 0]).sum()
            cells += weights.sum()
    return people, cells


def _holds_centre(part: Any, left: int, top: int, shape: tuple[int, ...]) -> Any:
    from rasterio import Affine, features

    # Without the offset, a centre that lies on a border can count for both zones.
    corner = Affine.translation(left + _OFFSET, top + _OFFSET)
    return features.geometry_mask([part], shape, corner, invert=True)


def _share_of_cell(part: Any, left: int, top: int, shape: tuple[int, ...]) -> Any:
    from rasterio import Affine, features

    corner = Affine.translation(left, top)
    touched = features.geometry_mask([part], shape, corner, all_touched=True, invert=True)
    y, x = np.nonzero(touched) + np.array([[top], [left]])
    shares = np.zeros(shape)
    shares[touched] = shapely.area(shapely.intersection(shapely.box(x, y, x + 1, y + 1), part))
    return shares
