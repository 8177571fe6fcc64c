"""Zones: polygons in any coordinate system, or points that stand for the land nearest to them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from epiroam.core.arrays import BoolArray, Floats
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.frames import is_geo_frame
from epiroam.inputs.formats.sources import Source, is_path
from epiroam.inputs.geo import antimeridian
from epiroam.inputs.geo.shapes import Features, is_shape_file, read_features
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, column_named, normalise_name, shown
from epiroam.inputs.parsing.coordinates import to_degrees
from epiroam.inputs.settings import TableSettings, ZoneSettings
from epiroam.inputs.tables.loading import LoadedTable, load_table

MAX_ZONES = 200_000
_STRAY_DEGREES = 30  # assumed
_TOUCHING_DEGREES, _RARE_SHARE = 0.001, 0.2  # assumed
_OF_A_SHAPE = "^(fid|ogcfid|objectid)$|area|leng|perimeter|pop"

ZONE_ID = ColumnSpec(
    "the zone id",
    "--zone-id",
    (
        "zone|zoneid|zonecode",
        "id|tileid|geoid|code|pcode|fips|areaid|regionid|districtid",
        "name|zonename",
        "region|district|area|parish|county|province|municipality",
    ),
)
_ZONE_NAME = ColumnSpec("the zone name", "", ("name|zonename|nom|nombre", ".*name.*"))
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


@dataclass(frozen=True)
class Zones:
    """In the order of the file, which settles borders, overlaps and ties."""

    ids: list[str]
    names: list[str]
    lat: Floats
    lon: Floats
    polygons: Any | None
    """An array of shapely polygons in degrees, cut at 180; None for zones given as points."""
    properties: LoadedTable
    """A row for each shape in the file."""
    id_column: str
    reach_km: float
    description: str
    source: str
    paths: tuple[Path, ...]
    has_positions: bool = True
    """False if `lat` and `lon` are made up, for zones that are known only by name."""
    are_named_by_towers: bool = False


def read_zones(
    source: Source, settings: ZoneSettings, table_settings: TableSettings, messages: Messages
) -> Zones:
    features = read_features(source, settings, table_settings, messages)
    if not 0 < len(features.geometries) <= MAX_ZONES:
        raise InputError(
            f"There are {len(features.geometries):,} zones.",
            f"Give from 1 to {MAX_ZONES:,} zones.",
            features.name,
        )
    column = zone_id_column(features.properties, settings.zone_id, features.name)
    ids = as_ids(features.properties[column])
    for index in ids.is_null().arg_true():
        cause = f"The zone has no value in {quoted(column)}."
        raise InputError(cause, "Fill it in, or choose another --zone-id.", features.where(index))
    geometries = _in_degrees(features, settings, ids, messages)
    as_points = bool(np.all(shapely.get_type_id(geometries) == shapely.GeometryType.POINT))
    if not as_points:
        geometries = _valid_polygons(geometries, ids, features, messages)
    first = ids.is_first_distinct()
    if not first.all():
        repeated = listed(ids.filter(~first).unique(maintain_order=True), 5)
        if as_points or settings.zone_id is None:
            raise InputError(
                f"Several zones have the same {quoted(column)}: {repeated}.",
                "Choose a column of unique values with --zone-id."
                + ("" if as_points else f" To merge them, set --zone-id={quoted(column)}."),
                features.where((~first).arg_true()[0]),
            )
        parts = ids.to_frame("id").with_row_index().group_by("id", maintain_order=True).all()
        groups = parts["index"].to_list()
        _warn_of_namesakes(geometries, groups, features, column, messages)
        geometries = np.array([shapely.union_all(geometries[rows]) for rows in groups])
        messages.note(f"{features.name}: shapes that share an id were merged ({repeated}).")
    names = zone_names(features.properties, ids)
    lat, lon = antimeridian.centres(geometries)
    kind = counted(len(geometries), "point" if as_points else "polygon")
    return Zones(
        ids=ids.filter(first).to_list(),
        names=names.filter(first).to_list(),
        lat=lat,
        lon=lon,
        polygons=None if as_points else geometries,
        properties=features.as_table(table_settings),
        id_column=column,
        reach_km=settings.zone_reach_km,
        description=f"{kind}, identified by {quoted(column)}",
        source=features.name,
        paths=features.paths,
    )


def _warn_of_namesakes(
    geometries: Any, groups: list[list[int]], features: Features, column: str, messages: Messages
) -> None:
    """Districts that make up a province touch, and the islands of one zone share their code."""
    merged = [rows for rows in groups if len(rows) > 1]
    frame = features.properties.select(~pl.selectors.nested() - pl.selectors.float())
    labels = [c for c in frame if not re.search(_OF_A_SHAPE, normalise_name(c.name))]
    own = [c.name for c in labels if c.n_unique() > len(groups)]
    is_name = bool(_ZONE_NAME.candidates([column]))
    if own or not is_name or len(labels) > 1:
        merged = [rows for rows in merged if own and frame[own][rows].n_unique() > 1]
    # Parts that are merged on purpose mostly have names of their own.
    is_finest = own and not any(_ZONE_NAME.candidates([name]) for name in own)
    is_rare = is_name and own and (is_finest or len(merged) <= _RARE_SHARE * len(groups))
    apart = [rows for rows in merged if not _hang_together(geometries[rows])]
    if doubtful := (merged if is_rare else apart):
        codes = sorted(own, key=lambda n: (-frame[n].n_unique(), bool(_ZONE_NAME.candidates([n]))))
        how = f"--zone-id={quoted(codes[0])}" if codes else "a column of codes"
        names = as_ids(features.properties[column]).gather([rows[0] for rows in doubtful])
        messages.warn(
            f"{features.name}: {counted(sum(map(len, doubtful)), 'shape')} "
            f"{'that do not touch ' if doubtful == apart else ''}were merged, as they have the "
            f"same {quoted(column)}: {listed(names, 5)}. If they are namesakes, keep them "
            f"apart with {how}."
        )


def _hang_together(shapes: Any) -> bool:
    from scipy.sparse import coo_array, csgraph

    one, other = shapely.STRtree(shapes).query(shapes, "dwithin", _TOUCHING_DEGREES)
    return bool(csgraph.connected_components(coo_array((np.ones(len(one)), (one, other))))[0] == 1)


def zone_names(properties: pl.DataFrame, ids: pl.Series) -> pl.Series:
    """The first column of names that tells the zones apart; or else the ids."""
    columns = _ZONE_NAME.candidates(properties.select(~pl.selectors.nested()).columns)
    labels = (as_ids(properties[name]).fill_null(ids) for name in columns)
    return next((label for label in labels if label.n_unique() == ids.n_unique()), ids)


def zone_id_column(properties: pl.DataFrame, given: str | None, where: str) -> str:
    if given is not None:
        return column_named(given, properties.columns, where)
    plain = [name for name, dtype in properties.schema.items() if not dtype.is_nested()]
    if not plain:
        raise InputError("The zones have no id or name.", 'Add a property "zone" to each.', where)
    unique = [
        name
        for name in plain
        if as_ids(properties[name]).drop_nulls().n_unique() == len(properties)
    ]
    explicit = [name for name in plain if re.fullmatch(ZONE_ID.names[0], normalise_name(name))]
    if found := ZONE_ID.find(explicit or unique, None, where):
        return found
    # Boundary files name their columns by level, as in NAME_1, GID_2 or ADM2_PCODE.
    for pattern in (r"(adm\d)?pcode|gid\d|.*code|.*id", ".*name.*", "(?!.*(pop|area|length)).*"):
        matches = [name for name in unique if re.fullmatch(pattern, normalise_name(name))]
        if len(matches) == 1:
            return matches[0]
    if not unique and (found := ZONE_ID.find(plain, None, where)):
        return found
    raise InputError(
        f"It is not clear which column identifies a zone. They are {shown(unique or plain)}.",
        "Name it with --zone-id.",
        where,
    )


def _in_degrees(
    features: Features, settings: ZoneSettings, ids: pl.Series, messages: Messages
) -> Any:
    geometries = shapely.force_2d(features.geometries)
    for index in np.flatnonzero(shapely.is_missing(geometries) | shapely.is_empty(geometries)):
        cause = f"Zone {quoted(ids[int(index)])} has no readable shape or position."
        raise InputError(cause, "Give it one, or remove it.", features.where(int(index)))
    was_projected = False
    if crs := settings.zone_crs or features.crs:
        transformer = to_degrees(crs, "--zone-crs")
        was_projected = not (transformer.source_crs and transformer.source_crs.is_geographic)
        convert = antimeridian.unprojected if was_projected else _transformed
        geometries = convert(geometries, transformer.transform)
    for index in np.flatnonzero(_off_the_globe(geometries)):
        raise InputError(
            f"The coordinates of zone {quoted(ids[int(index)])} are not longitude and latitude.",
            "Correct them, or give their coordinate system, as in --zone-crs=EPSG:3857.",
            features.where(int(index)),
        )
    geometries, changed = antimeridian.cut(geometries, was_projected=was_projected)
    if changed:
        names = listed(ids.gather(changed), 5)
        messages.note(f"{features.name}: read as lying across or beyond longitude 180 ({names}).")
    return geometries


def _transformed(geometries: Any, transform: antimeridian.Transform) -> Any:
    return shapely.transform(geometries, transform, interleaved=False)


def _off_the_globe(geometries: Any) -> BoolArray:
    """Longitudes may run on past 180, but a few such, far from all others, are slips of the pen."""
    bounds = shapely.bounds(geometries)
    off: BoolArray = ~(np.abs(bounds) <= [360.001, 90.001] * 2).all(axis=1)
    lon = bounds[:, ::2].ravel()
    beyond = np.abs(lon) > antimeridian.MOST_LONGITUDE
    if off.any() or not 0 < beyond.mean() < 0.5 or np.ptp(lon[~beyond]) > 90:
        return off
    ends = [lon[~beyond].min(), lon[~beyond].max()]
    apart = np.abs(antimeridian.wrapped(lon[beyond, None] - ends)).min()
    return np.asarray(beyond.reshape(-1, 2).any(axis=1) & (apart > _STRAY_DEGREES))


def _valid_polygons(geometries: Any, ids: pl.Series, features: Features, messages: Messages) -> Any:
    invalid = ~shapely.is_valid(geometries)
    geometries[invalid] = shapely.make_valid(geometries[invalid], method="structure")
    if invalid.any():
        names = listed(ids.filter(pl.Series(invalid)), 5)
        messages.note(f"{features.name}: invalid outlines were repaired ({names}).")
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(geometries), _POLYGONS)):
        parts = shapely.get_parts(geometries[index])
        areas = parts[np.isin(shapely.get_type_id(parts), _POLYGONS)]
        if not len(areas):
            raise InputError(
                f"Zone {quoted(ids[int(index)])} is a {geometries[index].geom_type}, with no area.",
                "Give either polygons for all zones or points for all.",
                features.where(int(index)),
            )
        geometries[index] = shapely.union_all(areas)
    return geometries


def read_zone_table(
    source: Source, column: str | None, table_settings: TableSettings, messages: Messages
) -> tuple[LoadedTable, Zones | None]:
    """A plain table with a row for each zone; or the properties of shapes, with those."""
    is_file = is_path(source) and Path(source).is_file()
    if is_geo_frame(source) or (is_file and is_shape_file(Path(source))):
        zones = read_zones(source, ZoneSettings(zone_id=column), table_settings, messages)
        return zones.properties, zones
    return load_table(source, table_settings, messages), None
