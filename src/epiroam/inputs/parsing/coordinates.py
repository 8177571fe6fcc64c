"""Finds the columns that hold a position, and turns them into degrees."""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats
from epiroam.core.errors import InputError, listed, quoted
from epiroam.inputs.parsing.bulk import mostly
from epiroam.inputs.parsing.columns import (
    EASTING,
    GEOMETRY,
    LATITUDE,
    LONGITUDE,
    NORTHING,
    ColumnSpec,
    column_named,
    normalise_name,
)
from epiroam.inputs.parsing.degrees import split_pairs, to_angles

if TYPE_CHECKING:
    from pyproj import Transformer

_POINT = r"(?i)POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+)"
_PLACE = "(?:location|position|coordinates?|coords?|gps|geo|site|cell|tower)"
PAIR = ColumnSpec(
    "the position",
    "",
    (
        f"{_PLACE}*(lat(itude)?(and)?(lon|lng)[a-z]*|(lng|long?(itude)?)(and)?lat(itude)?)",
        "(geo|gps|site|cell|tower)?(location|position|coordinates?|coords?)|gps|coordenadas|coordonnees|koordinaten",
    ),
)
_PARTS = [
    [
        ColumnSpec("", "", (pattern,))
        for pattern in (
            f"{axis}(m|min|minutes?)",
            f"{axis}(s|sec|seconds?)",
            f"{letters}|{axis}(dir|direction|hem|hemi|hemisphere|ref|{letters})",
        )
    ]
    for axis, letters in [("lat(itude)?", "ns"), ("(lng|long?(itude)?)", "ew")]
]


@cache
def to_degrees(crs: str, flag: str) -> "Transformer":
    """Takes x and y in `crs` to longitude and latitude."""
    import pyproj

    try:
        return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{quoted(crs)} is not a known coordinate system.",
            f"Give its EPSG code, as in {flag}=EPSG:3857.",
        ) from None


class _Parts(NamedTuple):
    """Further columns of one coordinate, as regulators' registers have them."""

    minutes: str | None = None
    seconds: str | None = None
    hemisphere: str | None = None

    @classmethod
    def among(cls, names: list[str], axis: int) -> "_Parts":
        return cls(*(next(iter(part.candidates(names)), None) for part in _PARTS[axis]))

    def added_to(self, degrees: pl.Series, frame: pl.DataFrame) -> pl.Series:
        """Minutes are added only to whole degrees, as `lat_min` may also be a lower bound."""
        if self.minutes:
            rest = to_angles(frame[self.minutes]).abs() / 60
            rest += to_angles(frame[self.seconds]).abs().fill_null(0) / 3600 if self.seconds else 0
            whole = (degrees + rest * pl.Series(np.copysign(1, degrees.to_numpy()))).round(7)
            degrees = whole.zip_with((degrees % 1 == 0).fill_null(False), degrees)
        if self.hemisphere is None or frame[self.hemisphere].dtype != pl.String:
            return degrees
        negative = frame[self.hemisphere].str.contains(r"(?i)^\s*[SW]").fill_null(False)
        return (-degrees.abs()).zip_with(negative, degrees)


@dataclass(frozen=True)
class PositionColumns:
    """`lat` and `lon` name the same column if it holds point geometries, or pairs."""

    lat: str
    lon: str
    crs: str | None
    crs_flag: str
    order: str | None = None
    """Of pairs: lat-lon or lon-lat."""
    parts: tuple[_Parts, _Parts] = _Parts(), _Parts()

    def columns(self) -> list[str]:
        names = self.lat, self.lon, *self.parts[0], *self.parts[1]
        return list(dict.fromkeys(filter(None, names)))

    def read(self, frame: pl.DataFrame) -> tuple[Floats, Floats]:
        """Latitude and longitude, NaN where unreadable."""
        north = frame[self.lat]
        east = frame[self.lon]
        if self.order:
            north, east = split_pairs(north)[:: 1 if self.order == "lat-lon" else -1]
        elif self.lat == self.lon:
            north, east = _of_points(north)
        lat, lon = (
            parts.added_to(to_angles(values), frame).to_numpy()
            for values, parts in zip((north, east), self.parts, strict=True)
        )
        if self.crs:
            lon, lat = to_degrees(self.crs, self.crs_flag).transform(lon, lat)
            # A geographic system passes longitudes from 0 to 360 through unchanged.
            lon = np.where((lon > 180) & (lon <= 360), lon - 360, lon)
        elif normalise_name(self.lat).endswith("e7"):
            lat, lon = lat / 1e7, lon / 1e7
        return lat, lon


def _of_points(points: pl.Series) -> tuple[pl.Series, pl.Series]:
    if points.dtype == pl.Binary:
        import shapely

        shapes = shapely.from_wkb(points.to_numpy(), on_invalid="ignore")
        shapes[shapely.is_empty(shapes)] = None
        return pl.Series(shapely.get_y(shapes)), pl.Series(shapely.get_x(shapes))
    if points.dtype.is_nested():
        points = pl.repeat(None, points.len(), eager=True)
    east, north = points.cast(pl.String).str.extract_groups(_POINT).struct.unnest()
    return north, east


def find_position_columns(
    sample: pl.DataFrame,
    where: str,
    *,
    crs: str | None,
    crs_flag: str,
    given: tuple[str | None, str | None] | None = None,
    flags: tuple[str, str] = ("--lat", "--lon"),
    axis_order: str | None = None,
    geometry_crs: str | None = None,
) -> PositionColumns | None:
    """`given` holds the values of the two `flags`, for the kinds of file that have such.

    `geometry_crs` is what the file itself says of its geometries.
    """
    flags = ("", "") if given is None else flags
    pair = _pair_column(sample, given or (None, None), where)
    if pair is not None:
        order = axis_order or _order_of(sample[pair], bool(flags[0]), where)
        columns = PositionColumns(pair, pair, crs, crs_flag, order)
    elif apart := _axes(sample.columns, given or (None, None), flags, where):
        others = [name for name in sample.columns if name not in apart]
        columns = PositionColumns(
            *apart, crs, crs_flag, None, (_Parts.among(others, 0), _Parts.among(others, 1))
        )
    elif shapes := GEOMETRY.find(sample.columns, None, where):
        columns = PositionColumns(shapes, shapes, geometry_crs or crs, crs_flag)
    else:
        return None
    _check_units(columns, sample, flags, where)
    return columns


def _axes(
    names: list[str], given: tuple[str | None, str | None], flags: tuple[str, str], where: str
) -> tuple[str, str] | None:
    if given == (None, None):
        sides = {*_Parts.among(names, 0), *_Parts.among(names, 1)}
        names = [name for name in names if name not in sides and not PAIR.candidates([name])]
    for north, east in [(LATITUDE, LONGITUDE), (NORTHING, EASTING)]:
        north, east = replace(north, flag=flags[0]), replace(east, flag=flags[1])
        lat, lon = north.find(names, given[0], where), east.find(names, given[1], where)
        if lat and lon:
            return lat, lon
        if any(given):
            north.require(names, given[0], where)
            east.require(names, given[1], where)
    return None


def _pair_column(
    sample: pl.DataFrame, given: tuple[str | None, str | None], where: str
) -> str | None:
    """One that holds both numbers, unless there are columns for each."""
    names = sample.columns
    if given[0] and given[0] == given[1]:
        column = column_named(given[0], names, where)
        cells = sample[column].drop_nulls()
        is_geometry = cells.dtype == pl.Binary or GEOMETRY.candidates([column])
        return None if is_geometry or _of_points(cells)[0].count() else column
    others = [name for name in names if not PAIR.candidates([name])]
    if any(given) or any(spec.candidates(others) for spec in (LATITUDE, NORTHING, GEOMETRY)):
        return None
    for name in (name for name in names if name not in others):
        if _named_order(name) or holds_pairs(sample[name]):
            return name
    return None


def holds_pairs(values: pl.Series) -> bool:
    """Of degrees, and not the two whole numbers of a cell's id."""
    if not isinstance(values.dtype, pl.String | pl.List | pl.Array):
        return False
    first, second = map(to_angles, split_pairs(values.drop_nulls()))
    return mostly((first % 1 != 0) & second.is_not_null())


def _named_order(name: str) -> str | None:
    axes = re.search("(lat).*(?:lon|lng)|(?:lon|lng).*lat", normalise_name(name))
    return axes and ("lat-lon" if axes[1] else "lon-lat")


def _order_of(pairs: pl.Series, has_flag: bool, where: str) -> str:
    if named := _named_order(pairs.name):
        return named
    for order, latitudes in zip(("lon-lat", "lat-lon"), split_pairs(pairs), strict=True):
        if mostly((to_angles(latitudes).abs() > 90) | latitudes.str.contains("[EW]")):
            return order
    raise InputError(
        f"Column {quoted(pairs.name)} holds pairs of numbers, and either could be the latitude.",
        "Set --axis-order=lat-lon or --axis-order=lon-lat."
        if has_flag
        else 'Call it "lat_lon" or "lon_lat".',
        where,
    )


def how_to_swap(columns: PositionColumns, flags: tuple[str, str]) -> str:
    if columns.order and flags[0]:
        return f"Set --axis-order={'lon-lat' if columns.order == 'lat-lon' else 'lat-lon'}."
    if columns.lat == columns.lon:
        return "Write the points as longitude and then latitude."
    if not flags[0]:
        return "Exchange the two column names."
    lat, lon = (
        name.removeprefix("column_") if re.fullmatch(r"column_\d+", name) else quoted(name)
        for name in (columns.lon, columns.lat)
    )
    return f"Set {flags[1]}={lon} {flags[0]}={lat}."


def is_position(lat: Floats, lon: Floats) -> BoolArray:
    """False for NaN, for values out of range, and for the placeholders 0/0 and -1/-1."""
    placeholder = (lat == lon) & ((lat == 0) | (lat == -1))
    valid: BoolArray = (np.abs(lat) <= 90) & (np.abs(lon) <= 180) & ~placeholder
    return valid


def _check_units(
    columns: PositionColumns, sample: pl.DataFrame, flags: tuple[str, str], where: str
) -> None:
    lat, lon = columns.read(sample)
    readable = np.isfinite(lat) & np.isfinite(lon)
    to_360 = 2 * np.sum((np.abs(lat) <= 90) & (lon >= 0) & (lon <= 360)) > readable.sum()
    lat, lon = np.abs(lat[readable]), np.abs(lon[readable])
    if 2 * np.sum((lat > 90) | (lon > 180)) <= len(lat):
        return
    names = listed(dict.fromkeys([columns.lat, columns.lon]))
    if np.median(lat) <= 180 and np.median(lon) <= 90:
        raise InputError(
            f"Latitude and longitude ({names}) look swapped: most latitudes exceed 90.",
            how_to_swap(columns, flags),
            where,
        )
    remedy = "Convert them to degrees from -180 to 180."
    if to_360 and columns.crs_flag == "--zone-crs":
        return  # the reader of zones folds them
    if to_360 and columns.crs_flag:
        remedy = f"If longitudes run from 0 to 360, set {columns.crs_flag}=EPSG:4326."
    elif columns.crs_flag:
        remedy = f"If they are metres, give their system, as in {columns.crs_flag}=EPSG:3857."
    raise InputError(f"The values in {names} are not degrees.", remedy, where)
