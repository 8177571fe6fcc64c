"""Parquet files, read a few row groups at a time."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from epiroam.core.arrays import Ints
from epiroam.inputs.formats.base import (
    ROWS_IN_PIECE,
    ROWS_IN_SAMPLE,
    Batch,
    Format,
    Piece,
    from_arrow,
    is_foreign,
    require_few_columns,
    with_plain_types,
)
from epiroam.inputs.formats.sources import damaged

# Polars is the quicker reader, but it loads a whole row group; larger ones are streamed.
_LARGEST_GROUP = 1 << 21


def open_parquet(path: Path) -> Format:
    with arrow_errors(path):
        metadata = pq.read_metadata(path)
        require_few_columns(metadata.num_columns, str(path))
        sizes = [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]
        schema = metadata.schema.to_arrow_schema()
        foreign = any(map(is_foreign, schema.types))
        first = next(_stream(path, None, ROWS_IN_SAMPLE), None)
        sample = from_arrow(schema.empty_table()) if first is None else first

    path = path.absolute()
    rows = metadata.num_rows

    def pieces(columns: Sequence[str]) -> Iterator[Piece]:
        start = end = 0
        if foreign or max(sizes, default=0) > _LARGEST_GROUP:
            for frame in _stream(path, list(columns), ROWS_IN_PIECE):
                start = end
                end += frame.height
                yield partial(Batch, frame, range(start + 1, end + 1))
            return
        for size in sizes:
            end += size
            if end - start >= ROWS_IN_PIECE or end == rows > start:
                yield partial(_read_rows, path, list(columns), start, end)
                start = end

    opened = Format("Parquet", sample, rows, pieces, instants=_instants(metadata, sample))
    with suppress(KeyError, TypeError, ValueError):
        geo = json.loads(metadata.metadata[b"geo"])
        opened = _with_geometry(
            opened, geo["primary_column"], geo["columns"][geo["primary_column"]]
        )
    return opened


def _instants(metadata: Any, sample: pl.DataFrame) -> list[str]:
    """Spark and Hive convert INT96 times to UTC. Impala leaves the wall clock."""
    if (metadata.created_by or "").lower().startswith("impala"):
        return []
    old = {column.path for column in metadata.schema if column.physical_type == "INT96"}
    return [
        name for name, t in sample.schema.items() if name in old and not getattr(t, "time_zone", 1)
    ]


def _with_geometry(opened: Format, column: str, about: dict[str, Any]) -> Format:
    """GeoParquet's main geometry becomes a column "geometry" of WKB."""
    if column not in opened.sample or (column != "geometry" and "geometry" in opened.sample):
        return opened
    crs, read = about.get("crs"), opened.pieces
    is_plain = not crs or (
        isinstance(crs, dict) and crs.get("id", {}).get("code") in (4326, "CRS84")
    )
    tidy = partial(_as_wkb, column, about["encoding"])

    def pieces(columns: Sequence[str]) -> Iterator[Piece]:
        for piece in read([column if name == "geometry" else name for name in columns]):
            yield partial(_tidied, piece, tidy)

    return replace(
        opened,
        description="GeoParquet",
        sample=tidy(opened.sample),
        pieces=pieces,
        crs=None if is_plain else crs if isinstance(crs, str) else json.dumps(crs),
    )


def _tidied(piece: Piece, tidy: Callable[[pl.DataFrame], pl.DataFrame]) -> Batch:
    batch = piece()
    return replace(batch, frame=tidy(batch.frame))


def _as_wkb(column: str, encoding: str, frame: pl.DataFrame) -> pl.DataFrame:
    """GeoArrow's own encodings are lists of lists of x and y."""
    if column not in frame:
        return frame
    if encoding != "WKB" and frame.height:
        import shapely

        known = frame[column].is_not_null()
        offsets: list[Ints] = []
        nested = frame[column].drop_nulls()
        while isinstance(nested.dtype, pl.List):
            lengths = nested.list.len().cast(pl.Int64)
            offsets.insert(0, np.append(0, lengths.cum_sum()))
            nested = nested.filter(lengths > 0).explode()
        corners = nested.struct.unnest()["x", "y"].to_numpy(order="c")
        shapes = np.full(frame.height, None)
        kind = shapely.GeometryType[encoding.upper()]
        shapes[known.to_numpy()] = shapely.from_ragged_array(kind, corners, offsets or None)
        frame = frame.with_columns(pl.Series(column, shapely.to_wkb(shapes).tolist(), pl.Binary))
    return frame.rename({column: "geometry"})


def _read_rows(path: Path, columns: list[str], start: int, end: int) -> Batch:
    with arrow_errors(path):
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        frame = scan.select(pl.selectors.by_name(columns)).slice(start, end - start).collect()
    return Batch(with_plain_types(frame), range(start + 1, end + 1))


def _stream(path: Path, columns: list[str] | None, rows: int) -> Iterator[pl.DataFrame]:
    with arrow_errors(path), pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
        for batch in file.iter_batches(rows, columns=columns, use_threads=False):
            yield from_arrow(batch)


@contextmanager
def arrow_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        OSError,
        pa.ArrowException,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
    ) as failure:
        raise damaged(str(path), str(failure)) from None
