"""Opens a tower table or a map of towers, and finds its positions and its dates of service."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import shapely

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo import antimeridian
from epiroam.inputs.geo.shapes import read_map, shapes_in
from epiroam.inputs.parsing.cell_kinds import is_spelled_as_dates
from epiroam.inputs.parsing.columns import GEOMETRY, ColumnSpec, normalise_name
from epiroam.inputs.parsing.coordinates import PositionColumns, find_position_columns, to_degrees
from epiroam.inputs.settings import TableSettings, TowerSettings
from epiroam.inputs.tables.loading import LoadedTable, load_table

_OF_SERVICE = "(?:date|day|dt|valid|validity|active|service|effective|eff|operation|operational|of)"
FIRST_DAY = ColumnSpec(
    "the first day of service",
    "--tower-from",
    (
        f"{_OF_SERVICE}*(from|start|since|begin|activation|activated){_OF_SERVICE}*",
        "first(day|date)|.*firstservice|(onair|inservice|commission(ed|ing)?|launch)(date)?",
    ),
)
_LAST_DAY = ColumnSpec(
    "the last day of service",
    "--tower-until",
    (
        f"{_OF_SERVICE}*(to|until|till|thru|end|deactivation|deactivated){_OF_SERVICE}*",
        "last(day|date)|.*lastservice|(offair|outofservice|decommission(ed|ing)?|expiry)(date)?",
    ),
)
_LONE_O = r"(^|[^A-Za-z])O([^A-Za-z]|$)"
_FOR_EVER = 1_000_000


@dataclass(frozen=True)
class TowerTable:
    """As it is in the file, before any column has been taken for the id."""

    table: LoadedTable
    position: tuple[Floats, Floats] | None
    """Latitude and longitude, NaN where unreadable; None if the table has no such columns."""


def open_towers(
    source: Source, settings: TowerSettings, table_settings: TableSettings, messages: Messages
) -> TowerTable:
    layer = settings.tower_layer, "--tower-layer"
    if features := read_map(source, layer, table_settings, messages):
        table = replace(features.as_table(table_settings), other_paths=features.paths)
        if not (settings.tower_lat or settings.tower_lon):
            return TowerTable(table, _centres(features.geometries, features.crs or settings.crs))
    else:
        table = load_table(source, table_settings, messages)
    names, crs = table.frame.columns, table.tables[0].format.crs or settings.crs
    given = settings.tower_lat, settings.tower_lon
    # Records that give cells have no use for --lat and --lon, so those can only mean the towers.
    known = set(map(normalise_name, names))
    if (
        given == (None, None)
        and {normalise_name(n or "") for n in (settings.lat, settings.lon)} <= known
    ):
        given = settings.lat, settings.lon
    found = find_position_columns(
        table.frame,
        table.name,
        crs=settings.crs,
        crs_flag="--crs",
        given=given,
        flags=("--tower-lat", "--tower-lon"),
        axis_order=settings.axis_order,
        geometry_crs=crs,
    )
    if found and GEOMETRY.candidates([found.lat]) and not found.order:
        return TowerTable(table, _centres(shapes_in(table.frame[found.lat]), crs))
    if found is None:
        return TowerTable(table, None)
    return TowerTable(table, found.read(_with_o_as_west(table, found, messages)))


def _with_o_as_west(table: LoadedTable, found: PositionColumns, messages: Messages) -> pl.DataFrame:
    frame = table.frame
    for name in filter(None, [found.lon, found.parts[1].hemisphere]):
        if frame[name].dtype == pl.String and frame[name].str.contains(_LONE_O).any():
            frame = frame.with_columns(pl.col(name).str.replace(_LONE_O, "${1}W${2}"))
            messages.warn(
                f"{table.name}: the O in {quoted(name)} was read as west, as in oeste and ouest. "
                "If it stands for east, as in Ost, write E."
            )
    return frame


def _centres(geometries: object, crs: str | None) -> tuple[Floats, Floats]:
    """A cell that is drawn as its area of coverage stands at the middle of that."""
    points = shapely.centroid(geometries)
    points = np.where(shapely.is_empty(points), None, points)
    lon, lat = shapely.get_x(points), shapely.get_y(points)
    if crs:
        lon, lat = to_degrees(crs, "--crs").transform(lon, lat)
        lon = np.where((lon > 180) & (lon <= 360), antimeridian.wrapped(lon), lon)
    return lat, lon


def service_days(
    table: LoadedTable, settings: TowerSettings, messages: Messages
) -> tuple[pl.Series, pl.Series, bool]:
    """Each row's first and last day, counted from 1970; and whether the table has either."""
    first, last = (
        None if given == "none" else table.find(spec, given)
        for spec, given in [(FIRST_DAY, settings.tower_from), (_LAST_DAY, settings.tower_until)]
    )
    others = table.frame.drop(filter(None, (first, last))).select(~pl.selectors.nested())
    unused = [column.name for column in others if is_spelled_as_dates(column)]
    if unused and not (settings.tower_from or settings.tower_until):
        messages.warn(
            f"{table.name}: the dates in {listed(unused)} were not used. If they are dates of "
            "service, name them with --tower-from and --tower-until."
        )

    def days(column: str | None, default: int) -> pl.Series:
        if column:
            return table.dates(column, optional=True).cast(pl.Int64).fill_null(default)
        return pl.repeat(default, table.frame.height, dtype=pl.Int64, eager=True)

    first_day = days(first, -_FOR_EVER)
    last_day = days(last, _FOR_EVER)
    if last:
        table.refuse(last_day < first_day, last, "is before the first day", "Correct the dates.")
    return first_day, last_day, bool(first or last)


def no_position(table: LoadedTable, remedy: str = "") -> InputError:
    return InputError(
        f"The towers have no position. The columns are {listed(table.frame.columns)}.",
        f"Name the coordinates with --tower-lat and --tower-lon.{remedy}",
        table.name,
    )
