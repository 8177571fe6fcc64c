"""One person's GPS track: GeoLife's PLT files, GPX, and Google's location history."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import polars as pl

from epiroam.core.errors import InputError
from epiroam.inputs.formats.base import Batch, Format, Piece, in_memory
from epiroam.inputs.formats.delimited import Dialect, from_line, parse_block
from epiroam.inputs.formats.json_lines import read_json
from epiroam.inputs.formats.sources import damaged, open_bytes
from epiroam.inputs.formats.text import Block, read_blocks

GEOLIFE_MARK = "Geolife trajectory"
"""Such a file has six lines to skip, no header, and times in UTC."""
_GPX = re.compile(r"(?s)(<[?!].*?>\s*)*<(\w+:)?gpx[\s>]")
_GOOGLE_RECORDS = re.compile(r'(?s)\{\s*"locations"\s*:\s*\[.*"latitudeE7"')
_GOOGLE_VISITS = re.compile(
    r'\{\s*"(timelineObjects|semanticSegments|timelineEdits|rawSignals)"\s*:'
    r'|\[\s*\{\s*"(end|start)Time"[^{]*"(visit|activity|timelinePath)"\s*:'
)
_COLUMNS = dict.fromkeys(["time", "lat", "lon", "accuracy"], pl.String)
_DIALECT = Dialect(",", ["lat", "lon", "zero", "feet", "days", "date", "clock"], irregular=False)
_FIRST_LINE = 7
_LINES_SAMPLED = 50


def open_geolife(path: Path, encoding: str, head: Block, expected_lines: int) -> Format:
    path = path.absolute()

    def pieces(columns: Sequence[str]) -> Iterator[Piece]:
        return (partial(_parse, block, list(columns)) for block in read_blocks(path, encoding))

    sample = _parse(head, ["lat", "lon", "time"]).frame.head(_LINES_SAMPLED)
    return Format("GeoLife trajectory", sample, expected_lines, pieces)


def _parse(block: Block, columns: list[str]) -> Batch:
    batch = parse_block(from_line(block, _FIRST_LINE), _DIALECT, ["lat", "lon", "date", "clock"])
    return replace(
        batch,
        frame=batch.frame.with_columns(time=pl.format("{}T{}Z", "date", "clock")).select(columns),
    )


def open_export(path: Path, encoding: str, text: str) -> Format | None:
    """What a phone or a GPS receiver gives its owner; None if the `text` begins otherwise."""
    if _GPX.match(text):
        return in_memory(_points_of_gpx(path), "GPX track")
    if _GOOGLE_RECORDS.match(text):
        return in_memory(_points_of_google(path, encoding), "Google location history")
    if _GOOGLE_VISITS.match(text):
        raise InputError(
            "This is a Google Timeline export of visits and journeys, and not a table of records.",
            'Give Takeout\'s Records.json; or save the points as CSV with "time", "lat" and "lon", '
            "and set --user-from=file.",
            str(path),
        )
    if text.startswith("<?xml"):
        cause = "This is XML, and neither a table nor a GPX track."
        raise InputError(cause, "Save it as CSV, Parquet or xlsx.", str(path))
    return None


def _points_of_gpx(path: Path) -> pl.DataFrame:
    """Waypoints and routes are plans, and not where somebody was. GPX keeps its times in UTC."""
    rows = []
    try:
        with open_bytes(path) as stream:
            for _, point in ElementTree.iterparse(stream):
                if point.tag.rpartition("}")[2] == "trkpt":
                    time = (point.findtext("{*}time") or "").strip()
                    rows.append((time or None, point.get("lat"), point.get("lon")))
                    point.clear()
    except (ElementTree.ParseError, ValueError) as failure:
        raise damaged(str(path), f"GPX: {failure}") from None
    if not any(time for time, _, _ in rows):
        cause = "This GPX file has no track with times."
        raise InputError(cause, "Export the recorded track, and not a route.", str(path))
    points = pl.DataFrame(rows, dict.fromkeys(["time", "lat", "lon"], pl.String), orient="row")
    return points.with_columns(pl.col("time").str.replace(r"(T[\d:.]+)$", "${1}Z"))


def _points_of_google(path: Path, encoding: str) -> pl.DataFrame:
    points = read_json(path, encoding, json.JSONDecoder(parse_int=str, parse_float=str))[
        "locations"
    ]
    keys = "latitudeE7", "longitudeE7", "accuracy"
    rows = [
        [
            cell if isinstance(cell, str) else None
            for cell in (point.get("timestamp") or point.get("timestampMs"), *map(point.get, keys))
        ]
        for point in points
        if isinstance(point, dict)
    ]
    frame = pl.DataFrame(rows, _COLUMNS, orient="row")
    return frame.with_columns(
        pl.Series(axis, frame[axis].cast(pl.Float64, strict=False).to_numpy() / 1e7)
        for axis in ("lat", "lon")
    )
