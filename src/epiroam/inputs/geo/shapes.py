"""Reads shapes and their properties from GeoJSON, other maps, tables and frames."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from epiroam.core.errors import InputError, listed
from epiroam.core.results import Messages
from epiroam.inputs.formats.base import in_memory
from epiroam.inputs.formats.frames import as_polars, is_geo_frame, parts_of
from epiroam.inputs.formats.json_lines import read_json
from epiroam.inputs.formats.sources import (
    Source,
    as_list,
    expand,
    is_folder,
    is_path,
    open_bytes,
    plain_name,
)
from epiroam.inputs.geo.gdal import is_for_gdal, read_with_gdal
from epiroam.inputs.parsing.columns import GEOMETRY, as_ids
from epiroam.inputs.parsing.coordinates import find_position_columns
from epiroam.inputs.settings import TableSettings, ZoneSettings
from epiroam.inputs.tables.loading import LoadedTable, load_table
from epiroam.inputs.tables.opening import HEAD_BYTES, Table, encoding_of
from epiroam.inputs.tables.row_filter import RowFilter


@dataclass(frozen=True)
class Features:
    name: str
    geometries: Any
    properties: pl.DataFrame
    crs: str | None
    paths: tuple[Path, ...]
    table: LoadedTable | None = None

    def where(self, index: int) -> str:
        return self.table.where(index) if self.table else f"{self.name} feature {index + 1}"

    def as_table(self, table_settings: TableSettings) -> LoadedTable:
        rows = pl.DataFrame({"file": self.name, "row": np.arange(self.properties.height) + 1})
        opened = Table(self.name, None, in_memory(self.properties, "properties"))
        return self.table or LoadedTable(self.properties, rows, [opened], table_settings)


class NoShapesError(InputError):
    """A table was read, and has no column that says where its rows are."""


def is_shape_file(path: Path) -> bool:
    return is_for_gdal(path) or _is_geojson(path)


def read_features(
    source: Source, settings: ZoneSettings, table_settings: TableSettings, messages: Messages
) -> Features:
    features = read_map(source, (settings.zone_layer, "--zone-layer"), table_settings, messages)
    return features or _read_table(source, settings, table_settings, messages)


def read_map(
    source: Source, layer: tuple[str | None, str], table_settings: TableSettings, messages: Messages
) -> Features | None:
    """None for a table. `layer` is the one that was asked for, and the flag that names one."""
    if is_geo_frame(source):
        shapes, others = parts_of(source)
        crs = shapes.crs.to_wkt() if shapes.crs else None
        name = f"the {table_settings.table_name or 'zones'} frame"
        features = Features(name, np.array(shapes.array), as_polars(others), crs, ())
        return _selected(features, table_settings, messages)
    folder = as_list(source)[0] if len(as_list(source)) == 1 else None
    found: list[Any] = [folder] if is_folder(folder) else expand(source)[0]
    if len(found) != 1 or not is_path(found[0]):
        return None
    path = Path(found[0])
    if path.is_dir() and len(inside := sorted(path.glob("*.[sS][hH][pP]"))) == 1:
        path = inside[0]
    if is_for_gdal(path):
        features = Features(str(path), *read_with_gdal(path, layer, table_settings, messages))
    elif _is_geojson(path):
        features = _read_geojson(path, table_settings, messages)
    else:
        return None
    return _selected(features, table_settings, messages)


def _selected(features: Features, table_settings: TableSettings, messages: Messages) -> Features:
    if not table_settings.where:
        return features
    wanted = RowFilter.of(table_settings)
    keep = wanted.keep(features.properties, features.name)
    wanted.conclude(features.name, messages)
    table = features.as_table(table_settings).filter(keep)
    geometries = features.geometries[keep.to_numpy()]
    return replace(features, geometries=geometries, properties=table.frame, table=table)


def _is_geojson(path: Path) -> bool:
    if not path.is_file():
        return False
    if plain_name(path).suffix.lower() == ".geojson":
        return True
    with open_bytes(path) as stream:
        head = stream.read(HEAD_BYTES).replace(b"\0", b"")
    return re.search(rb'"type"\s*:\s*"Feature(Collection)?"', head) is not None


def _read_geojson(path: Path, table_settings: TableSettings, messages: Messages) -> Features:
    # Read here and not by GDAL, which takes no compressed or UTF-16 file and is slow to import.
    with open_bytes(path) as stream:
        encoding = encoding_of(path, stream.read(), table_settings, messages)
    content = read_json(path, encoding, json.JSONDecoder())
    try:
        features = [content] if content["type"] == "Feature" else content["features"]
        rows = list(map(_properties, features))
        geometries = np.array([_shape(feature.get("geometry")) for feature in features], object)
        crs = (content.get("crs") or {}).get("properties", {}).get("name")
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "This JSON is not a GeoJSON FeatureCollection.", "Export it as GeoJSON.", str(path)
        ) from None
    properties = _as_frame(rows)
    plain_degrees = crs is None or str(crs).endswith(("CRS84", ":4326"))
    return Features(str(path), geometries, properties, None if plain_degrees else crs, (path,))


def _properties(feature: Any) -> dict[str, Any]:
    row = dict(feature.get("properties") or {})
    if "id" in feature and all(isinstance(value, float) for value in row.values()):
        row["id"] = feature["id"]
    return row


def _as_frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    names = dict.fromkeys(key for row in rows for key in row)
    columns = {
        name: [None if row.get(name) is None else str(row[name]) for row in rows] for name in names
    }
    return pl.DataFrame(columns, schema=dict.fromkeys(names, pl.String))


def _shape(geometry: Any) -> Any:
    try:
        return shapely.geometry.shape(geometry)
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        return None


def shapes_in(column: pl.Series) -> Any:
    """From WKB, WKT, or WKB in hexadecimal as PostGIS exports it; None where unreadable."""
    if column.dtype == pl.Binary:
        return shapely.from_wkb(column.to_numpy(), on_invalid="ignore")
    text = as_ids(column).str.replace(r"^SRID=4326;", "")
    read = shapely.from_wkb if text.str.contains("^0[01][0-9A-Fa-f]+$").all() else shapely.from_wkt
    return read(text.to_numpy(), on_invalid="ignore")


def _read_table(
    source: Source, settings: ZoneSettings, table_settings: TableSettings, messages: Messages
) -> Features:
    table = load_table(source, table_settings, messages)
    frame, crs = table.frame, None
    if column := table.find(GEOMETRY):
        geometries, crs = shapes_in(frame[column]), table.tables[0].format.crs
        used = [column]
    else:
        found = find_position_columns(
            frame, table.name, crs=settings.zone_crs, crs_flag="--zone-crs"
        )
        if found is None:
            raise NoShapesError(
                f"The zones have no shape or position. The columns are {listed(frame.columns)}.",
                'Give GeoJSON, a shapefile, a GeoPackage, or a table with "lat" and "lon".',
                table.name,
            )
        lat, lon = replace(found, crs=None).read(frame)
        geometries = np.where(np.isfinite(lat + lon), shapely.points(lon, lat), None)
        used = found.columns()
    return Features(table.name, geometries, frame.drop(used), crs, table.paths, table)
