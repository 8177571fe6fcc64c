"""ORC files, as Hive writes them, read a stripe at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import polars as pl
import pyarrow as pa
from pyarrow import orc

from epiroam.inputs.formats.base import (
    ROWS_IN_PIECE,
    ROWS_IN_SAMPLE,
    Batch,
    Format,
    Piece,
    from_arrow,
    require_few_columns,
)
from epiroam.inputs.formats.parquet import arrow_errors


def open_orc(path: Path) -> Format:
    path = path.absolute()
    with arrow_errors(path), pa.OSFile(str(path)) as stream:
        file = orc.ORCFile(stream)
        require_few_columns(len(file.schema), str(path))
        first = file.read_stripe(0) if file.nstripes else file.schema.empty_table()
        sample, rows = from_arrow(first.slice(0, ROWS_IN_SAMPLE)), file.nrows

    def pieces(columns: Sequence[str]) -> Iterator[Piece]:
        start = 1
        for stripe in _stripes(path, list(columns)):
            for frame in stripe.iter_slices(ROWS_IN_PIECE):
                yield partial(Batch, frame, range(start, start + frame.height))
                start += frame.height

    # Hive before 2.0 wrote no names into its files.
    named = sample.columns != [f"_col{k}" for k in range(sample.width)]
    return Format("ORC", sample, rows, pieces, has_header=named)


def _stripes(path: Path, columns: list[str]) -> Iterator[pl.DataFrame]:
    with arrow_errors(path), pa.OSFile(str(path)) as stream:
        file = orc.ORCFile(stream)
        for stripe in range(file.nstripes):
            yield from_arrow(file.read_stripe(stripe, columns))[columns]
