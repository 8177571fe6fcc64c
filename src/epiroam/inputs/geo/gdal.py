"""Maps in the formats that GDAL reads from files. Those that name a server are not passed to it."""

import re
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import polars as pl
import shapely

from epiroam.core.errors import InputError, listed, quoted, suggestion
from epiroam.core.results import Messages
from epiroam.inputs.formats.base import from_arrow
from epiroam.inputs.formats.sources import damaged, side_files
from epiroam.inputs.settings import TableSettings
from epiroam.inputs.tables.opening import HEAD_BYTES, encoding_of

MAP_SUFFIXES = {
    ".shp", ".shz", ".gpkg", ".fgb", ".kml", ".kmz", ".gml", ".gdb", ".mif", ".sqlite", ".topojson",
    ".geojsonl", ".geojsons", ".dxf", ".dgn", ".gmt", ".jml", ".e00", ".mapml", ".pmtiles",
}  # fmt: skip
# How maps begin whose names do not tell: MapInfo, SQLite, FlatGeobuf, KML and GML, TopoJSON, Esri's
# JSON, and GeoJSON with a feature on each line.
_MAP_START = re.compile(
    rb"(?is)!table|SQLite format 3|fgb\x03|\W*<.{0,2000}(<kml|opengis\.net/gml)"
    rb'|\W*\{.*("type"\s*:\s*"Topology"|"esriGeometry|"arcs"\s*:\s*\[)'
    rb'|\x1e?\{[^\n]*"Feature"[^\n]*\}\r?\n\x1e?\{'
)
_REMOTE = re.compile(rb"<OGRVRTDataSource|<OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg")
_ROW_NUMBERS = "", "fid", "ogc_fid", "objectid"
_OF_KML = [
    "altitudeMode",
    "tessellate",
    "extrude",
    "visibility",
    "drawOrder",
    "icon",
    "timestamp",
    "begin",
    "end",
]


def is_for_gdal(path: Path) -> bool:
    if path.suffix.lower() in MAP_SUFFIXES or _map_inside(path):
        return True
    with suppress(OSError), path.open("rb") as stream:
        return _MAP_START.match(stream.read(HEAD_BYTES)) is not None
    return False


def _map_inside(path: Path) -> str | None:
    """For a zip archive with a map in it, where that is; "." if it has several."""
    if path.suffix.lower() != ".zip":
        return None
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = [PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name]
        parts = {each for name in names for each in (name, *name.parents)}
        maps = {each for each in parts if each.suffix.lower() in {*MAP_SUFFIXES, ".geojson"}}
        maps |= {each.with_suffix(".tab") for each in parts if each.suffix == ".map"} & parts
        folders = {each.parent for each in maps}
        if len(maps) == 1 or len(folders) == 1:
            return str((maps if len(maps) == 1 else folders).pop())
        return "." if maps else None
    return None


def read_with_gdal(
    path: Path, asked: tuple[str | None, str], table_settings: TableSettings, messages: Messages
) -> tuple[Any, pl.DataFrame, str | None, tuple[Path, ...]]:
    """Geometries, properties, coordinate system and files. `asked` is a layer and its flag."""
    import pyogrio

    if "!" in str(path):
        cause = 'GDAL takes a path with "!" for that of an archive.'
        raise InputError(cause, "Rename the file or its folder.", str(path))
    present = {file.suffix.lower() for file in side_files(path)}
    if path.suffix.lower() == ".shp" and (lacking := {".shx", ".dbf"} - present):
        raise InputError(
            f"The shapefile lacks its {' and '.join(sorted(lacking))} part.",
            "Keep the .shp, .shx, .dbf and .prj files together in one folder.",
            str(path),
        )
    with suppress(OSError), path.open("rb") as stream:
        if _REMOTE.search(stream.read(HEAD_BYTES)):
            raise InputError("This file only points to a map.", "Give the map itself.", str(path))
    inner = _map_inside(path)
    name = f"/vsizip/{path.absolute().as_posix()}/{inner}".removesuffix("/.") if inner else path
    pyogrio.set_gdal_config_options(
        {"GML_DOWNLOAD_SCHEMA": False, "GML_DOWNLOAD_WFS_SCHEMA": False}
    )
    try:
        with warnings.catch_warnings(action="ignore"):  # of heights and measures, which go unused
            layers = [each for each, kind in pyogrio.list_layers(name) if kind]
            layer = _choose_layer(layers, *asked, str(path))
            info = pyogrio.read_info(name, layer=layer)
            as_bytes = table_settings.encoding and info["driver"] == "ESRI Shapefile"
            meta, arrow = pyogrio.read_arrow(
                name,
                layer=layer,
                # As UTF-8, text comes through as the bytes that it is, for `_decoded`.
                encoding="UTF-8" if as_bytes else None,
                return_fids=info["fid_column"].lower() not in _ROW_NUMBERS,
                **({"WRITE_GFS": "NO"} if info["driver"] == "GML" else {}),
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, OSError) as failure:
        raise damaged(str(path), str(failure)) from None
    column = meta["geometry_name"] or "wkb_geometry"
    geometries = shapely.from_wkb(arrow[column].to_pylist(), on_invalid="fix")
    properties = _decoded(arrow.drop_columns(column), path, table_settings, messages)
    if info["driver"] in ("KML", "LIBKML", "GML", "TopoJSON"):
        properties = _without_added_columns(properties)
    files = sorted(path.iterdir()) if path.is_dir() else [path, *side_files(path)]
    return geometries, properties, meta["crs"], tuple(files)


def _without_added_columns(properties: pl.DataFrame) -> pl.DataFrame:
    """Those that these formats always have, and the numbers that writers give their features."""
    kept = [c.name for c in properties if c.name not in _OF_KML and _is_filled(c)]
    numbered = [
        name
        for name in {"id", "gml_id"} & set(kept)
        if properties[name].cast(pl.String).str.contains(r"\D\.\d+$").all()
    ]
    return properties.select([name for name in kept if name not in numbered] or kept)


def _is_filled(column: pl.Series) -> bool:
    return bool(column.count() and (column.dtype != pl.String or (column != "").any()))


def _choose_layer(layers: list[str], given: str | None, flag: str, where: str) -> str:
    if given is not None and given not in layers:
        raise InputError(f"There is no layer {quoted(given)}.", suggestion(given, layers), where)
    if not layers:
        raise InputError("The file holds no shapes.", "Export it again.", where)
    if given is None and len(layers) != 1:
        cause = f"The file has {len(layers)} layers of shapes: {listed(layers)}."
        raise InputError(cause, f"Name one with {flag}.", where)
    return given or layers[0]


def _decoded(
    arrow: Any, path: Path, table_settings: TableSettings, messages: Messages
) -> pl.DataFrame:
    """A shapefile that does not name its code page gives text that need not be UTF-8."""
    import pyarrow as pa

    names = [field.name for field in arrow.schema if pa.types.is_string(field.type)]
    cells = {name: arrow[name].cast(pa.binary()).to_pylist() for name in names}
    content = b"\n".join(cell for column in cells.values() for cell in column if cell)
    encoding = "utf-8"
    if (
        path.suffix.lower() in (".shp", ".zip", ".shz", ".tab", ".mif", ".dxf")
        and not content.isascii()
    ):
        encoding = encoding_of(path, content, table_settings, messages)
    for name, column in cells.items():
        text = [None if cell is None else cell.decode(encoding, "replace") for cell in column]
        arrow = arrow.set_column(arrow.column_names.index(name), name, pa.array(text, pa.string()))
    return from_arrow(arrow)
